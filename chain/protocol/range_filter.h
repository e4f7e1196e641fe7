#pragma once

#include <bit>
#include <utility>
#include <vector>

#include "base/extent.h"
#include "base/slice.h"

namespace splaygate::chain {

// The parts of a volume that a node may hold: one bit for each MiB, or once it is folded for several,
// wrapping round after 32 GiB. It can say yes wrongly, and never no.
class RangeFilter {
 public:
  static constexpr uint64_t kRegionBytes = kMiB;

  void add(Extent range) {
    bits_.resize(size_);
    any_region(range, [this](size_t byte, uint8_t mask) {
      bits_[byte] |= mask;
      return false;
    });
  }

  // Takes the bytes() of a filter that is not folded. Anything else counts as the whole volume.
  void add_all(Bytes other) {
    if (other.empty()) return;
    if (other.size() != kFullSize) return add(kWholeVolume);
    merge(other);
  }

  bool may_hold(Extent range) const {
    return !bits_.empty() &&
           any_region(range, [this](size_t byte, uint8_t mask) { return (bits_[byte] & mask) != 0; });
  }

  // Makes it coarse enough for `size` bytes, a power of two, or for one.
  void fold_to(size_t size) {
    if (size >= size_) return;
    size_ = std::max<size_t>(size, 1);
    const std::vector<uint8_t> finer = std::exchange(bits_, std::vector<uint8_t>());
    if (!finer.empty()) merge(finer);
  }

  void clear() { bits_.clear(); }
  const std::vector<uint8_t>& bytes() const { return bits_; }
  // The most that bytes() can have.
  size_t size() const { return size_; }
  uint64_t grain_bytes() const { return kRegionBytes * (kFullSize / size_); }

 private:
  static constexpr size_t kFullSize = 4096;

  void merge(Bytes finer) {
    bits_.resize(size_);
    const int folds = std::countr_zero(finer.size() / size_);
    for (size_t byte = 0; byte < finer.size(); ++byte) {
      for (unsigned set = finer[byte]; set != 0; set &= set - 1) {
        const size_t region = (8 * byte + static_cast<size_t>(std::countr_zero(set))) >> folds;
        bits_[region / 8] |= static_cast<uint8_t>(1U << region % 8);
      }
    }
  }

  template <class Test>
  bool any_region(Extent range, Test test) const {
    const uint64_t grain = grain_bytes();
    const uint64_t first = range.offset / grain;
    const uint64_t end = std::min(round_up(range.end(), grain) / grain, first + 8 * size_);
    for (uint64_t region = first; region < end; ++region) {
      if (test(region / 8 & (size_ - 1), static_cast<uint8_t>(1U << region % 8))) return true;
    }
    return false;
  }

  std::vector<uint8_t> bits_;  // empty while nothing is held
  size_t size_ = kFullSize;
};

}  // namespace splaygate::chain
