#pragma once

#include "blockcache/block.h"
#include "blockcache/zeroed_array.h"

namespace splaygate::blockcache {

// Finds the lowest gap of a given size in one descent.
//
// Gaps are at least one block apart, so no two start in the same 2 KiB cell of the arena. A tournament
// tree over the cells holds the largest adj_free below each node, capped at the largest block.
class GapIndex {
 public:
  explicit GapIndex(uint32_t arena_units);

  // Records, or forgets, the gap to the right of `owner`.
  void add(Block& owner);
  void remove(const Block& owner);

  // The block to the left of the lowest gap of at least `units`, or null.
  Block* first_fit(uint32_t units) const;
  uint32_t largest() const { return largest_[1]; }

 private:
  void set(size_t cell, uint8_t units);

  size_t leaves_;
  ZeroedArray<Block*> owners_;
  ZeroedArray<uint8_t> largest_;  // node n has the children 2n and 2n + 1
};

}  // namespace splaygate::blockcache
