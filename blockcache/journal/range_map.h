#pragma once

#include <map>

#include "blockcache/journal/format.h"

namespace splaygate::journal {

// A part of a volume, and the record that has its contents.
struct DirtyRun {
  Extent extent;
  Sequence record = 0;
};

// Which record is the newest for each byte. Looking allocates nothing.
class RangeMap {
 public:
  void assign(Extent range, Sequence record);
  // Removes what `record` still has of `range`.
  void erase(Extent range, Sequence record);
  void clear() { runs_.clear(); }

  bool empty() const { return runs_.empty(); }
  size_t size() const { return runs_.size(); }
  bool overlaps(Extent range) const { return first_in(range).has_value(); }

  // Pieces are cut to `range`, and come in the order of their offsets.
  std::optional<DirtyRun> first_in(Extent range) const;
  std::vector<DirtyRun> pieces_in(Extent range) const;

 private:
  struct Run {
    uint64_t end;
    Sequence record;
  };
  using Runs = std::map<uint64_t, Run>;

  Runs::const_iterator first_ending_after(uint64_t offset) const;
  void split_at(uint64_t offset);

  Runs runs_;
};

}  // namespace splaygate::journal
