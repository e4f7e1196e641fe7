#pragma once

#include <array>
#include <boost/intrusive/splay_set.hpp>
#include <span>

#include "base/mapping.h"
#include "blockcache/policy/block.h"

namespace splaygate::blockcache {

// Finds blocks by volume and offset. Each region of a volume hashes to one of many splay
// trees. A block is filed under its last unit, so the first block at or past an offset is one descent.
class Index {
 public:
  static constexpr uint64_t kRegionBytes = 32 * kKiB;

  static constexpr size_t kMaxBatch = 128;
  using Batch = std::array<const Block*, kMaxBatch>;

  explicit Index(uint64_t arena_bytes, uint64_t ceiling_bytes = 0);

  // `block` must overlap no other, and keep its key and length until it is erased.
  void insert(Block& block) {
    vacant_ = {};
    tree_of(block.last_key()).insert(block);
  }
  void erase(Block& block);

  // The lowest block that overlaps `range`, or null. Takes one descent per region that it crosses.
  Block* first_overlapping(VolumeId volume, Extent range);

  // The block at each offset, without splaying. The descents go side by side, so that their waits for memory
  // overlap. It finds null for a block that reaches into the next region.
  Batch peek(VolumeId volume, std::span<const uint64_t> offsets) const;

  // Takes the memory for a larger arena.
  void extend(uint64_t arena_bytes);
  // Splits one tree or joins two. False if their number suits the arena already.
  bool refile_towards(uint64_t arena_bytes);
  // Gives the kernel the unused memory in this window of the table's bytes.
  void discard(Extent window);

 private:
  static constexpr Key kRegionUnits = kRegionBytes / kUnitBytes;

  struct ByLastUnit {
    using type = Key;
    Key operator()(const Block& block) const { return block.last_key(); }
  };
  using Tree = boost::intrusive::splay_multiset<Block, boost::intrusive::base_hook<TreeHook>,
                                                boost::intrusive::key_of_value<ByLastUnit>,
                                                boost::intrusive::constant_time_size<false>>;

  size_t place_of(Key key) const {
    const size_t place = (key / kRegionUnits * 0x9e3779b97f4a7c15) >> hash_shift_;
    if (place < joined_below_) [[unlikely]]
      return place / 2;
    return place;
  }
  Tree& tree_of(Key key) { return trees()[place_of(key)]; }
  Tree* trees() const { return reinterpret_cast<Tree*>(table_.data()); }
  size_t places() const { return size_t{1} << (64 - hash_shift_); }

  struct Keys {
    Key from = 0;
    Key to = 0;
  };

  Keys vacant_;  // as the last search found. One miss is looked for by several stages
  Mapping table_;
  int hash_shift_;
  // While the table doubles or halves, each pair of places below this has one tree.
  size_t joined_below_ = 0;
};

}  // namespace splaygate::blockcache
