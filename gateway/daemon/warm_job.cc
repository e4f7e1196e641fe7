#include "gateway/daemon/warm_job.h"

#include "base/merge_extents.h"
#include "gateway/daemon/volume_admin.h"

namespace splaygate {
namespace {

constexpr Duration kPatienceWithItsTerminal = std::chrono::seconds(3);
constexpr Duration kPauseInAnOutage = std::chrono::seconds(1);
constexpr Duration kLookAtItsVolume = std::chrono::milliseconds(100);
// Beyond this, the shortest gaps between a folder's files are loaded too.
constexpr size_t kMaxRangesOfAPath = 65'536;

bool may_pass(Status status) {
  return status == Status::kUnreachable || status == Status::kNotReady || status == Status::kOriginBusy;
}

}  // namespace

WarmJob::WarmJob(Scheduler& scheduler, WarmOrder order, bool is_detached)
    : scheduler_(scheduler),
      order_(std::move(order)),
      is_detached_(is_detached),
      asked_after_(scheduler.now()),
      changed_(scheduler) {}

void WarmJob::cancel() {
  is_cancelled_ = true;
  changed_.notify();
}

Task<> WarmJob::await_end(Time deadline) {
  asked_after_ = deadline;
  while (!result_ && scheduler_.now() < deadline) co_await changed_.wait_until(deadline);
}

blockcache::JobProgress WarmJob::progress() const {
  blockcache::JobProgress progress = warmer_ ? warmer_->progress() : blockcache::JobProgress();
  progress.problem = obstacle_;
  return progress;
}

Task<> WarmJob::run(VolumeStack& volume, Budget& memory) {
  const VolumeStack::Hold hold(volume);
  Gate watching(scheduler_);
  watching.spawn(watch(volume));
  result_ = co_await carry_out(volume, memory);
  warmer_.reset();
  changed_.notify();
}

Task<> WarmJob::watch(const VolumeStack& volume) {
  while (!volume.is_retiring() &&
         (is_detached_ || scheduler_.now() < asked_after_ + kPatienceWithItsTerminal)) {
    if (warmer_) obstacle_ = volume.cached().upstream().problem();
    co_await scheduler_.sleep(kLookAtItsVolume);
  }
  cancel();
}

// Yields whether to try again.
Task<bool> WarmJob::wait_out(std::string obstacle) {
  obstacle_ = std::move(obstacle);
  if (is_detached_ && !is_cancelled_) co_await changed_.wait_for(kPauseInAnOutage);
  co_return is_detached_ && !is_cancelled_;
}

Task<Result<WarmJob::Report>> WarmJob::carry_out(VolumeStack& volume, Budget& memory) {
  while (volume.cached().disk() == nullptr) {
    const bool goes_on = co_await wait_out("the volume is not online here; 'splayctl status' says why");
    if (!goes_on) co_return Failure{obstacle_};
  }
  std::vector<Extent> ranges;
  const std::optional<Failure> failure = co_await find_ranges(volume, ranges);
  if (failure) co_return *failure;
  warmer_.emplace(volume.cached(), memory, std::move(ranges), order_.takes_all);
  while (true) {
    const Status status = co_await warmer_->run(is_cancelled_);
    if (is_cancelled_) co_return Failure{"it was cancelled"};
    if (status == Status::kOk) co_return Report{warmer_->progress().total_bytes, warmer_->outcome(), files_};
    const std::string obstacle = blockcache::describe_obstacle(volume.cached(), status);
    bool goes_on = may_pass(status);
    if (goes_on) goes_on = co_await wait_out(obstacle);
    if (!goes_on) co_return Failure{obstacle};
  }
}

// A path's are in the disk's order, and have each byte once.
Task<std::optional<Failure>> WarmJob::find_ranges(VolumeStack& volume, std::vector<Extent>& ranges) {
  ranges = order_.ranges;
  for (std::optional<uint64_t> cursor; !order_.path.empty() && cursor != 0;) {
    if (is_cancelled_) co_return Failure{"it was cancelled"};
    chain::AdminRequest step{
        .kind = chain::AdminRequest::Kind::kListFiles, .mark = cursor, .path = order_.path};
    const chain::AdminReply reply = co_await administer(volume, std::move(step));
    if (reply.status != Status::kOk) {
      bool goes_on = reply.status == Status::kUnreachable || !volume.cached().upstream().problem().empty();
      if (goes_on) goes_on = co_await wait_out(reply.text);
      if (!goes_on) co_return Failure{"cannot find those files: " + reply.text};
      continue;
    }
    ranges.insert(ranges.end(), reply.ranges.begin(), reply.ranges.end());
    files_ += reply.files;
    cursor = reply.mark;
    if (cursor != 0 && ranges.size() < 2 * kMaxRangesOfAPath) continue;
    ranges = merged(std::move(ranges));
    coarsen(ranges, kMaxRangesOfAPath);
  }
  const DiskInfo* disk = volume.cached().disk();
  if (disk == nullptr) co_return Failure{"the volume is not online here; 'splayctl status' says why"};
  for (Extent& range : ranges) {
    range = Extent::between(round_down(range.offset, disk->sector_bytes),
                            std::min(round_up(range.end(), disk->sector_bytes), disk->bytes));
  }
  co_return std::nullopt;
}

}  // namespace splaygate
