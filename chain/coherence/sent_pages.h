#pragma once

#include <bitset>
#include <optional>

#include "base/hash.h"
#include "blockcache/prefetch/recent_table.h"
#include "chain/protocol/messages.h"
#include "chain/protocol/range_filter.h"

namespace splaygate::chain {

// Which 4 KiB pages this node's children have been sent, so that none is pushed twice. It refines their
// RangeFilters, for the regions that were used last. Nothing but traffic depends on it.
class SentPages {
 public:
  static constexpr uint64_t kPageBytes = 4 * kKiB;

  // Before `range` is added to `held`. `holder` names one run of a child, and a volume.
  void note(uint64_t holder, const RangeFilter& held, Extent range) {
    if (!regions_) regions_.emplace(kRegions);
    while (!range.empty()) {
      const Extent part = range.first(kRegionBytes - range.offset % kRegionBytes);
      range = range.from(part.end());
      const uint64_t hash = hash_of(holder, part.offset);
      Region* found = find(hash);
      // Then nobody knows which of its other pages the child has.
      if (found == nullptr && held.may_hold(part)) continue;
      Region& region =
          found != nullptr ? regions_->use(hash, *found) : regions_->add(hash, {blockcache::tag_of(hash)});
      for (uint64_t at = round_up(part.offset, kPageBytes); at < part.end(); at += kPageBytes)
        region.pages.set(page_of(at));
    }
  }

  // Of the 4 KiB from `offset` on. A page is known by its first byte, so this is exact for a file system's
  // blocks wherever its partition begins.
  Pull::Holding holding(uint64_t holder, const RangeFilter& held, uint64_t offset) {
    offset = round_up(offset, kPageBytes);
    if (!held.may_hold({offset, 1})) return Pull::Holding::kLacks;
    const Region* region = regions_ ? find(hash_of(holder, offset)) : nullptr;
    if (region == nullptr) return Pull::Holding::kUnknown;
    return region->pages.test(page_of(offset)) ? Pull::Holding::kHas : Pull::Holding::kLacks;
  }

 private:
  static constexpr uint64_t kRegionBytes = RangeFilter::kRegionBytes;
  static constexpr size_t kRegions = 16'384;

  struct Region {
    uint32_t tag = 0;
    std::bitset<kRegionBytes / kPageBytes> pages{};
  };

  static uint64_t hash_of(uint64_t holder, uint64_t offset) { return mix(holder + offset / kRegionBytes); }
  static size_t page_of(uint64_t offset) { return offset % kRegionBytes / kPageBytes; }
  Region* find(uint64_t hash) {
    return regions_->find(hash,
                          [hash](const Region& region) { return region.tag == blockcache::tag_of(hash); });
  }

  std::optional<blockcache::RecentTable<Region, 8>> regions_;  // once there is a child
};

}  // namespace splaygate::chain
