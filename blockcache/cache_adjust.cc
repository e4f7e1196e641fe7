// A change of the cache's size or policy, in steps between which it serves as ever.

#include <cstring>
#include <system_error>

#include "base/text.h"
#include "blockcache/cache.h"

namespace splaygate::blockcache {
namespace {

// What one call of adjust() may do. Relinking a block counts as one.
constexpr int kWorkPerCall = 512;
constexpr int kWorkOfAMove = 16;
constexpr uint64_t kDiscardStepBytes = 8 * kMiB;

}  // namespace

std::optional<Failure> Cache::set_size(uint64_t arena_bytes) {
  SG_CHECK(bytes_per_position_ > 0);
  if (arena_bytes < kMinArenaBytes) return Failure{"the least size is " + format_size(kMinArenaBytes)};
  if (arena_bytes > ceiling_bytes_)
    return Failure{"the cache cannot grow beyond " + format_size(ceiling_bytes_) + " without a restart"};
  const auto units = static_cast<uint32_t>(arena_bytes / kUnitBytes);
  try {
    arena_.extend(arena_bytes);
    pool_.extend(units / kMinBlockUnits + 1);
    index_.extend(arena_bytes);
    space_.extend(units);
    retention_.rescale(units, units / kSpareShareDivisor);
  } catch (const std::system_error& error) {
    return Failure{error.what()};
  }
  arena_units_ = units;
  space_.move_end_towards(units);
  rescale_prefetching();
  undiscarded_bytes_ = round_up(arena_.size(), kDiscardStepBytes);
  return std::nullopt;
}

void Cache::set_policy(PolicyKind policy) {
  retention_.set_policy(policy);
  rescale_prefetching();
}

void Cache::rescale_prefetching() {
  // Under S3-FIFO unread data has to fit in the small queue.
  prefetch_room_ = arena_bytes() / (policy() == PolicyKind::kS3Fifo ? 16 : 8);
  for (Volume& volume : volumes_) volume.ledger.set_room(prefetch_room_);
}

Cache::Adjustment Cache::adjust() {
  for (int work = 0; work < kWorkPerCall; ++work) {
    if (retention_.change_over_one()) continue;
    if (vacate_end()) {
      work += kWorkOfAMove;
    } else if (!pack_record() && !index_.refile_towards(arena_bytes())) {
      return discard_some();
    }
  }
  return Adjustment::kUnderWay;
}

// The arena shrinks by its last block at a time, so that it is at all times an ordinary arena.
bool Cache::vacate_end() {
  space_.move_end_towards(arena_units_);
  if (space_.units() <= arena_units_) return false;
  Block& last = space_.last_block();
  if (last.indexed) {
    relocate(last);
  } else {
    space_.strand_last_block();
  }
  space_.move_end_towards(arena_units_);
  return true;
}

// Copies a block to other gaps, in pieces if need be. Only blocks that are worth less make room for it, and
// what finds no room is evicted.
void Cache::relocate(Block& block) {
  index_.erase(block);
  Extent rest = block.extent();
  for (int victims = 0; !rest.empty();) {
    const uint64_t bytes = victims < kMaxVictims ? next_block_bytes(block.volume(), rest.length)
                                                 : fitting_bytes(block.volume(), rest.length);
    Block* owner =
        bytes >= kMinBlockBytes ? space_.first_fit(static_cast<uint32_t>(bytes / kUnitBytes)) : nullptr;
    if (owner != nullptr) {
      rest.length -= bytes;
      const Block& piece = succeed(block, {rest.end(), bytes}, *owner, owner->gap_position());
      std::memcpy(memory_of(piece, rest.end()), memory_of(block, rest.end()), bytes);
      continue;
    }
    Block* victim = retention_.victim();
    if (victim == &block || ++victims > 2 * kMaxVictims) break;
    evict(*victim);
  }
  if (!rest.empty()) {
    Block left_behind = block;
    left_behind.units = static_cast<uint8_t>(rest.length / kUnitBytes);
    hand_on(left_behind, false);
  }
  retention_.remove(block);
  block.indexed = false;
  if (block.pins == 0) free_space_of(block);
}

// A new record for `part` of a block that has left the index, with its history.
Block& Cache::succeed(Block& block, Extent part, Block& owner, ArenaOffset position) {
  Block& heir = pool_.take();
  heir.key = key_of(block.volume(), part.offset);
  heir.units = static_cast<uint8_t>(part.length / kUnitBytes);
  heir.read_up_to = part == block.extent() ? block.read_up_to : uint8_t{0};
  heir.prefetched = block.prefetched;
  heir.indexed = true;
  space_.place(heir, owner, position);
  index_.insert(heir);
  retention_.add_beside(heir, block);
  return heir;
}

// Records take up to 4% of the old arena, so those that remain have to move together.
bool Cache::pack_record() {
  Block* highest = pool_.surplus(arena_units_ / kMinBlockUnits);
  if (highest == nullptr) return false;
  if (!highest->indexed) {
    pool_.retire_highest();
  } else if (highest->pins > 0) {
    relocate(*highest);
  } else {
    index_.erase(*highest);
    succeed(*highest, highest->extent(), space_.release(*highest), highest->position);
    retention_.remove(*highest);
    highest->indexed = false;
    pool_.give_back(*highest);
    pool_.retire_highest();
  }
  return true;
}

// One window moves down the arena and all tables together, of which the arena is the longest.
Cache::Adjustment Cache::discard_some() {
  const bool pinned = !space_.stranded().empty() || pool_.has_retired();
  if (undiscarded_bytes_ == 0) {
    if (pinned) return Adjustment::kHeldByPins;
    if (!std::exchange(discarded_around_pins_, false)) return Adjustment::kDone;
    undiscarded_bytes_ = round_up(arena_.size(), kDiscardStepBytes);
  }
  discarded_around_pins_ = discarded_around_pins_ || pinned;
  undiscarded_bytes_ -= kDiscardStepBytes;
  const Extent window{undiscarded_bytes_, kDiscardStepBytes};
  uint64_t from = space_.units() * kUnitBytes;
  for (const Block& block : space_.stranded()) {
    const uint64_t at = static_cast<uint32_t>(block.position) * kUnitBytes;
    arena_.discard(window.intersect(Extent::between(from, at)));
    from = at + block.extent().length;
  }
  arena_.discard(window.from(std::max(from, window.offset)));
  pool_.discard(window);
  index_.discard(window);
  space_.discard(window);
  return Adjustment::kUnderWay;
}

DiskCache* Cache::any_disk_cache() const {
  for (const Volume& volume : volumes_) {
    if (volume.disk_cache != nullptr && volume.disk_cache->takes_blocks()) return volume.disk_cache;
  }
  return nullptr;
}

}  // namespace splaygate::blockcache
