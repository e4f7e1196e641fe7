#include "gateway/io/local_state_file.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <filesystem>

#include "gateway/io/fd.h"
#include "gateway/io/files.h"

namespace splaygate::io {
namespace {

constexpr uint64_t kMaxDocumentBytes = 4 * kMiB;

// Returns an errno, or 0.
int replace_file(const std::string& path, std::string_view text) {
  try {
    make_private_folder(std::filesystem::path(path).parent_path(), "state_dir");
  } catch (const std::system_error& error) {
    return error.code().value();
  }
  const std::string draft = path + ".new";
  const Fd file(open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, S_IRUSR | S_IWUSR));
  if (!file) return errno;
  while (!text.empty()) {
    const ssize_t count = write(file.get(), text.data(), text.size());
    if (count <= 0) return count == 0 ? ENOSPC : errno;
    text.remove_prefix(static_cast<size_t>(count));
  }
  if (fdatasync(file.get()) != 0 || rename(draft.c_str(), path.c_str()) != 0) return errno;
  return sync_folder_of(path);
}

}  // namespace

bool is_in_sight(const std::string& path) {
  struct stat status {};
  return stat(path.c_str(), &status) == 0 || (errno != ENOENT && errno != ENOTDIR && errno != EACCES);
}

std::optional<std::string> ReadOnlyStateFile::load() const {
  if (!is_in_sight(path_)) return std::nullopt;
  Result<std::string> text = read_small_file(path_, kMaxDocumentBytes);
  if (!text) throw std::runtime_error(text.reason());
  return std::move(*text);
}

Task<bool> LocalStateFile::save(std::string text) {
  return apply([this, text = std::move(text)] { return replace_file(location(), text); });
}

Task<bool> LocalStateFile::erase() {
  return apply([path = location()] {
    if (unlink(path.c_str()) == 0) return sync_folder_of(path);
    return errno == ENOENT ? 0 : errno;
  });
}

Task<bool> LocalStateFile::apply(std::function<int()> change) {
  int error = 0;
  std::function<void()> work = [&] { error = change(); };
  const int not_run = co_await thread_.run(std::move(work));
  if (not_run != 0) error = not_run;
  if (error != 0) log_.error("cannot save {}: {}; check state_dir", location(), error_text(error));
  co_return error == 0;
}

}  // namespace splaygate::io
