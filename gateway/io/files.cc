#include "gateway/io/files.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <filesystem>

#include "base/text.h"

namespace splaygate::io {

Result<std::string> read_small_file(const std::string& path, uint64_t limit) {
  const Fd fd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  const auto failure = [&](std::string_view why) {
    return Failure{fmt::format("cannot read {}: {}", path, why)};
  };
  if (!fd) return failure(error_text(errno));
  std::string text(limit + 1, '\0');
  for (size_t size = 0; size < text.size();) {
    const ssize_t count = read(fd.get(), &text[size], text.size() - size);
    if (count < 0) return failure(error_text(errno));
    if (count == 0) return text.substr(0, size);
    size += static_cast<size_t>(count);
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
