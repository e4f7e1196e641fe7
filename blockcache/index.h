#pragma once

#include <array>
#include <boost/intrusive/splay_set.hpp>
#include <span>
#include <vector>

#include "blockcache/block.h"

namespace splaygate::blockcache {

// Finds blocks by volume and offset. Each region of a volume hashes to one of a fixed number of splay
// trees. A block is filed under its last unit, so the first block at or past an offset is one descent.
class Index {
 public:
  static constexpr uint64_t kRegionBytes = 32 * kKiB;

  static constexpr size_t kMaxBatch = 128;
  using Batch = std::array<const Block*, kMaxBatch>;

  explicit Index(uint64_t arena_bytes);

  // `block` must overlap no other, and keep its key and length until it is erased.
  void insert(Block& block) { tree_of(block.last_key()).insert(block); }
  void erase(Block& block);

  // The lowest block that overlaps `range`, or null. Takes one descent per region that it crosses.
  Block* first_overlapping(VolumeId volume, Extent range);

  // The block at each offset, without splaying. The descents go side by side, so that their waits for memory
  // overlap. It finds null for a block that reaches into the next region.
  Batch peek(VolumeId volume, std::span<const uint64_t> offsets) const;

 private:
  static constexpr Key kRegionUnits = kRegionBytes / kUnitBytes;

  struct ByLastUnit {
    using type = Key;
    Key operator()(const Block& block) const { return block.last_key(); }
  };
  using Tree = boost::intrusive::splay_multiset<Block, boost::intrusive::base_hook<TreeHook>,
                                                boost::intrusive::key_of_value<ByLastUnit>,
                                                boost::intrusive::constant_time_size<false>>;

  size_t place_of(Key key) const { return (key / kRegionUnits * 0x9e3779b97f4a7c15) >> hash_shift_; }
  Tree& tree_of(Key key) { return trees_[place_of(key)]; }

  std::vector<Tree> trees_;
  int hash_shift_;
};

}  // namespace splaygate::blockcache
