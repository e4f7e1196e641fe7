#pragma once

#include <span>
#include <vector>

#include "base/extent.h"

namespace splaygate {

// Fills the shortest gaps between `runs`, which are in order and apart, until at most `limit` are left.
void coarsen(std::vector<Extent>& runs, size_t limit);

// A set of bytes, in bounded memory. When it has too many runs it gains the shortest gaps between them, so it
// may hold more than was added, and never less.
class RangeSet {
 public:
  explicit RangeSet(size_t max_runs = 16'384) : max_runs_(max_runs) {}

  void add(Extent range);
  // Right after the call, none of `range` is in it.
  void remove(Extent range);
  void clear() { runs_ = std::vector<Extent>(); }

  bool empty() const { return runs_.empty(); }
  bool overlaps(Extent range) const { return !empty() && !first_in(range).empty(); }
  // The lowest part of `range` that is in it. Empty if there is none.
  Extent first_in(Extent range) const;
  uint64_t bytes_in(Extent range) const;
  // In order.
  std::span<const Extent> runs() const { return runs_; }

 private:
  void make_room();

  std::vector<Extent> runs_;
  size_t max_runs_;
};

}  // namespace splaygate
