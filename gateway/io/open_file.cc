#include "gateway/io/open_file.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>

namespace splaygate::io {
namespace {

bool ask_about(int fd, struct statx& file) {
  return statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_TYPE | STATX_INO | STATX_NLINK | STATX_SIZE,
               &file) == 0;
}

bool is_same_file(const struct statx& a, const struct statx& b) {
  if (S_ISBLK(a.stx_mode) && S_ISBLK(b.stx_mode))
    return a.stx_rdev_major == b.stx_rdev_major && a.stx_rdev_minor == b.stx_rdev_minor;
  return a.stx_dev_major == b.stx_dev_major && a.stx_dev_minor == b.stx_dev_minor && a.stx_ino == b.stx_ino;
}

bool has_no_name(const struct statx& file) { return S_ISREG(file.stx_mode) && file.stx_nlink == 0; }

}  // namespace

std::string_view describe(Whereabouts whereabouts) {
  constexpr std::array<std::string_view, 4> kTexts{"", "was moved away", "was replaced", "was deleted"};
  return kTexts[static_cast<size_t>(whereabouts)];
}

std::optional<FileCondition> condition_of(int fd) {
  struct statx file {};
  if (!ask_about(fd, file)) return std::nullopt;
  FileCondition condition{file.stx_size, has_no_name(file)};
  if (!S_ISBLK(file.stx_mode)) return condition;
  int read_only = 0;
  if (ioctl(fd, BLKGETSIZE64, &condition.bytes) != 0 || ioctl(fd, BLKROGET, &read_only) != 0)
    return std::nullopt;
  condition.write_protected = read_only != 0;
  return condition;
}

Task<Whereabouts> locate(Loop& loop, int fd, const std::string& path) {
  struct statx at_path {};
  const int result = co_await loop.identify(path.c_str(), at_path);
  struct statx open {};
  if (!ask_about(fd, open)) co_return Whereabouts::kInPlace;
  if (result == 0 && !is_same_file(at_path, open)) co_return Whereabouts::kReplaced;
  if (has_no_name(open)) co_return Whereabouts::kDeleted;
  co_return result == -ENOENT || result == -ENOTDIR ? Whereabouts::kMoved : Whereabouts::kInPlace;
}

}  // namespace splaygate::io
