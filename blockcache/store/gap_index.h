#pragma once

#include "base/zeroed_array.h"
#include "blockcache/policy/block.h"

namespace splaygate::blockcache {

// Finds the lowest gap of a given size in one descent.
//
// Gaps are at least one block apart, so no two start in the same 2 KiB cell of the arena. A tournament
// tree over the cells holds the largest adj_free below each node, capped at the largest block.
class GapIndex {
 public:
  GapIndex(uint32_t arena_units, uint32_t ceiling_units);

  // Records, or forgets, the gap to the right of `owner`.
  void add(Block& owner);
  void remove(const Block& owner);

  // The block to the left of the lowest gap of at least `units`, or null.
  Block* first_fit(uint32_t units) const;
  uint32_t largest() const { return largest_[leaves_]; }

  // Takes the memory for a larger arena.
  void extend(uint32_t arena_units);
  // The arena ends here from now on. No recorded gap starts beyond.
  void cover(uint32_t arena_units);
  // Gives the kernel the unused memory in this window of each table's bytes.
  void discard(Extent window);

 private:
  void set(size_t cell, uint8_t units);

  size_t cells_;
  size_t leaves_;
  ZeroedArray<Block*> owners_;
  // The nodes are numbered from left to right, so the tree of a smaller arena is a prefix. Cell c has the
  // leaf 2c + 1, and the root is `leaves_`.
  ZeroedArray<uint8_t> largest_;
};

}  // namespace splaygate::blockcache
