#pragma once

#include <vector>

#include "base/extent.h"
#include "base/slice.h"

namespace splaygate::chain {

// The parts of a volume that a node may hold: one bit for each MiB, wrapping round after 32 GiB. It can
// say yes wrongly, and never no.
class RangeFilter {
 public:
  void add(Extent range) {
    bits_.resize(kBytes);
    any_region(range, [this](size_t byte, uint8_t mask) {
      bits_[byte] |= mask;
      return false;
    });
  }

  // Takes another filter's bytes(). Anything else counts as the whole volume.
  void add_all(Bytes other) {
    if (other.empty()) return;
    if (other.size() != kBytes) return add(kWholeVolume);
    bits_.resize(kBytes);
    for (size_t i = 0; i < kBytes; ++i) bits_[i] |= other[i];
  }

  bool may_hold(Extent range) const {
    return !bits_.empty() &&
           any_region(range, [this](size_t byte, uint8_t mask) { return (bits_[byte] & mask) != 0; });
  }

  void clear() { bits_.clear(); }
  const std::vector<uint8_t>& bytes() const { return bits_; }

  static constexpr uint64_t kRegionBytes = kMiB;

 private:
  static constexpr size_t kBytes = 4096;

  template <class Test>
  static bool any_region(Extent range, Test test) {
    const uint64_t first = range.offset / kRegionBytes;
    const uint64_t end = std::min(round_up(range.end(), kRegionBytes) / kRegionBytes, first + 8 * kBytes);
    for (uint64_t region = first; region < end; ++region) {
      if (test(region / 8 % kBytes, static_cast<uint8_t>(1U << region % 8))) return true;
    }
    return false;
  }

  std::vector<uint8_t> bits_;  // empty while nothing is held
};

}  // namespace splaygate::chain
