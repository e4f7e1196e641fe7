#pragma once

#include "blockcache/prefetch/prediction.h"
#include "blockcache/prefetch/recent_table.h"

namespace splaygate::blockcache {

// Widens a miss to an aligned window around it, if that is likely to pay.
//
// For every width it counts the reads in each window that would miss without it, for as long as the window
// would have stayed in the cache. So it learns, without fetching anything, how often a window that has had n
// reads gets another. Each region of a volume has odds of its own, which start from the whole volume's.
class Neighbourhood {
 public:
  static constexpr uint64_t kMinWidthBytes = 32 * kKiB;
  static constexpr size_t kWidths = 7;  // each twice the one before
  static constexpr uint64_t kRegionBytes = 256 * kMiB;
  // A window with more reads counts as one with this many.
  static constexpr size_t kMaxReads = 6;

  // Of the recent windows that reached some number of reads, how many had another.
  struct Odds {
    float windows = 0;
    float continued = 0;
  };
  using OddsTable = std::array<std::array<Odds, kMaxReads>, kWidths>;

  // What is known of one volume beside its windows and regions.
  struct History {
    OddsTable odds{};
    std::array<uint64_t, kWidths> widened_bytes{};  // what each width would have fetched
  };

  // The cache that the windows would be in.
  struct Turnover {
    uint64_t stored_bytes = 0;    // so far, but for this volume's windows
    uint64_t lifetime_bytes = 0;  // unread data stays until this much more has been stored
  };

  struct Terms {
    uint64_t miss_bytes = 0;  // what it is worth fetching to save one miss
    uint64_t max_bytes = 0;   // 0 to learn only
  };

  // For a read that missed, or that would have missed without an earlier window.
  void observe(const ObservedRead& read, History& history, Turnover turnover, Terms terms, Advice& advice);

  size_t memory_bytes() const { return windows_.memory_bytes() + regions_.size() * sizeof(Region); }

 private:
  static constexpr size_t kWindows = 32'768;
  static constexpr size_t kRegions = 512;

  struct Window {
    uint32_t tag = 0;
    uint32_t opened : 29 = 0;  // by its width's clock
    uint32_t reads : 3 = 0;
  };

  struct Region {
    uint32_t tag = 0;
    OddsTable odds{};
  };

  Region& region_of(const ObservedRead& read);
  size_t count_read(const ObservedRead& read, size_t width, History& history, Turnover turnover);

  RecentTable<Window, 8> windows_{kWindows};
  std::vector<Region> regions_ = std::vector<Region>(kRegions);
};

}  // namespace splaygate::blockcache
