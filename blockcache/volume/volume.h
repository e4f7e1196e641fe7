#pragma once

#include "blockcache/volume/meter.h"
#include "blockcache/volume/prefetch_stage.h"
#include "blockcache/volume/write_order.h"

namespace splaygate::blockcache {

// The stages between a LUN and whatever holds its data: meter, prefetch, write order.
class Volume : Immovable {
 public:
  // `caching` is the cache in `below`, if there is one.
  Volume(
      Scheduler& scheduler, Memory& memory, Device& below, Caching* caching, PrefetchOptions prefetch,
      Duration timeout, bool sole_writer, Meter::Clock clock = [] { return Duration(); })
      : order_(scheduler, below, timeout, sole_writer),
        prefetch_(scheduler, memory, order_, caching, prefetch),
        meter_(scheduler, prefetch_, clock) {}

  Device& device() { return meter_; }
  const DiskInfo* disk() const { return meter_.disk(); }
  const Meter::Counts& served() const { return meter_.counts(); }
  const HotRanges& hot_ranges() const { return prefetch_.hot_ranges(); }

 private:
  WriteOrder order_;
  PrefetchStage prefetch_;
  Meter meter_;
};

}  // namespace splaygate::blockcache
