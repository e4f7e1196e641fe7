#include "blockcache/policy/s3fifo.h"

#include <tuple>

#include "base/hash.h"

namespace splaygate::blockcache {
namespace {

constexpr uint32_t kSmallShareDivisor = 10;
constexpr uint32_t kGhostCellUnits = 4 * kKiB / kUnitBytes;
// The access that brought the block, and three more.
constexpr uint8_t kMaxFifoAccesses = 4;
// Keeps one eviction from walking a whole arena of blocks in use.
constexpr int kMaxRequeues = 1024;

uint16_t ghost_fingerprint(uint64_t hash) { return static_cast<uint16_t>(hash >> 48) | 1U; }

}  // namespace

void S3Fifo::add(Block& block) {
  const uint64_t hash = mix((block.key + block.units / 2) / kGhostCellUnits);
  block.in_main = ghost_of(hash) == ghost_fingerprint(hash);
  block.accesses = 0;
  enqueue(block);
}

void S3Fifo::add_beside(Block& block, Block& sibling) {
  block.in_main = sibling.in_main;
  block.accesses = sibling.accesses;
  block.last_access = sibling.last_access;
  queue_of(block).insert_after(sibling, block);
}

void S3Fifo::touch(Block& block, bool counts) {
  if (counts && block.accesses < kMaxFifoAccesses) ++block.accesses;
}

void S3Fifo::evicting(const Block& block) {
  if (block.in_main || block.prefetched) return;
  for (Key cell = block.key / kGhostCellUnits; cell <= block.last_key() / kGhostCellUnits; ++cell)
    ghost_of(mix(cell)) = ghost_fingerprint(mix(cell));
}

Block* S3Fifo::victim() {
  for (int requeues = 0;; ++requeues) {
    Block* block = (small_.units > small_share_units_ || main_.units == 0 ? small_ : main_).oldest();
    if (block == nullptr || block->accesses <= 1 || requeues == kMaxRequeues) return block;
    remove(*block);
    --block->accesses;
    block->in_main = true;
    enqueue(*block);
  }
}

std::weak_ordering S3Fifo::compare_replace_values(const Block& a, const Block& b) const {
  const auto worth = [](const Block& block) {
    return std::tuple(std::max<uint8_t>(1, block.accesses), bool{block.in_main}, block.last_access);
  };
  return worth(b) <=> worth(a);
}

bool S3Fifo::sort_for_leaving() {
  Block* block = small_.oldest();
  if (block == nullptr || block->accesses <= 1) return false;
  remove(*block);
  block->in_main = true;
  enqueue(*block);
  return true;
}

void S3Fifo::inherit(Block& block) {
  block.in_main = true;
  block.accesses = std::min(kMaxFifoAccesses, std::max<uint8_t>(block.accesses, block.reused ? 2 : 0));
  enqueue(block);
}

void S3Fifo::rescale(uint32_t arena_units) {
  ghosts_ = std::make_unique<ZeroedArray<uint16_t>>(arena_units / kGhostCellUnits);
  small_share_units_ = arena_units / kSmallShareDivisor;
}

void S3Fifo::enqueue(Block& block) {
  block.last_access = tick();
  queue_of(block).push(block);
}

}  // namespace splaygate::blockcache
