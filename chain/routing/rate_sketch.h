#pragma once

#include <array>
#include <vector>

#include "base/time.h"
#include "blockcache/policy/block.h"

namespace splaygate::chain {

// How often each 16 KiB of a volume is asked for, cached or not: a count-min sketch whose counts fade. It
// can overestimate, and never grows.
class RateSketch {
 public:
  // `counters` is a power of two.
  explicit RateSketch(size_t counters = size_t{1} << 18, Duration half_life = std::chrono::minutes(5));

  void note(blockcache::VolumeId volume, uint64_t offset, Time now);
  // Requests per second.
  double rate(blockcache::VolumeId volume, uint64_t offset, Time now) const;
  // What one request adds to a rate.
  double rate_of_one_request() const;

 private:
  // Each fades when it is next used, so no sweep is needed.
  struct Counter {
    float count = 0;
    float as_of = 0;  // in half-lives
  };

  float age_of(Time now) const;
  float count_at(size_t slot, float age) const;
  std::array<size_t, 2> slots_of(blockcache::VolumeId volume, uint64_t offset) const;

  std::vector<Counter> counters_;
  Duration half_life_;
};

}  // namespace splaygate::chain
