#pragma once

#include <boost/intrusive/list.hpp>

#include "base/immovable.h"
#include "blockcache/policy/block.h"
#include "blockcache/store/gap_index.h"

namespace splaygate::blockcache {

// Accounts for the arena: its blocks in address order, each with the gap to its right. It never evicts.
//
// A gap is named by its owner, the block on its left. An empty block at the arena's start owns the first.
class Space : Immovable {
 public:
  using List = boost::intrusive::list<Block, boost::intrusive::base_hook<AddressHook>>;

  Space(uint32_t arena_units, uint32_t ceiling_units);

  // The owner of the lowest gap of at least `units`, or null.
  Block* first_fit(uint32_t units) const { return gaps_.first_fit(units); }
  // Capped at the largest block.
  uint32_t largest_gap() const { return gaps_.largest(); }
  uint32_t units() const { return units_; }
  uint32_t free_units() const { return free_units_; }

  // Puts `block` at `position`, which with the block's length must lie in the gap of `owner`.
  void place(Block& block, Block& owner, ArenaOffset position);
  // Joins the block's space with the gaps on both sides. Returns the owner of the result.
  Block& release(Block& block);

  // The blocks that bound the gap of `owner`. Null at an end of the arena.
  Block* left_of_gap(Block& owner) { return &owner == &start_ ? nullptr : &owner; }
  Block* right_of_gap(Block& owner);
  Block* first_block() { return right_of_gap(start_); }

  // Starts with the empty block.
  const List& blocks() const { return blocks_; }

  // Takes the memory for a larger arena.
  void extend(uint32_t arena_units) { gaps_.extend(arena_units); }
  // The end stops at a block that it would cut.
  void move_end_towards(uint32_t arena_units);
  Block& last_block() { return blocks_.back(); }
  // Moves the end to before the last block, which stays where it is. It comes back if the end passes it
  // again.
  void strand_last_block();
  // In address order.
  const List& stranded() const { return stranded_; }
  bool is_stranded(const Block& block) const { return block.position >= ArenaOffset{units_}; }
  void release_stranded(Block& block) { stranded_.erase(List::s_iterator_to(block)); }
  // Gives the kernel the unused memory in this window of each table's bytes.
  void discard(Extent window) { gaps_.discard(window); }

 private:
  void set_end(ArenaOffset end);
  void set_gap(Block& owner, uint32_t units);

  Block start_;
  List blocks_;
  List stranded_;
  GapIndex gaps_;
  uint32_t units_;
  uint32_t free_units_;
};

}  // namespace splaygate::blockcache
