// Under poll: reading regions again, to let them live on.

#include "base/parallel.h"
#include "blockcache/expiry.h"

namespace splaygate::blockcache {
namespace {

constexpr size_t kMaxCheckers = 8;
constexpr Duration kLongestWaitInTheQueue = std::chrono::seconds(1);

// The queue's window grows only as fetches arrive, so without any it might stay shut.
Task<> promote_at(Scheduler& scheduler, Time time, PrefetchHandle& prefetch_handle) {
  co_await scheduler.sleep_until(time);
  prefetch_handle.promote();
}

}  // namespace

// From here on the region expires at its time, unless the check is done by then.
bool Expiry::begin_check(Region& region) {
  const bool being_read = pending_.any_overlaps(region.extent);
  if (!being_read && !holder_.is_worth_checking(region.extent, scheduler_.now() - region.last_fetched)) {
    ++counts_.unused;
    return false;
  }
  region.awaits_check = false;
  schedule(region);
  if (stopping_) return true;
  unchecked_.push_back(region);
  if (checkers_ < kMaxCheckers) gate_.spawn(run_checks());
  return true;
}

Task<> Expiry::run_checks() {
  ++checkers_;
  co_await scheduler_.yield();
  while (!unchecked_.empty()) {
    PrefetchHandle prefetch_handle(scheduler_, 0);
    PrefetchQueue::Place place(queue_, prefetch_handle, Fingerprint::kRegionBytes);
    Gate waiting(scheduler_);
    const Duration patience = std::min(kLongestWaitInTheQueue, unchecked_.front().lifetime / 32);
    waiting.spawn(promote_at(scheduler_, scheduler_.now() + patience, prefetch_handle));
    co_await place.turn();
    if (unchecked_.empty()) break;
    Region& region = unchecked_.front();
    unchecked_.pop_front();
    co_await check(region);
    co_await scheduler_.defer();
  }
  --checkers_;
}

// A region that cannot be checked is left to expire.
Task<> Expiry::check(Region& region) {
  const Extent extent = region.extent;
  const uint64_t serial = region.serial;
  const Time began = scheduler_.now();
  const Fingerprint expected = region.fingerprint;
  const DiskInfo* disk = origin_.disk();
  // What is being read is not in the fingerprint yet, so the check says nothing about it.
  Time vouches_for = began;
  pending_.for_each_overlapping(
      extent, [&](const PendingRead& read) { vouches_for = std::min(vouches_for, read.began); });
  if (disk == nullptr || !expected.can_be_checked()) co_return;

  Fingerprint::PageHashes hashes{};
  Parallel reads(scheduler_);
  uint64_t bytes = 0;
  const Extent whole_disk{0, disk->bytes};
  for (const Extent run : expected.runs()) {
    const Extent on_disk = whole_disk.intersect({extent.offset + run.offset, run.length});
    bytes += on_disk.length;
    if (!on_disk.empty()) reads.start(hash_run(on_disk, hashes));
  }
  const Status status = co_await reads.finish();
  if (status != Status::kOk) co_return;
  queue_.note_arrival(bytes, scheduler_.now() - began, baseline_);

  Region* checked = find(extent);
  if (checked == nullptr || checked->serial != serial) co_return;
  ++counts_.checks;
  if (!expected.matches(hashes)) {
    ++counts_.changed;
    erase(*checked);
    co_return holder_.on_expired(extent);
  }
  checked->fingerprint.simplify(expected, hashes);
  if (vouches_for <= checked->current_at) co_return;
  checked->current_at = vouches_for;
  checked->awaits_check = true;
  schedule(*checked);
}

Task<Status> Expiry::hash_run(Extent run, Fingerprint::PageHashes& hashes) {
  SliceList data;
  const Status status = co_await origin_.read(run, data);
  if (status == Status::kOk) Fingerprint::hash_pages(run.offset, flatten(data).bytes(), hashes);
  co_return status;
}

}  // namespace splaygate::blockcache
