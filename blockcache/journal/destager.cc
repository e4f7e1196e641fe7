#include "blockcache/journal/destager.h"

#include "base/block/parallel.h"

namespace splaygate::journal {
namespace {

using namespace std::chrono_literals;

// Lets a batch gather, so that a fast origin does not cost a table write for each record.
constexpr Duration kGatherTime = 10ms;
constexpr Duration kTargetPoll = 100ms;
constexpr Duration kMediumTimeout = 30s;
constexpr Duration kReleaseTimeout = 1s;
constexpr Duration kFirstRetry = 20ms;
constexpr Duration kLongestRetry = 1s;
constexpr Duration kSlowRetry = 5s;
constexpr size_t kCallsAtOnce = 8;
constexpr uint64_t kBytesPerVolume = 24 * kKiB;

bool needs_an_operator(Status status) {
  return status == Status::kMediumError || status == Status::kNoSpace || status == Status::kWriteProtected ||
         status == Status::kOutOfRange || status == Status::kUnsupported;
}

// Not every origin that is full says so, and one with a cache may find out only at the flush.
bool may_be_full(Status status) {
  return status == Status::kNoSpace || status == Status::kWritesLost || is_refusal(status);
}

std::string_view remedy_for(Status status, DestageOrder order) {
  switch (status) {
    case Status::kNoSpace:
      return order == DestageOrder::kMerged
                 ? "Give the origin more space, or discard what is not needed"
                 : "Give the origin more space, or set 'destage: merged' and reload, "
                   "which lets later discards go first and make room";
    case Status::kWriteProtected:
      return "Lift the origin's write protection, or take 'read_only' off the volume at its home and restart "
             "that";
    case Status::kOutOfRange: return "Give the origin its size back";
    case Status::kNotReady:
    case Status::kUnreachable: return "Bring the origin back";
    default: return "Repair the origin, whose answer is in the home's log";
  }
}

}  // namespace

Destager::Destager(VolumeLog& log, Bypass& bypass, Apply apply, ReadBack read_back, Target target,
                   DestageOrder order)
    : log_(log),
      records_(log.records()),
      scheduler_(log.shared().scheduler),
      bypass_(bypass),
      apply_(std::move(apply)),
      read_back_(std::move(read_back)),
      target_(std::move(target)),
      order_(order),
      memory_(log.shared().destage_buffers),
      volumes_memory_(log.shared().volumes.try_take(kBytesPerVolume)),
      rest_over_(scheduler_),
      gate_(scheduler_) {
  inherit_records();
  gate_.spawn(run());
}

void Destager::inherit_records() {
  no_replay_before_ = pass_start_ = pass_end_ = records_.destaged();
  discards_sent_before_ = zeroes_sent_before_ = 0;
  doubted_before_ = end_of_rewriting(records_);
  resumption_.reset();
}

BatchLimits Destager::limits() const {
  BatchLimits limits = sizer_.limits();
  const DiskInfo* disk = target_();
  limits.zeroing_frees = disk != nullptr && disk->can_discard && disk->discard_zeroes;
  return limits;
}

void Destager::set_paused(bool paused) {
  paused_ = paused;
  if (paused) ++pauses_;
  // What it was about may have been given up.
  if (!paused && !log_.matters()) {
    failure_ = Status::kOk;
    rest_over_.notify();
  }
  log_.changed.notify();
}

void Destager::stop() {
  stopped_ = true;
  rest_over_.notify();
  log_.changed.notify();
}

Sequence Destager::settled() const {
  return records_.destaged() < pass_end_ ? pass_start_ : records_.destaged();
}

std::string Destager::problem() const {
  if (failure_ == Status::kOk || !log_.matters()) return {};
  return fmt::format(
      "{} ({}); it is kept, and tried again. {}. To give the data up, run 'splayctl volume discard-dirty {} "
      "--yes'",
      needs_an_operator(failure_) ? "the origin refuses its dirty data" : "its dirty data cannot be destaged",
      describe(failure_), remedy_for(failure_, order_), log_.volume());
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
    bool made_room = false;
    Status status = co_await bypass_.settle();
    if (status == Status::kOk) {
      Task<Status> batch = order_ == DestageOrder::kOrdered ? destage_ordered() : destage_merged();
      status = co_await batch;
      if (may_be_full(status)) made_room = co_await make_room();
    }
    log_.destaging = false;
    note(status);
    log_.changed.notify();
    if (status != Status::kOk && !made_room) co_await rest_until(scheduler_.now() + retry_delay_);
  }
}

Task<> Destager::rest_until(Time time) {
  if (!stopped_) co_await rest_over_.wait_until(time);
}

Task<Status> Destager::destage_ordered() {
  if (records_.destaged() < doubted_before_) co_return co_await resume();
  const Batch batch = plan_ordered(records_, log_.destage_limit(), limits(), memory_);
  if (batch.groups.empty()) co_return Status::kBusy;
  const bool harmless = co_await make_replay_harmless(batch);
  if (!harmless) co_return Status::kBusy;
  if (batch.rewrites) doubted_before_ = batch.end;
  const Status status = co_await send_and_measure(batch, false);
  if (status != Status::kOk) co_return status;
  if (batch.trimmed) no_replay_before_ = batch.end;
  log_.mark_destaged(batch.end);
  co_return Status::kOk;
}

