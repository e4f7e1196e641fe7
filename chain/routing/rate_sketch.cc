#include "chain/routing/rate_sketch.h"

#include <cmath>
#include <numbers>

#include "base/hash.h"

namespace splaygate::chain {

RateSketch::RateSketch(size_t counters, Duration half_life) : counters_(counters), half_life_(half_life) {}

// Only counters at the minimum are raised, which keeps collisions from adding up.
void RateSketch::note(blockcache::VolumeId volume, uint64_t offset, Time now) {
  const float age = age_of(now);
  const auto slots = slots_of(volume, offset);
  const float raised = std::min(count_at(slots[0], age), count_at(slots[1], age)) + 1;
  for (const size_t slot : slots) counters_[slot] = {std::max(count_at(slot, age), raised), age};
}

double RateSketch::rate(blockcache::VolumeId volume, uint64_t offset, Time now) const {
  const float age = age_of(now);
  const auto slots = slots_of(volume, offset);
  return std::min(count_at(slots[0], age), count_at(slots[1], age)) * rate_of_one_request();
}

double RateSketch::rate_of_one_request() const { return std::numbers::ln2 / seconds_of(half_life_); }

float RateSketch::age_of(Time now) const {
  return static_cast<float>(seconds_of(now.time_since_epoch()) / seconds_of(half_life_));
}

float RateSketch::count_at(size_t slot, float age) const {
  return counters_[slot].count * std::exp2(counters_[slot].as_of - age);
}

std::array<size_t, 2> RateSketch::slots_of(blockcache::VolumeId volume, uint64_t offset) const {
  const uint64_t hash = mix(blockcache::key_of(volume, round_down(offset, blockcache::kMaxBlockBytes)));
  return {hash & (counters_.size() - 1), (hash >> 32) & (counters_.size() - 1)};
}

}  // namespace splaygate::chain
