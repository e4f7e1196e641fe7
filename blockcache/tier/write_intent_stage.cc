#include "blockcache/tier/write_intent_stage.h"

namespace splaygate::tier {

WriteIntentStage::WriteIntentStage(Scheduler& scheduler, VolumeDiskCache& disk_cache, Device& next)
    : Stage(next),
      disk_cache_(disk_cache),
      intents_(disk_cache.intents()),
      flushed_(scheduler),
      stopped_(scheduler),
      gate_(scheduler) {
  SG_CHECK(disk_cache.guarded());
  gate_.spawn(run());
}

Task<Status> WriteIntentStage::change(WriteOp change) {
  const Extent range = change.extent;
  InFlight entry(range);
  if (change.io_class != IoClass::kBackground || !disk_cache_.is_pinned() || !is_journaled_ ||
      !is_journaled_()) {
    in_flight_.push_back(entry);
    const bool secured = co_await intents_.secure(range);
    if (!secured) co_return Status::kFailed;
    disk_cache_.drop(range);
  }
  const Status status = co_await next().change(std::move(change));
  // Memory may have evicted the old data meanwhile.
  disk_cache_.drop(range);
  co_return status;
}

// A loss is reported to one flush only, and the stage's own must not swallow it.
Task<Status> WriteIntentStage::flush() {
  const Status status = co_await next().flush();
  if (flushing_) co_await flushed_.wait();
  co_return std::exchange(writes_lost_, false) ? Status::kWritesLost : status;
}

void WriteIntentStage::on_stale(Extent range) {
  intents_.raise(range);
  disk_cache_.drop(range);
  report_stale(range);
}

// A disk that has shrunk may grow again before anything is read. Another disk costs the blocks only once it
// is used, since it may be a slip that keeps the volume offline.
void WriteIntentStage::on_disk_changed() {
  if (disk() != nullptr && disk_cache_.is_of(*disk())) disk_cache_.use_disk(*disk());
  report_disk_changed();
}

Task<bool> WriteIntentStage::stop() {
  stopping_ = true;
  stopped_.notify();
  intents_.raised().notify();
  co_await gate_.drained();
  co_return !writes_lost_;
}

Task<> WriteIntentStage::run() {
  while (!stopping_) {
    if (!disk_cache_.has_disk() || !intents_.any()) {
      co_await intents_.raised().wait();
      continue;
    }
    co_await settle(false);
    if (!stopping_) co_await stopped_.wait_for(kSettleInterval);
  }
  co_await settle(true);
}

Task<> WriteIntentStage::settle(bool everything) {
  if (disk() == nullptr || !intents_.any()) co_return;
  // A flush says nothing about another disk.
  disk_cache_.use_disk(*disk());
  intents_.choose(everything);
  for (const InFlight& entry : in_flight_) intents_.spare(entry.range);
  if (!intents_.any_chosen()) co_return;

  flushing_ = true;
  const Status status = co_await next().flush();
  flushing_ = false;
  if (status == Status::kWritesLost) writes_lost_ = true;
  flushed_.notify();
  if (status == Status::kOk) co_await intents_.lower_chosen();
}

}  // namespace splaygate::tier
