#include <fmt/core.h>

#include "base/text.h"
#include "tools/splayctl/command_line.h"
#include "tools/splayctl/completion.h"

namespace splaygate::ctl {
namespace {

// If the call's volume is none of the daemon's, that is the better reason for a refusal.
void check_volume(const Call& call) {
  if (!call.has("VOLUME")) return;
  const std::string name = call.text("VOLUME");
  const std::vector<std::string> names = volume_names(call.socket());
  if (std::find(names.begin(), names.end(), name) != names.end()) return;
  throw Refusal(fmt::format("there is no volume '{}'{}", printable(name),
                            names.empty() ? "; this node has none" : hint_for(name, names)));
}

int run(const std::vector<std::string>& words) {
  if (!words.empty() && words.front() == kCompleteFlag) {
    fmt::print("{}", complete(std::span(words).subspan(1)));
    return 0;
  }
  const std::optional<Call> call = parse_command_line(words);
  if (!call) return 0;
  try {
    return find_verb(call->verb)->run(*call);
  } catch (const Refusal&) {
    check_volume(*call);
    throw;
  }
}

int fail(const std::string& why, int status) {
  fmt::print(stderr, "splayctl: {}\n", why);
  return status;
}

}  // namespace
}  // namespace splaygate::ctl

int main(int argc, char** argv) {
  namespace ctl = splaygate::ctl;
  try {
    const int status = ctl::run({argv + 1, argv + argc});
    return std::fflush(stdout) == 0 ? status : ctl::fail("cannot write to standard output", ctl::kFailure);
  } catch (const ctl::UsageError& error) {
    return ctl::fail(splaygate::printable(error.what()), ctl::kWrongUsage);
  } catch (const ctl::Json::exception& error) {
    return ctl::fail(
        fmt::format("cannot read splaygate's answer ({}); if it was upgraded, restart it", error.what()),
        ctl::kFailure);
  } catch (const std::exception& error) {
    return ctl::fail(error.what(), ctl::kFailure);
  }
}
