#include "gateway/origin/file_origin.h"

#include <fcntl.h>
#include <sys/file.h>

#include "base/block/changes.h"
#include "gateway/origin/file_probe.h"

namespace splaygate::origin {

namespace {

constexpr Duration kFileLookInterval = std::chrono::seconds(2);

}  // namespace

Result<FileOrigin::Opened> FileOrigin::open_file(const Options& options) {
  // O_EXCL refuses a mounted device. O_NONBLOCK keeps a FIFO from holding up the start.
  const int access = options.read_only ? O_RDONLY : O_RDWR | O_EXCL;
  io::Fd fd(open(options.path.c_str(), access | O_CLOEXEC | O_NONBLOCK));
  if (!fd || fcntl(fd.get(), F_SETFL, 0) != 0) return Failure{io::error_text(errno)};
  if (options.locks && flock(fd.get(), (options.read_only ? LOCK_SH : LOCK_EX) | LOCK_NB) != 0 &&
      errno == EWOULDBLOCK) {
    return Failure{"another volume or process is using it"};
  }
  const Result<DiskInfo> disk = probe_file(fd.get(), options.path, options.sector_bytes, options.read_only);
  if (!disk) return disk.failure();
  return Opened{std::make_shared<io::Fd>(std::move(fd)), *disk};
}

FileOrigin::FileOrigin(io::Loop& loop, Log& log, Options options)
    : loop_(loop),
      log_(log),
      options_(std::move(options)),
      side_thread_(loop),
      turns_(loop.scheduler()),
      wake_(loop.scheduler()),
      gate_(loop.scheduler()) {
  const Result<Opened> opened = open_file(options_);
  if (!opened) {
    throw std::runtime_error(
        fmt::format("volume {}: cannot use {}: {}", options_.volume, options_.path, opened.reason()));
  }
  fd_ = opened->fd;
  disk_ = opened->disk;
}

Task<Status> FileOrigin::read(ReadRequest request, SliceList& out) {
  const Extent range = request.range;
  RangeLock::Claim claim(turns_, range, RangeLock::Use::kShared);
  co_await claim.granted();
  Buffer buffer(range.length);
  for (size_t done = 0; done < range.length;) {
    const int result = co_await loop_.read(fd_->get(), buffer.bytes().subspan(done), range.offset + done);
    if (result <= 0) co_return fail("read", result == 0 ? ENODATA : -result);
    done += static_cast<size_t>(result);
  }
  out.push_back(std::move(buffer).freeze());
  co_return Status::kOk;
}

Task<Status> FileOrigin::change(WriteOp change) {
  if (change.kind == WriteOp::Kind::kFill || (change.kind == WriteOp::Kind::kZero && !disk_.discard_zeroes))
    co_return co_await write_out(loop_.scheduler(), *this, std::move(change));
  const DiskInfo meant = disk_;
  RangeLock::Claim claim(turns_, change.extent);
  co_await claim.granted();
  // A write past the end would hide that the file has shrunk.
  if (!follow_condition() || !has_disk(meant)) co_return Status::kNotReady;
  if (!disk_.holds(change.extent)) co_return Status::kOutOfRange;
  if (disk_.read_only) co_return Status::kWriteProtected;
  last_refusal_.clear();
  if (change.kind != WriteOp::Kind::kWrite) {
    const int result = co_await loop_.punch_hole(fd_->get(), change.extent);
    co_return result < 0 ? fail("discard", -result) : Status::kOk;
  }
  for (size_t done = 0; done < change.extent.length;) {
    const int result = co_await loop_.write(fd_->get(), change.data.bytes().subspan(done),
                                            change.extent.offset + done, change.fua);
    if (change.fua && (result == -EIO || result == -ENOSPC || result == -EDQUOT))
      co_return lose_writes(-result);
    if (result <= 0) co_return fail("write", result == 0 ? ENOSPC : -result);
    done += static_cast<size_t>(result);
  }
  co_return Status::kOk;
}

Task<Status> FileOrigin::flush() {
  if (options_.read_only) co_return Status::kOk;
  const std::shared_ptr<const io::Fd> fd = fd_;
  const int result = co_await loop_.sync(fd->get());
  if (result < 0) lose_writes(-result);
  if (std::exchange(writes_lost_, false)) co_return Status::kWritesLost;
  co_return follow_condition() ? Status::kOk : Status::kNotReady;
}

Task<Status> FileOrigin::allocation(Extent range, Allocation& out) {
  out = {range.length, true};
  std::function<void()> seek = [&, fd = fd_, disk = disk_] {
    out = allocation_in_file(fd->get(), disk, range);
  };
  if (disk_.discard_zeroes) co_await side_thread_.run(std::move(seek));
  co_return Status::kOk;
}

Task<> FileOrigin::start() {
  report_disk_changed();
  gate_.spawn(watch());
  co_return;
}

Task<bool> FileOrigin::stop() {
  stopping_ = true;
  wake_.notify();
  co_await gate_.drained();
  const Status status = co_await flush();
  co_return status == Status::kOk;
}

Task<> FileOrigin::watch() {
  while (!stopping_) {
    if (!accepted_) co_await wake_.wait_for(kFileLookInterval);
    if (std::exchange(accepted_, false)) co_await reopen();
    if (!stopping_) co_await look();
  }
}

Task<> FileOrigin::look() {
  const std::shared_ptr<const io::Fd> fd = fd_;
  const io::Whereabouts whereabouts = co_await io::locate(loop_, fd->get(), options_.path);
  if (fd != fd_) co_return;
  note(whereabouts);
  follow_condition();
}

Task<std::optional<Failure>> FileOrigin::rescan() {
  co_await look();
  co_return is_gone() || emptied_ ? std::optional(Failure{problem()}) : std::nullopt;
}

// Takes on the file's size and write protection. Returns whether a change would last.
bool FileOrigin::follow_condition() {
  if (const std::optional<io::FileCondition> condition = io::condition_of(fd_->get())) {
    if (condition->has_no_name && !is_gone()) note(io::Whereabouts::kDeleted);
    const DiskInfo before = disk_;
    const bool was_emptied = std::exchange(emptied_, condition->bytes < disk_.sector_bytes);
    if (!emptied_) disk_.bytes = std::min(round_down(condition->bytes, disk_.sector_bytes), kMaxVolumeBytes);
    disk_.read_only = options_.read_only || condition->write_protected;
    log_disk_change(log_, options_.volume, before, disk_);
    if (disk_.bytes < before.bytes || (emptied_ && !was_emptied)) report_stale(kWholeVolume);
    if (disk_ != before) report_disk_changed();
  }
  return !is_gone() && !emptied_;
}

void FileOrigin::note(io::Whereabouts whereabouts) {
  if (std::exchange(whereabouts_, whereabouts) == whereabouts) return;
  open_failure_.clear();
  if (whereabouts == io::Whereabouts::kInPlace)
    return log_.info("volume {}: {} is in its place again", options_.volume, options_.path);
  log_.error("volume {}: {}", options_.volume, is_gone() ? problem() : alarm());
}

bool FileOrigin::is_gone() const {
  return whereabouts_ == io::Whereabouts::kDeleted || whereabouts_ == io::Whereabouts::kReplaced;
}

std::string FileOrigin::problem() const {
  if (emptied_ && !is_gone()) return options_.path + " is empty now; give it its contents back";
  if (!is_gone()) return sync_failure_;
  const std::string way_out =
      whereabouts_ == io::Whereabouts::kDeleted
          ? "Copy its data out through the LUN before splaygate stops, or put a file in its place"
          : fmt::format("Put it back, or take the new one with 'splayctl volume accept {}'", options_.volume);
  return fmt::format("{} {}. The file that is open can still be read, but not written. {}{}", options_.path,
                     io::describe(whereabouts_), way_out, open_failure_);
}

std::string FileOrigin::alarm() const {
  if (whereabouts_ != io::Whereabouts::kMoved) return {};
  return fmt::format("{} {}, and is still in use. Move it back, or change 'origin' before the next start",
                     options_.path, io::describe(whereabouts_));
}

bool FileOrigin::accept_other_disk(Accepted /*as*/) {
  accepted_ = whereabouts_ == io::Whereabouts::kReplaced;
  wake_.notify();
  return accepted_;
}

Task<> FileOrigin::reopen() {
  Result<Opened> opened = Failure{"no thread could be started"};
  std::function<void()> work = [&] { opened = open_file(options_); };
  co_await side_thread_.run(std::move(work));
  if (!opened) {
    open_failure_ = ". The new one cannot be used: " + opened.reason();
    co_return;
  }
  RangeLock::Claim claim(turns_, kWholeVolume);
  co_await claim.granted();
  fd_ = opened->fd;
  disk_ = opened->disk;
  emptied_ = false;
  sync_failure_.clear();
  note(io::Whereabouts::kInPlace);
  report_stale(kWholeVolume);
  report_disk_changed();
}

// Linux reports a failed write-back once, to whichever call syncs next, and does not say what was lost.
Status FileOrigin::lose_writes(int error) {
  writes_lost_ = true;
  sync_failure_ = "a sync failed, so writes may have been lost: " + io::error_text(error);
  report_stale(kWholeVolume);
  return fail("sync", error);
}

Status FileOrigin::fail(std::string_view operation, int error) {
  last_refusal_ = io::error_text(error);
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
