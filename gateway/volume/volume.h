#pragma once

#include <memory>

#include "gateway/volume/memory_cache.h"
#include "gateway/volume/meter.h"
#include "gateway/volume/write_mode.h"
#include "gateway/volume/write_order.h"

namespace splaygate::volume {

// The stages between a LUN and its origin:  meter, write order, memory cache, meter.
class Volume : Immovable {
 public:
  Volume(Scheduler& scheduler, blockcache::Cache& cache, Device& origin, WriteMode mode)
      : origin_meter_(scheduler, origin),
        memory_(mode == WriteMode::kPassThrough
                    ? nullptr
                    : std::make_unique<MemoryCache>(scheduler, cache, origin_meter_,
                                                    mode == WriteMode::kWriteThrough)),
        order_(scheduler, memory_ ? static_cast<Device&>(*memory_) : origin_meter_),
        front_meter_(scheduler, order_) {}

  Device& device() { return front_meter_; }

  const Meter::Counts& served() const { return front_meter_.counts(); }
  const Meter::Counts& sent_to_origin() const { return origin_meter_.counts(); }
  MemoryCache::Counts memory() const {
    return memory_ ? memory_->counts() : MemoryCache::Counts{.misses = served().reads.requests};
  }

 private:
  Meter origin_meter_;
  std::unique_ptr<MemoryCache> memory_;
  WriteOrder order_;
  Meter front_meter_;
};

}  // namespace splaygate::volume
