#include "base/range_set.h"

#include <algorithm>

namespace splaygate {

void coarsen(std::vector<Extent>& runs, size_t limit) {
  if (runs.size() <= std::max<size_t>(limit, 1)) return;
  std::vector<uint64_t> gaps;
  for (size_t i = 1; i < runs.size(); ++i) gaps.push_back(runs[i].offset - runs[i - 1].end());
  const size_t surplus = runs.size() - std::max<size_t>(limit, 1);
  std::ranges::sort(gaps);
  const uint64_t longest = gaps[surplus - 1];
  auto longest_to_fill = std::ranges::count(std::span(gaps).first(surplus), longest);

  size_t last = 0;
  for (const Extent run : std::span(runs).subspan(1)) {
    const uint64_t gap = run.offset - runs[last].end();
    if (gap < longest || (gap == longest && longest_to_fill-- > 0)) {
      runs[last] = Extent::between(runs[last].offset, run.end());
    } else {
      runs[++last] = run;
    }
  }
  runs.resize(last + 1);
}

void RangeSet::make_room() {
  if (runs_.size() >= max_runs_) coarsen(runs_, max_runs_ * 3 / 4);
}

void RangeSet::add(Extent range) {
  if (range.empty()) return;
  make_room();
  const auto first = std::ranges::lower_bound(runs_, range.offset, {}, &Extent::end);
  const auto end = std::ranges::upper_bound(runs_, range.end(), {}, &Extent::offset);
  if (first != end)
    range = Extent::between(std::min(range.offset, first->offset), std::max(range.end(), end[-1].end()));
  runs_.insert(runs_.erase(first, end), range);
}

void RangeSet::remove(Extent range) {
  if (!overlaps(range)) return;
  make_room();
  const auto first = std::ranges::upper_bound(runs_, range.offset, {}, &Extent::end);
  const auto end = std::ranges::lower_bound(runs_, range.end(), {}, &Extent::offset);
  const Extent head = Extent::between(first->offset, range.offset);
  const Extent tail = end[-1].from(range.end());
  auto at = runs_.erase(first, end);
  if (!tail.empty()) at = runs_.insert(at, tail);
  if (!head.empty()) runs_.insert(at, head);
  if (runs_.empty()) clear();
}

Extent RangeSet::first_in(Extent range) const {
  const auto found = std::ranges::upper_bound(runs_, range.offset, {}, &Extent::end);
  return found != runs_.end() && found->overlaps(range) ? found->intersect(range) : Extent();
}

uint64_t RangeSet::bytes_in(Extent range) const {
  uint64_t bytes = 0;
  for (const Extent run : runs_) bytes += run.intersect(range).length;
  return bytes;
}

}  // namespace splaygate
