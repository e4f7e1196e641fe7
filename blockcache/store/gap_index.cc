#include "blockcache/store/gap_index.h"

#include <bit>

namespace splaygate::blockcache {
namespace {

size_t cells_in(uint32_t units) { return (units + kMinBlockUnits - 1) / kMinBlockUnits; }
size_t nodes_for(uint32_t units) { return 2 * std::bit_ceil(cells_in(units)); }
size_t cell_of(const Block& owner) { return static_cast<uint32_t>(owner.gap_position()) / kMinBlockUnits; }

}  // namespace

GapIndex::GapIndex(uint32_t arena_units, uint32_t ceiling_units)
    : cells_(cells_in(arena_units)),
      leaves_(std::bit_ceil(cells_)),
      owners_(cells_, cells_in(ceiling_units)),
      largest_(nodes_for(arena_units), nodes_for(ceiling_units)) {}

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
  size_t node = leaves_;
  for (size_t step = leaves_ / 2; step > 0; step /= 2)
    node = largest_[node - step] >= units ? node - step : node + step;
  return owners_[node / 2];
}

void GapIndex::extend(uint32_t arena_units) {
  owners_.extend(cells_in(arena_units));
  largest_.extend(nodes_for(arena_units));
}

void GapIndex::cover(uint32_t arena_units) {
  cells_ = cells_in(arena_units);
  for (; leaves_ < cells_; leaves_ *= 2) largest_[2 * leaves_] = largest_[leaves_];
  leaves_ = std::bit_ceil(cells_);
}

void GapIndex::discard(Extent window) {
  owners_.discard(cells_, window);
  largest_.discard(2 * leaves_, window);
}

// A node's sibling is twice its lowest set bit away, and their parent lies halfway.
void GapIndex::set(size_t cell, uint8_t units) {
  for (size_t node = 2 * cell + 1, bit = 1; largest_[node] != units; bit *= 2) {
    largest_[node] = units;
    if (node == leaves_) return;
    const size_t sibling = node ^ (2 * bit);
    units = std::max(units, largest_[sibling]);
    node = (node + sibling) / 2;
  }
}

}  // namespace splaygate::blockcache
