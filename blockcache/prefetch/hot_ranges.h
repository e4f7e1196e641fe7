#pragma once

#include <array>
#include <vector>

#include "base/extent.h"

namespace splaygate::blockcache {

// The most read ranges of one volume, in 4 KiB of memory. Counts are lower bounds, and halve as reads go by.
class HotRanges {
 public:
  static constexpr uint64_t kRangeBytes = kMiB;
  static constexpr size_t kCapacity = 512;
  static constexpr uint32_t kReadsPerHalving = 1 << 20;

  struct Range {
    Extent extent;  // may reach past the end of the disk
    uint64_t reads = 0;
  };

  // Counts for the range in which `read` starts. One sequential pass over a range counts once.
  void note(Extent read);

  // The hottest first.
  std::vector<Range> hottest(size_t at_most = kCapacity) const;

 private:
  static constexpr size_t kWays = 8;
  static constexpr uint32_t kMaxReads = (1 << 28) - 1;

  struct Slot {
    uint64_t range : 36;
    uint64_t reads : 28;
  };
  static_assert(kMaxVolumeBytes / kRangeBytes == uint64_t{1} << 36);

  void count(uint64_t range);

  std::array<std::array<Slot, kWays>, kCapacity / kWays> sets_{};
  Extent last_read_;
  uint32_t counted_ = 0;
};

}  // namespace splaygate::blockcache
