#include "blockcache/gap_index.h"

#include <bit>

namespace splaygate::blockcache {
namespace {

size_t cells_in(uint32_t units) { return (units + kMinBlockUnits - 1) / kMinBlockUnits; }
size_t cell_of(const Block& owner) { return static_cast<uint32_t>(owner.gap_position()) / kMinBlockUnits; }

}  // namespace

GapIndex::GapIndex(uint32_t arena_units)
    : leaves_(std::bit_ceil(cells_in(arena_units))), owners_(cells_in(arena_units)), largest_(2 * leaves_) {}

void GapIndex::add(Block& owner) {
  if (owner.adj_free < kMinBlockUnits) return;
  owners_[cell_of(owner)] = &owner;
  set(cell_of(owner), static_cast<uint8_t>(std::min(owner.adj_free, kMaxBlockUnits)));
}

void GapIndex::remove(const Block& owner) {
  if (owner.adj_free >= kMinBlockUnits) set(cell_of(owner), 0);
}

Block* GapIndex::first_fit(uint32_t units) const {
  if (largest() < units) return nullptr;
  size_t node = 1;
  while (node < leaves_) node = largest_[2 * node] >= units ? 2 * node : 2 * node + 1;
  return owners_[node - leaves_];
}

void GapIndex::set(size_t cell, uint8_t units) {
  for (size_t node = leaves_ + cell; node > 0 && largest_[node] != units; node /= 2) {
    largest_[node] = units;
    units = std::max(units, largest_[node ^ 1]);
  }
}

}  // namespace splaygate::blockcache
