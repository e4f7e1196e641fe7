#include "gateway/io/files.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>

#include <filesystem>

#include "base/text.h"

namespace splaygate::io {

// Opening a FIFO in the usual way would wait for ever for a writer.
Result<std::string> read_small_file(const std::string& path, uint64_t limit, Duration patience) {
  using std::chrono::steady_clock;
  const auto failure = [&](std::string_view why) {
    return Failure{fmt::format("cannot read {}: {}", path, why)};
  };
  const Fd fd(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY));
  if (!fd) return failure(error_text(errno));
  const steady_clock::time_point deadline = steady_clock::now() + patience;
  std::string bytes(limit + 1, '\0');
  for (size_t size = 0; size < bytes.size();) {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - steady_clock::now());
    pollfd request{fd.get(), POLLIN, 0};
    const int ready = poll(&request, 1, std::max(0, static_cast<int>(left.count())));
    if (ready == 0)
      return failure("it is a pipe or a terminal, and did not end within " + format_duration(patience));
    const ssize_t count = ready < 0 ? -1 : read(fd.get(), &bytes[size], bytes.size() - size);
    if (count == 0) return bytes.substr(0, size);
    if (count < 0 && errno != EINTR && errno != EAGAIN) return failure(error_text(errno));
    if (count > 0) size += static_cast<size_t>(count);
  }
  return failure("it is larger than " + format_size(limit));
}

void make_private_folder(const std::string& path, const std::string& what) {
  std::error_code error;
  if (std::filesystem::create_directories(path, error))
    std::filesystem::permissions(path, std::filesystem::perms::owner_all, error);
  if (error) throw std::system_error(error, fmt::format("cannot make {} {}", what, path));
}

int sync_folder_of(const std::string& path) {
  const std::filesystem::path parent = std::filesystem::path(path).parent_path();
  const Fd folder(open(parent.empty() ? "." : parent.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  return folder && fsync(folder.get()) == 0 ? 0 : errno;
}

}  // namespace splaygate::io
