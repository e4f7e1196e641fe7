#include "gateway/origin/file_probe.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <filesystem>
#include <fstream>

#include "base/block/identity.h"
#include "base/text.h"
#include "gateway/io/fd.h"
#include "gateway/io/open_file.h"

namespace splaygate::origin {
namespace {

std::string first_line(const std::string& path) {
  std::string line;
  std::getline(std::ifstream(path), line);
  return std::string(trimmed(line));
}

// For a disk with no name of its own.
DiskIdentity identity_by_place(const std::string& path) {
  std::error_code ignored;
  return identity_from(
      {"path", first_line("/etc/machine-id"), std::filesystem::weakly_canonical(path, ignored)});
}

void describe_regular_file(int fd, const struct statx& file, const std::string& path, DiskInfo& disk) {
  disk.bytes = file.stx_size;
  // A hole past the end changes nothing, and shows whether the file system can make them.
  const auto past_end = static_cast<off_t>(round_up(file.stx_size, file.stx_blksize));
  disk.can_discard = !disk.read_only && fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, past_end,
                                                  file.stx_blksize) == 0;
  disk.identity = (file.stx_mask & STATX_BTIME) == 0
                      ? identity_by_place(path)
                      : identity_from({"file", fmt::format("{} {}.{:09}", file.stx_ino, file.stx_btime.tv_sec,
                                                           file.stx_btime.tv_nsec)});
}

void describe_block_device(int fd, const struct statx& file, const std::string& path, DiskInfo& disk) {
  int sector_bytes = 0;
  ioctl(fd, BLKSSZGET, &sector_bytes);
  const io::FileCondition condition = io::condition_of(fd).value_or(io::FileCondition());
  disk.bytes = condition.bytes;
  disk.sector_bytes = std::max(disk.sector_bytes, static_cast<uint32_t>(sector_bytes));
  disk.read_only = disk.read_only || condition.write_protected;

  const std::string device = fmt::format("/sys/dev/block/{}:{}/", file.stx_rdev_major, file.stx_rdev_minor);
  const std::string partition_start = first_line(device + "start");
  const std::string whole = partition_start.empty() ? device : device + "../";
  disk.can_discard = !disk.read_only && parse_number(first_line(whole + "queue/write_zeroes_max_bytes")) > 0U;
  disk.identity = identity_by_place(path);
  for (const char* attribute : {"wwid", "device/wwid", "dm/uuid", "md/uuid"}) {
    const std::string name = first_line(whole + attribute);
    if (name.empty()) continue;
    disk.identity = identity_from({"device", name, partition_start});
    break;
  }
}

}  // namespace

Result<DiskInfo> probe_file(int fd, const std::string& path, uint32_t sector_bytes, bool read_only) {
  struct statx file {};
  if (statx(fd, "", AT_EMPTY_PATH, STATX_BASIC_STATS | STATX_BTIME, &file) != 0)
    return Failure{io::error_text(errno)};

  DiskInfo disk;
  disk.read_only = read_only;
  if (sector_bytes != 0) disk.sector_bytes = sector_bytes;
  if (S_ISREG(file.stx_mode)) {
    describe_regular_file(fd, file, path, disk);
  } else if (S_ISBLK(file.stx_mode)) {
    describe_block_device(fd, file, path, disk);
  } else {
    return Failure{"it is neither a regular file nor a block device"};
  }

  if ((disk.sector_bytes != 512 && disk.sector_bytes != 4096) ||
      (sector_bytes != 0 && disk.sector_bytes != sector_bytes)) {
    return Failure{fmt::format("its sectors have {} bytes", disk.sector_bytes)};
  }
  if (disk.bytes == 0) return Failure{"it is empty; give it a size with truncate -s"};
  if (disk.bytes > kMaxVolumeBytes) return Failure{"it is larger than " + format_size(kMaxVolumeBytes)};
  if (disk.bytes % disk.sector_bytes != 0) {
    return Failure{
        fmt::format("its {} bytes are not a whole number of sectors; extend it with truncate -s %{}",
                    disk.bytes, disk.sector_bytes)};
  }
  disk.discard_zeroes = disk.can_discard;
  disk.discard_granularity_sectors = std::max(1U, file.stx_blksize / disk.sector_bytes);
  return disk;
}

Allocation allocation_in_file(int fd, const DiskInfo& disk, Extent range) {
  const auto start = static_cast<off_t>(range.offset);
  const off_t data = lseek(fd, start, SEEK_DATA);
  if (data < 0) return {range.length, errno != ENXIO};
  const uint64_t hole_bytes = round_down(static_cast<uint64_t>(data - start), disk.sector_bytes);
  if (hole_bytes > 0) return {std::min(hole_bytes, range.length), false};
  const off_t hole = lseek(fd, data, SEEK_HOLE);
  if (hole <= start) return {range.length, true};
  return {std::min(round_up(static_cast<uint64_t>(hole - start), disk.sector_bytes), range.length), true};
}

}  // namespace splaygate::origin
