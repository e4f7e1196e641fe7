#include "tools/splaylayout/map/sent_ranges.h"

#include <algorithm>
#include <vector>

namespace splaygate::layout {

Extent SentRanges::first_gap(Extent range) const {
  for (auto at = by_end_.upper_bound(range.offset); at != by_end_.end() && !range.empty(); ++at) {
    if (at->second.offset > range.offset) return range.first(at->second.offset - range.offset);
    range = range.from(at->first);
  }
  return range;
}

void SentRanges::add(Extent range, Instant now) {
  if (range.empty()) return;
  erase(range);
  if (by_end_.size() >= kMaxRanges) forget_older_half();
  const auto before = by_end_.find(range.offset);
  if (before != by_end_.end() && before->second.time == now) {
    range = Extent::between(before->second.offset, range.end());
    by_end_.erase(before);
  }
  by_end_[range.end()] = {range.offset, now};
}

void SentRanges::erase(Extent range) {
  if (range.empty()) return;
  auto at = by_end_.upper_bound(range.offset);
  if (at == by_end_.end()) return;
  const Sent first = at->second;
  while (at != by_end_.end() && at->first <= range.end()) at = by_end_.erase(at);
  if (at != by_end_.end()) at->second.offset = std::max(at->second.offset, range.end());
  if (first.offset < range.offset && by_end_.size() <= kMaxRanges) by_end_[range.offset] = first;
}

bool SentRanges::was_sent_before(Extent range, Instant time) const {
  for (auto at = by_end_.upper_bound(range.offset); !range.empty(); ++at) {
    if (at == by_end_.end() || at->second.offset > range.offset || at->second.time >= time) return false;
    range = range.from(at->first);
  }
  return true;
}

void SentRanges::forget_before(Instant time) {
  absl::erase_if(by_end_, [&](const auto& row) { return row.second.time < time; });
}

void SentRanges::forget_older_half() {
  std::vector<Instant> times;
  times.reserve(by_end_.size());
  for (const auto& row : by_end_) times.push_back(row.second.time);
  const auto middle = times.begin() + std::ssize(times) / 2;
  std::ranges::nth_element(times, middle);
  forget_before(*middle + Instant::duration(1));
}

}  // namespace splaygate::layout
