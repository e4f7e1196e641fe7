#include "gateway/origin/file_origin.h"

#include <fcntl.h>
#include <sys/file.h>

#include "base/changes.h"
#include "gateway/origin/file_probe.h"

namespace splaygate::origin {

FileOrigin::FileOrigin(io::Loop& loop, Log& log, Options options)
    : loop_(loop), log_(log), options_(std::move(options)), seeker_(loop), turns_(loop.scheduler()) {
  const auto refuse = [this](std::string_view why) {
    throw std::runtime_error(
        fmt::format("volume {}: cannot use {}: {}", options_.volume, options_.path, why));
  };
  // O_EXCL refuses a mounted device. O_NONBLOCK keeps a FIFO from holding up the start.
  const int access = options_.read_only ? O_RDONLY : O_RDWR | O_EXCL;
  fd_ = io::Fd(open(options_.path.c_str(), access | O_CLOEXEC | O_NONBLOCK));
  if (!fd_ || fcntl(fd_.get(), F_SETFL, 0) != 0) refuse(io::error_text(errno));
  if (options_.locks && flock(fd_.get(), (options_.read_only ? LOCK_SH : LOCK_EX) | LOCK_NB) != 0 &&
      errno == EWOULDBLOCK) {
    refuse("another volume or process is using it");
  }
  const Result<DiskInfo> disk =
      probe_file(fd_.get(), options_.path, options_.sector_bytes, options_.read_only);
  if (!disk) refuse(disk.reason());
  disk_ = *disk;
}

Task<Status> FileOrigin::read(Reading reading, Gather& out) {
  const Extent range = reading.range;
  RangeLock::Claim claim(turns_, range, RangeLock::Use::kShared);
  co_await claim.granted();
  Buffer buffer(range.length);
  for (size_t done = 0; done < range.length;) {
    const int result = co_await loop_.read(fd_.get(), buffer.bytes().subspan(done), range.offset + done);
    if (result <= 0) co_return fail("read", result == 0 ? ENODATA : -result);
    done += static_cast<size_t>(result);
  }
  out.push_back(std::move(buffer).freeze());
  co_return Status::kOk;
}

Task<Status> FileOrigin::change(Change change) {
  if (change.kind == Change::Kind::kFill || (change.kind == Change::Kind::kZero && !disk_.discard_zeroes))
    co_return co_await write_out(loop_.scheduler(), *this, std::move(change));
  RangeLock::Claim claim(turns_, change.extent);
  co_await claim.granted();
  if (change.kind != Change::Kind::kWrite) {
    const int result = co_await loop_.punch_hole(fd_.get(), change.extent);
    co_return result < 0 ? fail("discard", -result) : Status::kOk;
  }
  for (size_t done = 0; done < change.extent.length;) {
    const int result = co_await loop_.write(fd_.get(), change.data.bytes().subspan(done),
                                            change.extent.offset + done, change.fua);
    if (change.fua && (result == -EIO || result == -ENOSPC || result == -EDQUOT))
      co_return lose_writes(-result);
    if (result <= 0) co_return fail("write", result == 0 ? ENOSPC : -result);
    done += static_cast<size_t>(result);
  }
  co_return Status::kOk;
}

Task<Status> FileOrigin::flush() {
  if (disk_.read_only) co_return Status::kOk;
  const int result = co_await loop_.sync(fd_.get());
  if (result < 0) lose_writes(-result);
  co_return std::exchange(writes_lost_, false) ? Status::kWritesLost : Status::kOk;
}

Task<Status> FileOrigin::allocation(Extent range, Allocation& out) {
  out = {range.length, true};
  std::function<void()> seek = [&, disk = disk_] { out = allocation_in_file(fd_.get(), disk, range); };
  if (disk_.discard_zeroes) co_await seeker_.run(std::move(seek));
  co_return Status::kOk;
}

Task<bool> FileOrigin::stop() {
  const Status status = co_await flush();
  co_return status == Status::kOk;
}

// Linux reports a failed write-back once, to whichever call syncs next, and does not say what was lost.
Status FileOrigin::lose_writes(int error) {
  writes_lost_ = true;
  problem_ = "a sync failed, so writes may have been lost: " + io::error_text(error);
  report_stale(kWholeVolume);
  return fail("sync", error);
}

Status FileOrigin::fail(std::string_view operation, int error) {
  log_.error("volume {}: cannot {} {}: {}", options_.volume, operation, options_.path, io::error_text(error));
  switch (error) {
    case ENOSPC:
    case EDQUOT:
    case EFBIG: return Status::kNoSpace;
    case EROFS:
    case EPERM: return Status::kWriteProtected;
    case EIO:
    case ENODATA: return Status::kMediumError;
    default: return Status::kFailed;
  }
}

}  // namespace splaygate::origin
