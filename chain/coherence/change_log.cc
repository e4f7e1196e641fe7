#include "chain/coherence/change_log.h"

namespace splaygate::chain {

template <class Visit>
void ChangeLog::for_each_slot(Extent range, Visit visit) const {
  constexpr uint64_t kRegionBytes = 64 * kKiB;
  const uint64_t first = range.offset / kRegionBytes;
  const uint64_t end =
      std::min(round_up(range.end(), kRegionBytes) / kRegionBytes, first + last_change_.size());
  for (uint64_t region = first; region < end; ++region) visit(region % last_change_.size());
}

ChangeVersion ChangeLog::append(Extent range) {
  ++version_.change;
  latest_.push_back(range);
  if (latest_.size() > capacity_) latest_.pop_front();
  for_each_slot(range, [this](size_t slot) { last_change_[slot] = version_.change; });
  return version_;
}

std::optional<std::vector<Extent>> ChangeLog::changed_since(ChangeVersion version) const {
  if (version.log_id != version_.log_id || version.change > version_.change ||
      version_.change - version.change > latest_.size()) {
    return std::nullopt;
  }
  std::vector<Extent> ranges(latest_.end() - static_cast<ptrdiff_t>(version_.change - version.change),
                             latest_.end());
  std::sort(ranges.begin(), ranges.end(), [](Extent a, Extent b) { return a.offset < b.offset; });
  std::vector<Extent> merged;
  for (const Extent range : ranges) {
    if (merged.empty() || merged.back().end() < range.offset) {
      merged.push_back(range);
    } else {
      merged.back() = Extent::between(merged.back().offset, std::max(merged.back().end(), range.end()));
    }
  }
  return merged;
}

ChangeVersion ChangeLog::last_change_to(Extent range) const {
  ChangeVersion last{version_.log_id, 0};
  for_each_slot(range, [&](size_t slot) { last.change = std::max(last.change, last_change_[slot]); });
  return last;
}

}  // namespace splaygate::chain
