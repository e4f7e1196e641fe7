#include "base/block/unflushed.h"

namespace splaygate {

void Unflushed::add(const WriteOp& change, Grant memory) {
  supersede(change.extent);
  by_offset_.emplace(change.extent.offset, Entry{change, ++mark_});
  memory_.push_back(std::move(memory));
}

void Unflushed::supersede(Extent range) {
  auto at = by_offset_.lower_bound(range.offset);
  if (at != by_offset_.begin() && std::prev(at)->second.change.extent.overlaps(range)) --at;
  while (at != by_offset_.end() && at->first < range.end()) {
    const Entry old = std::move(at->second);
    at = by_offset_.erase(at);
    const Extent whole = old.change.extent;
    for (const Extent rest : {Extent::between(whole.offset, range.offset), whole.from(range.end())}) {
      if (!rest.empty()) by_offset_.emplace(rest.offset, Entry{old.change.part(rest), old.mark});
    }
  }
}

std::vector<Extent> Unflushed::forget_up_to(Mark mark) {
  std::vector<Extent> forgotten;
  std::erase_if(by_offset_, [&](const auto& item) {
    if (item.second.mark > mark) return false;
    forgotten.push_back(item.second.change.extent);
    return true;
  });
  while (memory_.size() > mark_ - mark) memory_.pop_front();
  return forgotten;
}

void Unflushed::forget_between(Mark after, Mark up_to) {
  std::erase_if(by_offset_,
                [&](const auto& item) { return item.second.mark > after && item.second.mark <= up_to; });
}

bool Unflushed::overlaps(Extent range) const {
  const auto after = by_offset_.lower_bound(range.end());
  return after != by_offset_.begin() && std::prev(after)->second.change.extent.overlaps(range);
}

std::vector<WriteOp> Unflushed::changes() const {
  std::vector<WriteOp> all;
  all.reserve(by_offset_.size());
  for (const auto& item : by_offset_) all.push_back(item.second.change);
  return all;
}

std::vector<WriteOp> Unflushed::changes_in(Extent range, Mark mark) const {
  std::vector<WriteOp> found;
  auto at = by_offset_.lower_bound(range.offset);
  if (at != by_offset_.begin()) --at;
  for (; at != by_offset_.end() && at->first < range.end(); ++at) {
    const Extent inside = at->second.change.extent.intersect(range);
    if (at->second.mark <= mark && !inside.empty()) found.push_back(at->second.change.part(inside));
  }
  return found;
}

}  // namespace splaygate