// One step towards knowing again where the origin stands.
Task<Status> Destager::resume() {
  if (log_.fault()) doubted_before_ = std::min(doubted_before_, log_.destage_limit());
  if (log_.destage_limit() < doubted_before_) co_return Status::kBusy;
  if (!resumption_ || resumption_->first != records_.destaged() || resumption_->end > doubted_before_) {
    Resumption found{records_.destaged()};
    const Status status = co_await find_resume_point(log_, doubted_before_, read_back_,
                                                     scheduler_.now() + kMediumTimeout, found.end);
    if (status != Status::kOk) co_return status;
    RangeMap newest;
    for (Sequence record = found.first; record < found.end; ++record)
      newest.assign(records_[record].extent, record);
    found.pieces = newest.pieces_in(kWholeVolume);
    resumption_ = std::move(found);
  }

  const std::vector<DirtyRun> rest = resumption_->pieces;
  const Batch batch = plan_pieces(records_, rest, limits(), memory_);
  if (!rest.empty()) {
    const Status status = co_await send_and_measure(batch, false);
    if (status != Status::kOk || !resumption_) co_return status;
    const auto sent = std::ssize(batch.groups.front());
    resumption_->pieces.assign(rest.begin() + sent, rest.end());
    if (!resumption_->pieces.empty()) co_return Status::kOk;
    no_replay_before_ = resumption_->end;
    log_.mark_destaged(resumption_->end);
  }
  resumption_.reset();
  doubted_before_ = 0;
  co_return Status::kOk;
}

Task<Status> Destager::send_and_measure(const Batch& batch, bool call_per_group) {
  const Time start = scheduler_.now();
  const Status status = co_await send(batch, call_per_group);
  if (status != Status::kOk) {
    sizer_.note_failure(batch, scheduler_.now());
  } else if (!batch.groups.empty()) {
    sizer_.note_success(batch, scheduler_.now() - start, scheduler_.now());
  }
  co_return status;
}

// A restart sends all again that is not released. That is harmless only while it changes nothing.
bool Destager::replay_would_disturb(const Batch& batch) const {
  if (records_.released() < (batch.rewrites ? records_.destaged() : no_replay_before_)) return true;
  for (Sequence record = records_.released(); record < records_.destaged(); ++record) {
    if (batch.covered.overlaps(records_[record].extent)) return true;
  }
  return false;
}

Task<bool> Destager::make_replay_harmless(const Batch& batch) {
  if (!replay_would_disturb(batch)) co_return true;
  co_return co_await log_.release_destaged(scheduler_.now() + kReleaseTimeout);
}

// Sends the discards that wait behind what the origin refuses, and yields whether there were any. They stay
// dirty, and go again in their turn. An ordered origin gets only those of the epoch that it has got to: a
// later one may free what its file system still refers to.
Task<bool> Destager::make_room() {
  Sequence limit = log_.destage_limit();
  if (order_ == DestageOrder::kOrdered) {
    for (Sequence record = records_.destaged() + 1; record < limit; ++record) {
      if (records_[record].opens_epoch) limit = record;
    }
  } else if (records_.destaged() < pass_end_) {
    // What is refused may be overwritten by now.
    pass_end_ = std::max(pass_end_, limit);
  }
  const bool discarded = co_await send_ahead(Entry::Kind::kDiscard, discards_sent_before_, limit);
  const DiskInfo* disk = target_();
  if (disk == nullptr || !disk->discard_zeroes) co_return discarded;
  const bool zeroed = co_await send_ahead(Entry::Kind::kZero, zeroes_sent_before_, limit);
  co_return discarded || zeroed;
}

Task<bool> Destager::send_ahead(Entry::Kind kind, Sequence& sent_before, Sequence limit) {
  bool sent_any = false;
  sent_before = std::max(sent_before, records_.destaged());
  while (sent_before < std::min(limit, log_.destage_limit()) && !paused_) {
    const Batch batch = plan_ahead(records_, kind, sent_before, std::min(limit, log_.destage_limit()));
    if (!batch.groups.empty()) {
      const bool harmless = co_await make_replay_harmless(batch);
      if (!harmless) break;
      const Status status = co_await send(batch, false);
      if (status != Status::kOk) break;
      sent_any = true;
    }
    sent_before = batch.end;
  }
  co_return sent_any;
}

Task<Status> Destager::destage_merged() {
  if (records_.destaged() >= pass_end_) {
    pass_start_ = records_.destaged();
    pass_end_ = log_.destage_limit();
  }
  const Batch batch = plan_merged(records_, std::min(pass_end_, log_.destage_limit()), limits(), memory_);
  const Status status = co_await send_and_measure(batch, true);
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
  if (disk == nullptr || stopped_ || paused_) co_return Status::kNotReady;
  for (const Epoch& epoch : epochs) {
    if (!disk->holds(epoch.back().extent)) co_return Status::kOutOfRange;
  }
  const uint64_t pauses = pauses_;
  const Status status = co_await apply_(std::move(epochs));
  // In a pause the home may be told to forget writes that no flush has covered yet.
  co_return (status == Status::kOk && pauses_ != pauses) ? Status::kBusy : status;
}

void Destager::note(Status status) {
  const Duration doubled = std::clamp(2 * retry_delay_, kFirstRetry, kLongestRetry);
  retry_delay_ = needs_an_operator(status) ? kSlowRetry : doubled;
  if (status == Status::kOk) retry_delay_ = {};
  if (status == Status::kBusy || stopped_ || paused_ || std::exchange(failure_, status) == status) return;
  if (status == Status::kOk) return log_.shared().log.info("volume {}: destaging goes on", log_.volume());
  log_.shared().log.warning("volume {}: {}", log_.volume(), problem());
}

}  // namespace splaygate::journal
