#include "blockcache/journal/range_map.h"

#include "base/check.h"

namespace splaygate::journal {

void RangeMap::assign(Extent range, Sequence record) {
  newest_ = runs_.empty() ? record : std::max(newest_, record);
  for (auto at = runs_.upper_bound(range.offset); at != runs_.end() && at->extent().offset < range.end();) {
    const Run old = *at;
    at = runs_.erase(at);
    if (range.contains(old.extent())) continue;
    insert(Extent::between(old.extent().offset, range.offset), old.record);
    insert(old.extent().from(range.end()), old.record);
    at = runs_.upper_bound(range.offset);
  }
  insert(range, record);
}

void RangeMap::insert(Extent range, Sequence record) {
  constexpr uint64_t kStartMask = kMaxVolumeBytes / kRangeUnitBytes - 1;
  constexpr uint64_t kUnitsMask = 2 * kMaxDiscardBytes / kRangeUnitBytes - 1;
  if (range.empty()) return;
  const Run run{(range.offset / kRangeUnitBytes) & kStartMask, (range.length / kRangeUnitBytes) & kUnitsMask,
                record & kMaxSpan};
  SG_CHECK(run.extent() == range);
  runs_.insert(run);
}

void RangeMap::erase(Extent range, Sequence record) {
  for (auto at = runs_.upper_bound(range.offset); at != runs_.end() && at->extent().offset < range.end();)
    at = record_of(*at) == record ? runs_.erase(at) : std::next(at);
}

std::optional<DirtyRun> RangeMap::first_in(Extent range) const {
  const auto at = runs_.upper_bound(range.offset);
  if (at == runs_.end() || at->extent().offset >= range.end()) return std::nullopt;
  return DirtyRun{range.intersect(at->extent()), record_of(*at)};
}

std::vector<DirtyRun> RangeMap::pieces_in(Extent range) const {
  std::vector<DirtyRun> pieces;
  for (auto at = runs_.upper_bound(range.offset); at != runs_.end() && at->extent().offset < range.end();
       ++at)
    pieces.push_back({range.intersect(at->extent()), record_of(*at)});
  return pieces;
}

}  // namespace splaygate::journal
