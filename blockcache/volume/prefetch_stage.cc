#include "blockcache/volume/prefetch_stage.h"

namespace splaygate::blockcache {

namespace {

constexpr size_t kMaxWaitingPrefetches = 256;

}  // namespace

PrefetchStage::PrefetchStage(Scheduler& scheduler, Memory& memory, Device& next, Caching* caching,
                             PrefetchOptions options)
    : Stage(next),
      scheduler_(scheduler),
      memory_(memory),
      caching_(caching),
      volume_(caching != nullptr ? caching->cache_volume() : VolumeId()),
      options_(options) {}

bool PrefetchStage::try_read(ReadRequest request, SliceList& out) {
  if (!next().try_read(request, out)) return false;
  if (observe(request, Outcome::kHit)) memory_.cache.pass_over(volume_, request.range);
  return true;
}

void PrefetchStage::anticipate(std::span<const uint64_t> offsets) {
  memory_.cache.anticipate(volume_, offsets);
  if (options_.mode != PrefetchMode::kOff) memory_.prefetcher.anticipate(offsets);
}

Task<Status> PrefetchStage::read(ReadRequest request, SliceList& out) {
  if (disk() == nullptr) co_return Status::kNotReady;
  if (try_read(request, out)) co_return Status::kOk;
  const bool late = caching_ != nullptr && caching_->is_prefetching(request.range);
  const bool scan = observe(request, late ? Outcome::kLate : Outcome::kMiss);
  const Status status = co_await next().read(request, out);
  if (!scan) co_return status;
  // A chained volume postpones storing what it has read.
  co_await scheduler_.after_output();
  memory_.cache.pass_over(volume_, request.range);
  co_return status;
}

Task<Status> PrefetchStage::warm(Extent range, bool in_background) {
  if (caching_ == nullptr || !caching_->keeps().reads) co_return Status::kOk;
  if (!in_background) co_return co_await caching_->load(range);
  while (!range.empty() && memory_.queue.waiting() < kMaxWaitingPrefetches) {
    const Extent piece = range.first(Advice::kMaxPrefetchBytes);
    caching_->prefetch(piece, std::make_shared<PrefetchHandle>(scheduler_, options_.priority));
    range = range.from(piece.end());
  }
  co_return Status::kOk;
}

// Returns whether the read belongs to a long scan.
bool PrefetchStage::observe(ReadRequest request, Outcome outcome) {
  hot_ranges_.note(request.range);
  const DiskInfo* info = caching_ != nullptr && options_.mode != PrefetchMode::kOff && caching_->keeps().reads
                             ? disk()
                             : nullptr;
  if (info == nullptr) return false;
  const Advice& advice = memory_.prefetcher.observe(
      {volume_, request.initiator, request.range, outcome, options_.mode, info->bytes, info->sector_bytes});
  if (advice.cancelled != Guess::kNone) memory_.queue.cancel(advice.cancelled);
  for (const Prefetch& prefetch : advice.prefetches()) {
    caching_->prefetch(prefetch.extent,
                       std::make_shared<PrefetchHandle>(scheduler_, options_.priority, prefetch.guess));
  }
  return advice.scan;
}

}  // namespace splaygate::blockcache
