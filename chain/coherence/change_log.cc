#include "chain/coherence/change_log.h"

#include "base/merge_extents.h"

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
  return merged({latest_.end() - static_cast<ptrdiff_t>(version_.change - version.change), latest_.end()});
}

ChangeVersion ChangeLog::last_change_to(Extent range) const {
  ChangeVersion last{version_.log_id, 0};
  for_each_slot(range, [&](size_t slot) { last.change = std::max(last.change, last_change_[slot]); });
  return last;
}

}  // namespace splaygate::chain
