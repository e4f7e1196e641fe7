#pragma once

#include "blockcache/expiry/consistency.h"
#include "blockcache/prefetch/prefetch_queue.h"
#include "blockcache/store/cache.h"

namespace splaygate::blockcache {

// Judges one volume's copies by their usefulness. It goes by what the cache notes of each block anyway, so a
// hit does nothing for it.
class Refresher : Immovable {
 public:
  // Of longer ranges, nothing is refreshed or counted.
  static constexpr uint64_t kMaxJudgedBytes = 16 * kMiB;

  // Of stale copies in memory.
  struct Counts {
    uint64_t refreshed_bytes = 0;
    uint64_t dropped_bytes = 0;
  };

  Refresher(Scheduler& scheduler, Cache& cache, const PrefetchQueue& queue, VolumeId volume)
      : scheduler_(scheduler), cache_(cache), queue_(queue), volume_(volume) {}

  void note_fetch(Duration latency);

  // For a range that is about to be dropped as stale: the parts to fetch again.
  std::vector<Extent> choose(Extent range, const Usefulness& rule);
  std::shared_ptr<PrefetchHandle> prefetch_handle() const;

  // Whether this node has a copy in `range` that is useful while it does not change. Use that left no trace
  // in memory was `idle` ago.
  bool has_useful_copy(Extent range, const Usefulness& rule, Duration idle);

  const Counts& counts() const { return counts_; }

 private:
  // The cache's logical clock at some time.
  struct Sample {
    uint64_t clock = 0;
    Time time;
  };

  void take_sample();
  Duration time_since(uint64_t clock) const;

  Scheduler& scheduler_;
  Cache& cache_;
  const PrefetchQueue& queue_;
  VolumeId volume_;
  RecentBest<Duration> baseline_;
  double local_cost_ = Usefulness::kNearSource;
  std::vector<Sample> samples_;
  Counts counts_;
};

}  // namespace splaygate::blockcache
