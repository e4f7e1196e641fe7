#pragma once

#include "blockcache/prefetch/hot_ranges.h"
#include "blockcache/volume/caching.h"
#include "blockcache/volume/memory.h"

namespace splaygate::blockcache {

struct PrefetchOptions {
  PrefetchMode mode = PrefetchMode::kAuto;
  uint8_t priority = 0;
};

// Shows every read to the predictors and the table of hot ranges, and follows the advice.
class PrefetchStage final : public Stage {
 public:
  // `caching` is the cache at or below `next`. Without one, nothing is prefetched.
  PrefetchStage(Scheduler& scheduler, Memory& memory, Device& next, Caching* caching,
                PrefetchOptions options);

  bool try_read(ReadRequest request, SliceList& out) override;
  void anticipate(std::span<const uint64_t> offsets) override;
  Task<Status> read(ReadRequest request, SliceList& out) override;

  Task<Status> warm(Extent range, bool in_background) override;

  const HotRanges& hot_ranges() const { return hot_ranges_; }

 private:
  bool observe(ReadRequest request, Outcome outcome);

  Scheduler& scheduler_;
  Memory& memory_;
  Caching* caching_;
  VolumeId volume_;
  PrefetchOptions options_;
  HotRanges hot_ranges_;
};

}  // namespace splaygate::blockcache
