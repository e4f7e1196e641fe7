#pragma once

#include "blockcache/caching.h"
#include "blockcache/hot_ranges.h"
#include "gateway/volume/memory.h"

namespace splaygate::volume {

struct PrefetchOptions {
  blockcache::PrefetchMode mode = blockcache::PrefetchMode::kAuto;
  uint8_t priority = 0;
};

// Shows every read to the predictors and the table of hot ranges, and follows the advice.
class Prefetch final : public Stage {
 public:
  // `caching` is the cache at or below `next`. Without one, nothing is prefetched.
  Prefetch(Scheduler& scheduler, Memory& memory, Device& next, blockcache::Caching* caching,
           PrefetchOptions options);

  bool try_read(Reading reading, SliceList& out) override;
  void anticipate(std::span<const uint64_t> offsets) override;
  Task<Status> read(Reading reading, SliceList& out) override;

  Task<Status> warm(Extent range, bool in_background) override;

  const blockcache::HotRanges& hot_ranges() const { return hot_ranges_; }

 private:
  bool observe(Reading reading, blockcache::Outcome outcome);

  Scheduler& scheduler_;
  Memory& memory_;
  blockcache::Caching* caching_;
  blockcache::VolumeId volume_;
  PrefetchOptions options_;
  blockcache::HotRanges hot_ranges_;
};

}  // namespace splaygate::volume
