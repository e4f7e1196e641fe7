#include "gateway/volume/prefetch.h"

namespace splaygate::volume {

using blockcache::Outcome;

namespace {

constexpr size_t kMaxWaitingPrefetches = 256;

}  // namespace

Prefetch::Prefetch(Scheduler& scheduler, Memory& memory, Device& next, blockcache::Caching* caching,
                   PrefetchOptions options)
    : Stage(next),
      scheduler_(scheduler),
      memory_(memory),
      caching_(caching),
      volume_(caching != nullptr ? caching->cache_volume() : blockcache::VolumeId()),
      options_(options) {}

bool Prefetch::try_read(Reading reading, SliceList& out) {
  if (!next().try_read(reading, out)) return false;
  if (observe(reading, Outcome::kHit)) memory_.cache.pass_over(volume_, reading.range);
  return true;
}

void Prefetch::anticipate(std::span<const uint64_t> offsets) {
  memory_.cache.anticipate(volume_, offsets);
  if (options_.mode != blockcache::PrefetchMode::kOff) memory_.prefetcher.anticipate(offsets);
}

Task<Status> Prefetch::read(Reading reading, SliceList& out) {
  if (disk() == nullptr) co_return Status::kNotReady;
  if (try_read(reading, out)) co_return Status::kOk;
  const bool late = caching_ != nullptr && caching_->is_prefetching(reading.range);
  const bool scan = observe(reading, late ? Outcome::kLate : Outcome::kMiss);
  const Status status = co_await next().read(reading, out);
  if (!scan) co_return status;
  // A chained volume postpones storing what it has read.
  co_await scheduler_.postpone();
  memory_.cache.pass_over(volume_, reading.range);
  co_return status;
}

Task<Status> Prefetch::warm(Extent range, bool in_background) {
  if (caching_ == nullptr || !caching_->keeps().reads) co_return Status::kOk;
  if (!in_background) co_return co_await caching_->load(range);
  while (!range.empty() && memory_.queue.waiting() < kMaxWaitingPrefetches) {
    const Extent piece = range.first(blockcache::Advice::kMaxPrefetchBytes);
    caching_->prefetch(piece, std::make_shared<blockcache::PrefetchHandle>(scheduler_, options_.priority));
    range = range.from(piece.end());
  }
  co_return Status::kOk;
}

// Returns whether the read belongs to a long scan.
bool Prefetch::observe(Reading reading, Outcome outcome) {
  hot_ranges_.note(reading.range);
  const DiskInfo* info =
      caching_ != nullptr && options_.mode != blockcache::PrefetchMode::kOff && caching_->keeps().reads
          ? disk()
          : nullptr;
  if (info == nullptr) return false;
  const blockcache::Advice& advice = memory_.prefetcher.observe(
      {volume_, reading.initiator, reading.range, outcome, options_.mode, info->bytes, info->sector_bytes});
  if (advice.cancelled != blockcache::Guess::kNone) memory_.queue.cancel(advice.cancelled);
  for (const blockcache::Prefetch& prefetch : advice.prefetches()) {
    caching_->prefetch(prefetch.extent, std::make_shared<blockcache::PrefetchHandle>(
                                            scheduler_, options_.priority, prefetch.guess));
  }
  return advice.scan;
}

}  // namespace splaygate::volume
