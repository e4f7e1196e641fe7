#pragma once

#include <absl/container/btree_set.h>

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
  // The most by which the numbers of its records may differ.
  static constexpr uint64_t kMaxSpan = (1 << 28) - 1;
  // With the tree's nodes half full, which is the least.
  static constexpr uint64_t kBytesPerRun = 27;

  // `range` is that of a record, or a part of it.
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
  struct [[gnu::packed]] Run {
    Extent extent() const { return {uint64_t{start} * kRangeUnitBytes, uint64_t{units} * kRangeUnitBytes}; }

    uint64_t start : 47;
    uint64_t units : 21;
    uint64_t record : 28;  // its low bits
  };
  // By their ends.
  struct Order {
    using is_transparent = void;
    static uint64_t key_of(const Run& run) { return run.extent().end(); }
    static uint64_t key_of(uint64_t offset) { return offset; }
    bool operator()(const auto& a, const auto& b) const { return key_of(a) < key_of(b); }
  };

  void insert(Extent range, Sequence record);
  Sequence record_of(const Run& run) const { return newest_ - ((newest_ - run.record) & kMaxSpan); }

  absl::btree_set<Run, Order> runs_;
  Sequence newest_ = 0;
};

}  // namespace splaygate::journal
