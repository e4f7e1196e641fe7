#include "blockcache/volume/neighbourhood_predictor.h"

namespace splaygate::blockcache {
namespace {

// A saved miss is worth this many times its bytes. While much of the allowance is left it is worth more, by
// up to this share of the first allowance. So the less is left, the surer a window has to be.
constexpr double kLeastWorth = 4;
constexpr double kExtraWorthShare = 1.0 / 16;
constexpr double kMaxExtraWorthBytes = 2 * kMiB;
// In what the link carries in a round trip: the most that a saved miss is worth, and the longest queue. The
// end of a longer one would come too late.
constexpr uint64_t kMaxWorthRoundTrips = 4;
constexpr uint64_t kMaxBacklogRoundTrips = 3;
// So many windows at least must fit in the cache unread.
constexpr uint64_t kMinWindowsInCache = 8;

// The wait of a longer read says more of the link's rate than of its length.
constexpr uint64_t kMaxTimedBytes = 128 * kKiB;
constexpr int kWaitsRemembered = 16;
// The disk tier and near caches may answer most misses, and the rest still take most of the time.
constexpr double kMinFarShare = 0.25;

}  // namespace

void NeighbourhoodPredictor::observe(const ObservedRead& read) {
  if (read.extent.empty() || far_share_ < kMinFarShare) return;
  const Cache& cache = cached_.cache();
  const uint64_t own = counts().prefetched_bytes;
  Advice advice;
  advice.reset(read);
  neighbourhood_.observe(read, history_, {cache.stored_bytes() - own, cache.unread_lifetime()},
                         terms_for(read), advice);
  if (advice.prefetches().empty()) return;
  // What the disk tier has is near, wherever the source is.
  if (cached_.disk_cache() != nullptr && cached_.disk_cache()->find(read.extent) == read.extent) return;
  for (const Prefetch& prefetch : advice.prefetches()) sink_.submit(prefetch);
}

void NeighbourhoodPredictor::note_end(Extent range, std::optional<Duration> wait) {
  // A late read has been counted already.
  used_bytes_ = used_bytes();
  if (!wait || range.length > kMaxTimedBytes) return;
  const double far = *wait >= near_source_ ? 1 : 0;
  waits_ = std::min(waits_ + 1, kWaitsRemembered);
  far_share_ += (far - far_share_) / waits_;
}

Neighbourhood::Terms NeighbourhoodPredictor::terms_for(const ObservedRead& read) const {
  if (read.outcome != Outcome::kMiss) return {};
  const PrefetchBudget& budget = cached_.cache().prefetch_budget(read.volume);
  const PrefetchQueue& queue = cached_.queue();
  const uint64_t allowance = budget.allowance(PredictorKind::kNeighbourhood);
  const double plenty = std::min(static_cast<double>(allowance) / static_cast<double>(budget.limit()), 1.0);
  const double extra = std::min(static_cast<double>(budget.limit()) * kExtraWorthShare, kMaxExtraWorthBytes);
  const double worth =
      (kLeastWorth * static_cast<double>(read.extent.length) + extra * plenty * plenty) * budget.scale();
  const uint64_t backlog = kMaxBacklogRoundTrips * queue.burst_window();
  return {.miss_bytes = std::min(static_cast<uint64_t>(worth), kMaxWorthRoundTrips * queue.burst_window()),
          .max_bytes = std::min({allowance, cached_.cache().unread_lifetime() / kMinWindowsInCache,
                                 backlog - std::min(backlog, queue.burst_backlog())})};
}

}  // namespace splaygate::blockcache
