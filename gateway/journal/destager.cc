#include "gateway/journal/destager.h"

#include "gateway/journal/workers.h"

namespace splaygate::journal {
namespace {

using namespace std::chrono_literals;

// Lets a batch gather, so that a fast origin does not cost a table write for each record.
constexpr Duration kGatherTime = 10ms;
constexpr Duration kTargetPoll = 100ms;
constexpr Duration kMediumTimeout = 30s;
constexpr Duration kFirstRetry = 20ms;
constexpr Duration kLongestRetry = 1s;
constexpr Duration kSlowRetry = 5s;
constexpr size_t kCallsAtOnce = 8;
constexpr Duration kBatchTime = 500ms;
constexpr size_t kEpochGrowth = 2;

bool needs_an_operator(Status status) {
  return status == Status::kMediumError || status == Status::kNoSpace || status == Status::kWriteProtected ||
         status == Status::kOutOfRange || status == Status::kUnsupported;
}

}  // namespace

Destager::Destager(VolumeLog& log, Bypass& bypass, Apply apply, Target target, Destage order)
    : log_(log),
      records_(log.records()),
      scheduler_(log.shared().scheduler),
      bypass_(bypass),
      apply_(std::move(apply)),
      target_(std::move(target)),
      order_(order),
      memory_(log.shared().destage_buffers),
      no_replay_before_(records_.destaged()),
      stopping_(scheduler_),
      gate_(scheduler_) {
  gate_.spawn(run());
}

void Destager::set_paused(bool paused) {
  paused_ = paused;
  log_.changed.notify();
}

void Destager::stop() {
  stopped_ = true;
  stopping_.notify();
  log_.changed.notify();
}

Sequence Destager::settled() const {
  return records_.destaged() < pass_end_ ? pass_start_ : records_.destaged();
}

std::string Destager::problem() const {
  if (failure_ == Status::kOk || !log_.matters()) return {};
  if (needs_an_operator(failure_))
    return fmt::format("the origin refuses its dirty data ({}); it is kept until that is put right",
                       describe(failure_));
  return fmt::format("its dirty data cannot be destaged ({}); it is kept, and tried again",
                     describe(failure_));
}

Task<> Destager::run() {
  co_await scheduler_.yield();
  while (!stopped_) {
    if (paused_ || records_.destaged() >= log_.destage_limit()) {
      co_await log_.changed.wait();
      continue;
    }
    const Time due = std::max(records_[records_.destaged()].since + kGatherTime, log_.shared().quiet_from);
    if (scheduler_.now() < due || target_() == nullptr) {
      co_await rest_until(scheduler_.now() < due ? due : scheduler_.now() + kTargetPoll);
      continue;
    }
    log_.destaging = true;
    Status status = co_await bypass_.settle();
    if (status == Status::kOk) {
      Task<Status> batch = order_ == Destage::kOrdered ? destage_ordered() : destage_merged();
      status = co_await batch;
    }
    log_.destaging = false;
    note(status);
    log_.changed.notify();
    if (status != Status::kOk) co_await rest_until(scheduler_.now() + retry_delay_);
  }
}

Task<> Destager::rest_until(Time time) {
  if (!stopped_) co_await stopping_.wait_until(time);
}

Task<Status> Destager::destage_ordered() {
  const Batch batch = plan_ordered(records_, log_.destage_limit(), max_epochs_, memory_);
  if (replay_would_disturb(batch)) {
    const bool saved = co_await log_.shared().progress.run(scheduler_.now() + kMediumTimeout);
    if (!saved) co_return Status::kBusy;
  }
  const Time start = scheduler_.now();
  const Status status = co_await send(batch, false);
  adapt_batches(batch.groups.size(), status == Status::kOk, scheduler_.now() - start);
  if (status != Status::kOk) co_return status;
  if (batch.trimmed) no_replay_before_ = batch.end;
  log_.mark_destaged(batch.end);
  co_return Status::kOk;
}

// A call has one timeout however many epochs it has, and one that fails starts again from its first.
void Destager::adapt_batches(size_t epochs, bool succeeded, Duration took) {
  if (!succeeded || took > 2 * kBatchTime) {
    max_epochs_ = std::max<size_t>(epochs / 2, 1);
  } else if (took < kBatchTime) {
    max_epochs_ = std::max(max_epochs_, std::min(kEpochGrowth * epochs, kMaxCallChanges));
  }
}

// A restart sends all again that is not released. That is harmless only while it changes nothing.
bool Destager::replay_would_disturb(const Batch& batch) const {
  if (records_.released() < no_replay_before_) return true;
  for (Sequence record = records_.released(); record < records_.destaged(); ++record) {
    if (batch.covered.overlaps(records_[record].extent)) return true;
  }
  return false;
}

Task<Status> Destager::destage_merged() {
  if (records_.destaged() >= pass_end_) {
    pass_start_ = records_.destaged();
    pass_end_ = log_.destage_limit();
  }
  const Batch batch = plan_merged(records_, std::min(pass_end_, log_.destage_limit()), memory_);
  const Status status = co_await send(batch, true);
  if (status != Status::kOk) co_return status;
  no_replay_before_ = batch.end;
  log_.mark_destaged(batch.end);
  co_return Status::kOk;
}

Task<Status> Destager::send(const Batch& batch, bool call_per_group) {
  std::vector<Epoch> groups;
  const Status status = co_await load_batch(log_, batch, scheduler_.now() + kMediumTimeout, groups);
  // The fault is not the origin's, and the log or the store reports it.
  if (status != Status::kOk) co_return Status::kBusy;
  if (!call_per_group) co_return co_await call(std::move(groups));
  // One call's flush can report what another call has lost, so a failure voids them all.
  const Job job = [&](size_t index) {
    std::vector<Epoch> one;
    one.push_back(std::move(groups[index]));
    return call(std::move(one));
  };
  co_return co_await run_jobs(scheduler_, groups.size(), kCallsAtOnce, job);
}

Task<Status> Destager::call(std::vector<Epoch> epochs) {
  const DiskInfo* disk = target_();
  if (disk == nullptr || stopped_) co_return Status::kNotReady;
  for (const Epoch& epoch : epochs) {
    if (!disk->holds(epoch.back().extent)) co_return Status::kOutOfRange;
  }
  co_return co_await apply_(std::move(epochs));
}

void Destager::note(Status status) {
  const Duration doubled = std::clamp(2 * retry_delay_, kFirstRetry, kLongestRetry);
  retry_delay_ = needs_an_operator(status) ? kSlowRetry : doubled;
  if (status == Status::kOk) retry_delay_ = {};
  if (status == Status::kBusy || stopped_ || std::exchange(failure_, status) == status) return;
  if (status == Status::kOk) return log_.shared().log.info("volume {}: destaging goes on", log_.volume());
  log_.shared().log.warning("volume {}: {}", log_.volume(), problem());
}

}  // namespace splaygate::journal
