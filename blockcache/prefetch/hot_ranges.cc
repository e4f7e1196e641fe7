#include "blockcache/prefetch/hot_ranges.h"

#include "base/hash.h"

namespace splaygate::blockcache {

void HotRanges::note(Extent read) {
  const uint64_t range = read.offset / kRangeBytes;
  const bool same_pass =
      !last_read_.empty() && read.offset == last_read_.end() && range == last_read_.offset / kRangeBytes;
  last_read_ = read;
  if (same_pass) return;
  count(range);
  if (++counted_ % kReadsPerHalving != 0) return;
  for (auto& set : sets_) {
    for (Slot& slot : set) slot.reads = (slot.reads / 2U) & kMaxReads;
  }
}

// A newcomer wears down the coldest of its set, so ranges that are read once only displace each other.
void HotRanges::count(uint64_t range) {
  auto& set = sets_[mix(range) % sets_.size()];
  Slot* coldest = set.data();
  for (Slot& slot : set) {
    if (slot.range == range) {
      ++slot.reads;
      return;
    }
    coldest = slot.reads < coldest->reads ? &slot : coldest;
  }
  if (coldest->reads > 1) {
    --coldest->reads;
  } else {
    *coldest = {.range = range & (kMaxVolumeBytes / kRangeBytes - 1), .reads = 1};
  }
}

std::vector<HotRanges::Range> HotRanges::hottest(size_t at_most) const {
  std::vector<Range> ranges;
  for (const auto& set : sets_) {
    for (const Slot& slot : set) {
      if (slot.reads > 0) ranges.push_back({{slot.range * kRangeBytes, kRangeBytes}, slot.reads});
    }
  }
  std::sort(ranges.begin(), ranges.end(), [](const Range& a, const Range& b) {
    return a.reads != b.reads ? a.reads > b.reads : a.extent.offset < b.extent.offset;
  });
  ranges.resize(std::min(ranges.size(), at_most));
  return ranges;
}

}  // namespace splaygate::blockcache
