#pragma once

#include "blockcache/volume/meter.h"
#include "blockcache/volume/prefetch_stage.h"
#include "blockcache/volume/write_order.h"

namespace splaygate::blockcache {

// The stages between a LUN and whatever holds its data: meter, prefetch, write order.
class FrontStages : Immovable {
 public:
  // `cached` is at or under `below`.
  FrontStages(Memory& memory, Device& below, CachedVolume& cached, PrefetchOptions prefetch,
              Meter::Clock clock)
      : order_(cached.scheduler(), below, cached.options().timeout),
        prefetch_(memory, order_, cached, prefetch),
        meter_(cached.scheduler(), prefetch_, clock) {}

  Device& device() { return meter_; }
  const DiskInfo* disk() const { return meter_.disk(); }
  const Meter::Counts& served() const { return meter_.counts(); }
  void set_prefetch_budget(double factor) { prefetch_.set_budget(factor); }
  WriteOrder& order() { return order_; }
  const HotRanges& hot_ranges() const { return prefetch_.hot_ranges(); }

 private:
  WriteOrder order_;
  PrefetchStage prefetch_;
  Meter meter_;
};

}  // namespace splaygate::blockcache
