#pragma once

#include <deque>
#include <map>
#include <vector>

#include "base/block/device.h"
#include "base/budget.h"

namespace splaygate {

// The changes that an origin, or a home, has acknowledged and may hold in a volatile cache only. It keeps
// just the newest change to each sector, so they can be sent again in any order, and never undo a later FUA
// write.
class Unflushed {
 public:
  // Counts changes. A flush covers those up to the mark at which it was sent.
  using Mark = uint64_t;

  // `memory` is held until the change is forgotten.
  void add(const WriteOp& change, Grant memory);
  // A durable change has replaced whatever was kept for `range`.
  void supersede(Extent range);
  // Returns the ranges that were still kept.
  std::vector<Extent> forget_up_to(Mark mark);
  // For a flush that does not cover the changes up to `after`. The memory stays held until one does.
  void forget_between(Mark after, Mark up_to);

  bool overlaps(Extent range) const;
  Mark mark() const { return mark_; }
  bool empty() const { return memory_.empty(); }
  std::vector<WriteOp> changes() const;
  // The parts inside `range` of those up to `mark`, by offset.
  std::vector<WriteOp> changes_in(Extent range, Mark mark) const;

 private:
  struct Entry {
    WriteOp change;
    Mark mark = 0;
  };

  Mark mark_ = 0;
  std::map<uint64_t, Entry> by_offset_;
  std::deque<Grant> memory_;  // one for each of the newest marks
};

}  // namespace splaygate
