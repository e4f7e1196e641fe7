#include "blockcache/journal/range_map.h"

namespace splaygate::journal {

void RangeMap::assign(Extent range, Sequence record) {
  split_at(range.offset);
  split_at(range.end());
  const auto after = runs_.erase(runs_.lower_bound(range.offset), runs_.lower_bound(range.end()));
  runs_.emplace_hint(after, range.offset, Run{range.end(), record});
}

void RangeMap::erase(Extent range, Sequence record) {
  for (auto at = runs_.lower_bound(range.offset); at != runs_.end() && at->first < range.end();)
    at = at->second.record == record ? runs_.erase(at) : std::next(at);
}

std::optional<DirtyRun> RangeMap::first_in(Extent range) const {
  const auto at = first_ending_after(range.offset);
  if (at == runs_.end() || at->first >= range.end()) return std::nullopt;
  return DirtyRun{range.intersect(Extent::between(at->first, at->second.end)), at->second.record};
}

std::vector<DirtyRun> RangeMap::pieces_in(Extent range) const {
  std::vector<DirtyRun> pieces;
  for (auto at = first_ending_after(range.offset); at != runs_.end() && at->first < range.end(); ++at)
    pieces.push_back({range.intersect(Extent::between(at->first, at->second.end)), at->second.record});
  return pieces;
}

RangeMap::Runs::const_iterator RangeMap::first_ending_after(uint64_t offset) const {
  const auto after = runs_.upper_bound(offset);
  return after != runs_.begin() && std::prev(after)->second.end > offset ? std::prev(after) : after;
}

void RangeMap::split_at(uint64_t offset) {
  const auto after = runs_.lower_bound(offset);
  if (after == runs_.begin()) return;
  Run& run = std::prev(after)->second;
  if (run.end <= offset) return;
  runs_.emplace_hint(after, offset, run);
  run.end = offset;
}

}  // namespace splaygate::journal
