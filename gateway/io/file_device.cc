#include "gateway/io/file_device.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <filesystem>
#include <thread>

#include "base/block/encrypted_device.h"
#include "base/text.h"
#include "gateway/io/files.h"
#include "gateway/io/open_file.h"

namespace splaygate::io {
namespace {

using Opened = FileDevice::Opened;

// An idle disk starts on these while the rest of a batch is prepared. To submit more often costs more than it
// gains.
constexpr size_t kHeadStartReads = 16;

Opened unusable(std::string why) { return {nullptr, std::move(why), false}; }
Opened refused(std::string why) { return {nullptr, std::move(why), true}; }

Status status_for(int result) {
  if (result == -ENOSPC || result == -EDQUOT) return Status::kNoSpace;
  return result == -EIO || result == 0 ? Status::kMediumError : Status::kFailed;
}

// Programs lock in one of two ways, which do not see each other.
bool take_locks(int fd) {
  struct flock whole {};
  whole.l_type = F_WRLCK;
  const bool flocked = flock(fd, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK;
  return flocked && (fcntl(fd, F_OFD_SETLK, &whole) == 0 || (errno != EAGAIN && errno != EACCES));
}

// The kernel keeps the locks of a process that was killed until it has ended that one's I/O.
bool await_locks(int fd) {
  constexpr int kAttempts = 50;
  for (int attempt = 1; !take_locks(fd); ++attempt) {
    if (attempt == kAttempts) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  return true;
}

// The MiB from `offset` on, or what there is of it. Empty after an error.
std::string probe(int fd, uint64_t offset) {
  std::string bytes(kMiB, '\0');
  bytes.resize(
      static_cast<size_t>(std::max<ssize_t>(pread(fd, bytes.data(), kMiB, static_cast<off_t>(offset)), 0)));
  return bytes;
}

bool has_blank_ends(int fd, uint64_t size) {
  const std::string blank(std::min(size, kMiB), '\0');
  return probe(fd, 0) == blank && probe(fd, size - blank.size()) == blank;
}

bool is_ours(const std::string& start, const FileDevice::Options& options) {
  return start.starts_with(options.magic) || is_encrypted(bytes_of(start));
}

// The size nearest to the configured one that keeps what is in use.
uint64_t size_to_use(const std::string& start, const FileDevice::Options& options, uint64_t present) {
  const uint64_t wanted = round_down(options.bytes, kMediumBlockBytes);
  if (wanted == 0) return present;
  if (!options.bytes_in_use || !is_ours(start, options)) return wanted;
  return std::max(wanted, std::min(options.bytes_in_use(bytes_of(start)), present));
}

// Returns an errno, or 0. On failure the file has its old size.
int resize_file(int fd, const FileDevice::Options& options, uint64_t from, uint64_t to) {
  const auto failure = [&] {
    const int error = errno;
    return to > from && ftruncate(fd, static_cast<off_t>(from)) != 0 ? errno : error;
  };
  // A call that cannot succeed would fill the disk for a moment.
  struct statvfs room {};
  if (to > from && fstatvfs(fd, &room) == 0 && room.f_blocks > 0 && to - from > room.f_bfree * room.f_frsize)
    return ENOSPC;
  if (fallocate(fd, 0, 0, static_cast<off_t>(to)) != 0 && errno != EOPNOTSUPP) return failure();
  if (ftruncate(fd, static_cast<off_t>(to)) != 0) return failure();
  const std::string zeroes(kMiB, '\0');
  for (Extent rest = Extent::between(from, std::min(to, options.prewritten_bytes)); !rest.empty();) {
    const ssize_t count = pwrite(fd, zeroes.data(), rest.first(kMiB).length, static_cast<off_t>(rest.offset));
    if (count <= 0) return failure();
    rest = rest.from(rest.offset + static_cast<uint64_t>(count));
  }
  if (fsync(fd) != 0) return failure();
  posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
  return sync_folder_of(options.path);
}

// Each settles `bytes`, or says why it cannot.
std::optional<Opened> fit_file(int fd, const FileDevice::Options& options, uint64_t& bytes) {
  const uint64_t present = bytes;
  const std::string start = probe(fd, 0);
  const uint64_t wanted = size_to_use(start, options, present);
  if (wanted == 0) return refused("it is new, so it needs a 'size'");
  if (wanted == present) return std::nullopt;
  if (!is_ours(start, options) && (wanted < present || !has_blank_ends(fd, present)))
    return refused("it holds something else, so it is left as it is; choose another place, or delete it");
  if (const int error = resize_file(fd, options, present, wanted)) {
    if (present == 0)
      return unusable(fmt::format("cannot give it {}: {}", format_size(wanted), error_text(error)));
    return std::nullopt;
  }
  bytes = wanted;
  return std::nullopt;
}

std::optional<Opened> fit_device(int fd, const FileDevice::Options& options, uint64_t& bytes) {
  if (ioctl(fd, BLKGETSIZE64, &bytes) != 0) return unusable(error_text(errno));
  if (options.bytes > bytes) return refused(fmt::format("it has only {}; lower 'size'", format_size(bytes)));
  bytes = size_to_use(probe(fd, 0), options, bytes);
  return std::nullopt;
}

}  // namespace

Opened FileDevice::open(Loop& loop, const Options& options) {
  const char* path = options.path.c_str();
  // O_EXCL refuses a device that is mounted. A missing one must not become a file.
  Fd fd(::open(path, O_RDWR | O_EXCL | O_NONBLOCK | O_CLOEXEC));
  if (!fd && errno == ENOENT && !names_a_device(options.path) && options.bytes != 0)
    fd = Fd(::open(path, O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR));
  if (!fd && errno == EISDIR) return refused("it is a folder; name a file in it");
  if (!fd && errno != EBUSY) return unusable(error_text(errno));
  if (!fd || !await_locks(fd.get()))
    return refused("another process is using it, or this one for something else");

  struct stat status {};
  if (fstat(fd.get(), &status) != 0) return unusable(error_text(errno));
  if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
    return unusable("it is neither a regular file nor a block device");
  auto bytes = static_cast<uint64_t>(status.st_size);
  std::optional<Opened> failure =
      S_ISREG(status.st_mode) ? fit_file(fd.get(), options, bytes) : fit_device(fd.get(), options, bytes);
  if (failure) return std::move(*failure);
  if (fcntl(fd.get(), F_SETFL, O_DIRECT) != 0) fcntl(fd.get(), F_SETFL, 0);
  // Only its owner may ask for this.
  fcntl(fd.get(), F_SETFL, fcntl(fd.get(), F_GETFL) | O_NOATIME);
  return {
      std::make_unique<FileDevice>(loop, options.path, std::move(fd), round_down(bytes, kMediumBlockBytes))};
}

std::string_view FileDevice::displacement() {
  const std::optional<FileCondition> condition =
      displacement_.empty() ? condition_of(fd_.get()) : std::nullopt;
  if (condition && condition->has_no_name) displacement_ = "was deleted or replaced";
  if (condition && condition->bytes < bytes_) displacement_ = "was cut short";
  return displacement_;
}

Task<> FileDevice::locate() {
  const Whereabouts whereabouts = co_await io::locate(loop_, fd_.get(), path_);
  if (displacement_.empty()) displacement_ = describe(whereabouts);
}

Result<std::string> FileDevice::rescue(const std::string& path) const {
  if (!condition_of(fd_.get()).value_or(FileCondition()).has_no_name) return std::string();
  std::error_code error;
  std::string to = path;
  for (int number = 1; std::filesystem::exists(to, error); ++number)
    to = fmt::format("{}.rescued-{}", path, number);
  std::filesystem::create_directories(std::filesystem::path(to).parent_path(), error);
  if (std::filesystem::copy_file(fmt::format("/proc/self/fd/{}", fd_.get()), to, error)) {
    const Fd copy(::open(to.c_str(), O_RDONLY | O_CLOEXEC));
    error.assign(!copy || fsync(copy.get()) != 0 ? errno : sync_folder_of(to), std::generic_category());
  }
  if (!error) return to;
  Failure failure{fmt::format("cannot copy it to {}: {}", to, error.message())};
  std::filesystem::remove(to, error);
  return failure;
}

Task<Status> FileDevice::read(uint64_t offset, MutableBytes into) {
  for (size_t done = 0; done < into.size();) {
    if (reads_++ == kHeadStartReads) loop_.submit_now();
    const int result = co_await loop_.read(fd_.get(), into.subspan(done), offset + done);
    --reads_;
    if (result <= 0) co_return status_for(result);
    done += static_cast<size_t>(result);
  }
  co_return Status::kOk;
}

Task<Status> FileDevice::write(uint64_t offset, Bytes data, bool durable) {
  for (size_t done = 0; done < data.size();) {
    const int result = co_await loop_.write(fd_.get(), data.subspan(done), offset + done, durable);
    if (result <= 0) co_return status_for(result);
    done += static_cast<size_t>(result);
  }
  co_return Status::kOk;
}

Task<Status> FileDevice::sync() {
  const int result = co_await loop_.sync(fd_.get());
  co_return result == 0 ? Status::kOk : status_for(result);
}

}  // namespace splaygate::io
