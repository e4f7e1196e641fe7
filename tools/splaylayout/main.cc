#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <new>

#include "gateway/layout/protocol.h"
#include "tools/splaylayout/server.h"

namespace {

constexpr const char* kHelp = R"(splaylayout is the layout helper of splaygate.

It reads one volume's partition tables and file systems, and tells the daemon
which blocks are likely to be read next. It runs in a sandbox with no files and
no network, and cannot change the volume. If it is killed, no data is lost.

The daemon starts it as "splaylayout --serve VOLUME". It is of no use by hand.
To see what it has found, run: splayctl volume layout VOLUME

  -h, --help   Print this text
  --version    Print the version
)";

bool is_socket(int fd) {
  struct stat status {};
  return fstat(fd, &status) == 0 && S_ISSOCK(status.st_mode);
}

}  // namespace

int main(int argc, char** argv) try {
  using namespace splaygate::layout;
  const std::string_view option = argc > 1 ? argv[1] : "";
  // Nothing that runs at exit would work in the sandbox.
  if (option == "--serve" && is_socket(protocol::kSocket)) _exit(serve_daemon(protocol::kSocket) ? 0 : 1);
  if (option == "--version") {
    fmt::print("splaylayout {}\n", SPLAYGATE_VERSION);
    return 0;
  }
  const bool wants_help = option == "--help" || option == "-h";
  fmt::print(wants_help ? stdout : stderr, "{}", kHelp);
  return wants_help ? 0 : 2;
} catch (const std::bad_alloc&) {
  _exit(splaygate::layout::protocol::kExitOutOfMemory);
} catch (const std::exception&) {
  _exit(1);
}
