#include "blockcache/index.h"

#include <bit>
#include <boost/container/static_vector.hpp>

namespace splaygate::blockcache {
namespace {

constexpr uint64_t kArenaBytesPerTree = 32 * kKiB;

}  // namespace

Index::Index(uint64_t arena_bytes)
    : trees_(std::bit_ceil(std::max<uint64_t>(2, arena_bytes / kArenaBytesPerTree))),
      hash_shift_(64 - std::countr_zero(trees_.size())) {}

void Index::erase(Block& block) {
  Tree& tree = tree_of(block.last_key());
  tree.erase(tree.iterator_to(block));
}

Block* Index::first_overlapping(VolumeId volume, Extent range) {
  if (range.empty()) return nullptr;
  const Key end = key_of(volume, range.end());
  // A block that starts inside the range can end this far past it.
  const Key limit = end + kMaxBlockUnits - 1;
  for (Key key = key_of(volume, range.offset); key < limit;) {
    const Key next_region = round_down(key, kRegionUnits) + kRegionUnits;
    Tree& tree = tree_of(key);
    // Splaying the root would change nothing, but touch its children.
    if (key < end && !tree.empty() && key - tree.root()->key < tree.root()->units) return &*tree.root();
    const auto found = tree.lower_bound(key);
    if (found != tree.end() && found->last_key() < next_region) return found->key < end ? &*found : nullptr;
    key = next_region;
  }
  return nullptr;
}

Index::Batch Index::peek(VolumeId volume, std::span<const uint64_t> offsets) const {
  struct Descent {
    Tree::const_iterator at;
    Key key = 0;
    size_t number = 0;
  };
  const auto load = [](const Block& block) {
    __builtin_prefetch(&block, 1);
    __builtin_prefetch(&block.key, 1);
    __builtin_prefetch(&block.units, 1);
  };
  for (const uint64_t offset : offsets) {
    const auto* tree = reinterpret_cast<const char*>(&trees_[place_of(key_of(volume, offset))]);
    __builtin_prefetch(tree, 1);
    __builtin_prefetch(tree + sizeof(Tree) - 1, 1);
  }

  boost::container::static_vector<Descent, kMaxBatch> descents;
  for (size_t i = 0; i < offsets.size(); ++i) {
    const Key key = key_of(volume, offsets[i]);
    const Tree& tree = trees_[place_of(key)];
    if (tree.empty()) continue;
    load(*descents.emplace_back(Descent{tree.root(), key, i}).at);
  }

  Batch found{};
  while (!descents.empty()) {
    size_t going_on = 0;
    for (Descent descent : descents) {
      const Block& block = *descent.at;
      if (descent.key - block.key < block.units) {
        found[descent.number] = &block;
        continue;
      }
      if (!(descent.key < block.key ? descent.at.go_left() : descent.at.go_right())) continue;
      load(*descent.at);
      descents[going_on++] = descent;
    }
    descents.resize(going_on);
  }
  return found;
}

}  // namespace splaygate::blockcache
