#include "blockcache/index.h"

#include <bit>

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
    const auto found = tree.lower_bound(key);
    if (found != tree.end() && found->last_key() < next_region) return found->key < end ? &*found : nullptr;
    key = next_region;
  }
  return nullptr;
}

}  // namespace splaygate::blockcache
