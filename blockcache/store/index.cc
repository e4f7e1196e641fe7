#include "blockcache/store/index.h"

#include <bit>
#include <boost/container/static_vector.hpp>
#include <memory>

namespace splaygate::blockcache {
namespace {

constexpr uint64_t kArenaBytesPerTree = 32 * kKiB;

size_t trees_for(uint64_t arena_bytes) {
  return std::bit_ceil(std::max<uint64_t>(2, arena_bytes / kArenaBytesPerTree));
}

}  // namespace

Index::Index(uint64_t arena_bytes, uint64_t ceiling_bytes)
    : table_(trees_for(arena_bytes) * sizeof(Tree), trees_for(ceiling_bytes) * sizeof(Tree)),
      hash_shift_(64 - std::countr_zero(trees_for(arena_bytes))) {
  std::uninitialized_default_construct_n(trees(), places());
}

void Index::erase(Block& block) {
  Tree& tree = tree_of(block.last_key());
  tree.erase(tree.iterator_to(block));
}

Block* Index::first_overlapping(VolumeId volume, Extent range) {
  if (range.empty()) return nullptr;
  const Key start = key_of(volume, range.offset);
  const Key end = key_of(volume, range.end());
  if (start >= vacant_.from && end <= vacant_.to) return nullptr;
  // A block that starts inside the range can end this far past it.
  const Key limit = end + kMaxBlockUnits - 1;
  Key key = start;
  while (key < limit) {
    const Key next_region = round_down(key, kRegionUnits) + kRegionUnits;
    Tree& tree = tree_of(key);
    // Splaying the root would change nothing, but touch its children.
    if (key < end && !tree.empty() && key - tree.root()->key < tree.root()->units) return &*tree.root();
    const auto found = tree.lower_bound(key);
    if (found != tree.end() && found->last_key() < next_region) {
      if (found->key < end) return &*found;
      vacant_ = {start, found->key};
      return nullptr;
    }
    key = next_region;
  }
  vacant_ = {start, key - (kMaxBlockUnits - 1)};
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
    const auto* tree = reinterpret_cast<const char*>(&trees()[place_of(key_of(volume, offset))]);
    __builtin_prefetch(tree, 1);
    __builtin_prefetch(tree + sizeof(Tree) - 1, 1);
  }

  boost::container::static_vector<Descent, kMaxBatch> descents;
  for (size_t i = 0; i < offsets.size(); ++i) {
    const Key key = key_of(volume, offsets[i]);
    const Tree& tree = trees()[place_of(key)];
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

void Index::extend(uint64_t arena_bytes) { table_.extend(trees_for(arena_bytes) * sizeof(Tree)); }

// Tree n becomes the trees 2n and 2n + 1, or the reverse. Splitting from the top down, and joining from the
// bottom up, always finds the new places vacant.
bool Index::refile_towards(uint64_t arena_bytes) {
  const size_t wanted = trees_for(arena_bytes);
  if (joined_below_ == 0 && places() == wanted) return false;
  if (joined_below_ == 0 && places() < wanted) {
    --hash_shift_;
    joined_below_ = places();
  }
  std::array<Tree, 2> old;
  if (places() <= wanted) {
    joined_below_ -= 2;
    old[0].swap(trees()[joined_below_ / 2]);
    std::uninitialized_default_construct_n(trees() + joined_below_, 2);
  } else {
    old[0].swap(trees()[joined_below_]);
    old[1].swap(trees()[joined_below_ + 1]);
    std::uninitialized_default_construct_n(trees() + joined_below_ / 2, 1);
    joined_below_ += 2;
    if (joined_below_ == places()) {
      ++hash_shift_;
      joined_below_ = 0;
    }
  }
  for (Tree& tree : old) {
    while (Block* block = tree.unlink_leftmost_without_rebalance()) insert(*block);
  }
  return true;
}

void Index::discard(Extent window) {
  table_.discard(window.intersect(kWholeVolume.from(places() * sizeof(Tree))));
}

}  // namespace splaygate::blockcache
