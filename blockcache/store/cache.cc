#include "blockcache/store/cache.h"

#include <boost/container/static_vector.hpp>
#include <cstring>
#include <limits>
#include <system_error>

#include "base/text.h"

namespace splaygate::blockcache {
namespace {

using Fate = PrefetchLedger::Fate;

// Without contents, tables start no larger than for this arena, and grow or deepen with the blocks held.
constexpr uint64_t kMaxSimulatedTablesBytes = 16 * kGiB;

uint64_t tables_for(uint64_t arena_bytes, Cache::Contents contents) {
  return contents == Cache::Contents::kKept ? arena_bytes : std::min(arena_bytes, kMaxSimulatedTablesBytes);
}

uint8_t units_of(uint64_t bytes) { return static_cast<uint8_t>(bytes / kUnitBytes); }

uint32_t checked_arena_units(uint64_t bytes) {
  SG_CHECK(bytes >= Cache::kMinArenaBytes && bytes <= Cache::kMaxArenaBytes);
  return static_cast<uint32_t>(bytes / kUnitBytes);
}

// What one call of adjust() may do. Relinking a block counts as one.
constexpr int kWorkPerCall = 512;
constexpr int kWorkOfAMove = 16;
constexpr uint64_t kDiscardStepBytes = 8 * kMiB;

}  // namespace

Cache::Cache(uint64_t arena_bytes, PolicyKind policy, Contents contents, uint64_t ceiling_bytes)
    : arena_units_(checked_arena_units(arena_bytes)),
      ceiling_bytes_(std::max(arena_bytes, ceiling_bytes)),
      bytes_per_position_(contents == Contents::kKept ? kUnitBytes : 0),
      arena_(contents == Contents::kKept ? arena_bytes : kMaxBlockBytes, ceiling_bytes),
      // A block and its successor both have a record for a moment.
      pool_(tables_for(arena_bytes, contents) / kMinBlockBytes + 1, ceiling_bytes_ / kMinBlockBytes + 1),
      index_(tables_for(arena_bytes, contents), ceiling_bytes),
      space_(arena_units_, checked_arena_units(ceiling_bytes_)),
      retention_(policy, arena_units_) {
  rescale_prefetching();
}

VolumeId Cache::add_volume() {
  SG_CHECK(volumes_.size() <= std::numeric_limits<uint16_t>::max());
  volumes_.push_back({kUnitBytes, PrefetchLedger(arena_bytes())});
  return static_cast<VolumeId>(volumes_.size() - 1);
}

void Cache::set_sector_bytes(VolumeId volume, uint32_t bytes) {
  volumes_[static_cast<size_t>(volume)].sector_bytes = bytes;
}

Cache::Usage Cache::usage() const {
  return {.arena_bytes = std::max(arena_units_, space_.units()) * kUnitBytes,
          .used_bytes = (space_.units() - space_.free_units()) * kUnitBytes,
          .spare_bytes = retention_.spare_units() * kUnitBytes,
          .blocks = space_.blocks().size() - 1,
          .evictions = evictions_};
}

// `visit` gets each block and the part of `range` in it, and may remove that block.
template <class Visit>
void Cache::for_each_block(VolumeId volume, Extent range, Visit visit) {
  while (Block* block = index_.first_overlapping(volume, range)) {
    const Extent part = block->extent().intersect(range);
    range = range.from(part.end());
    visit(*block, part);
  }
}

bool Cache::read(VolumeId volume, Extent range, SliceList& out) {
  const size_t first = out.size();
  for (Extent rest = range; !rest.empty();) {
    Block* block = index_.first_overlapping(volume, rest.first(kUnitBytes));
    if (block == nullptr) {
      out.resize(first);
      return false;
    }
    const Extent part = block->extent().intersect(rest);
    out.push_back(lend(*block, part));
    rest = rest.from(part.end());
  }
  for (size_t i = first; i < out.size(); ++i) {
    Block& block = *static_cast<Block*>(out[i].token());
    count_read(block, block.extent().intersect(range));
  }
  return true;
}

void Cache::anticipate(VolumeId volume, std::span<const uint64_t> offsets) const {
  offsets = offsets.first(std::min(offsets.size(), Index::kMaxBatch));
  const Index::Batch blocks = index_.peek(volume, offsets);
  boost::container::static_vector<uint64_t, Index::kMaxBatch> missing;
  for (size_t i = 0; i < offsets.size(); ++i) {
    if (blocks[i] == nullptr) {
      missing.push_back(offsets[i]);
      continue;
    }
    const auto& recency = static_cast<const RecencyHook&>(*blocks[i]);
    __builtin_prefetch(recency.prev_, 1);
    __builtin_prefetch(recency.next_, 1);
    // The send loads the rest in a stream.
    __builtin_prefetch(memory_of(*blocks[i], offsets[i]));
  }
  if (const DiskCache* disk_cache = disk_cache_of(volume))
    disk_cache->anticipate({missing.data(), missing.size()});
}

Cache::Piece Cache::find(VolumeId volume, Extent range) {
  Block* block = index_.first_overlapping(volume, range);
  if (block == nullptr) return {};
  const Extent part = block->extent().intersect(range);
  return {part, lend(*block, part)};
}

std::vector<Cache::Use> Cache::uses(VolumeId volume, Extent range) {
  std::vector<Use> found;
  for_each_block(volume, range, [&](const Block& block, Extent part) {
    found.push_back({part, block.spare || block.passed ? uint8_t{0} : block.accesses,
                     block.on_trial ? clock() : block.last_access});
  });
  return found;
}

void Cache::touch(VolumeId volume, Extent range) {
  for_each_block(volume, range, [this](Block& block, Extent part) { count_read(block, part); });
}

void Cache::fill(VolumeId volume, uint64_t offset, Bytes data) { fill_holes(volume, offset, data, {}); }

void Cache::fill_prefetched(VolumeId volume, uint64_t offset, Bytes data, PredictorKind predictor) {
  fill_holes(volume, offset, data, {.prefetched = true, .predictor = predictor});
}

void Cache::pass_over(VolumeId volume, Extent range) {
  for_each_block(volume, range, [this](Block& block, Extent part) {
    if (part.end() == block.extent().end() && !block.prefetched) retention_.pass_over(block);
  });
}

void Cache::fill_spare(VolumeId volume, uint64_t offset, Bytes data, ClientId client) {
  fill_holes(volume, offset, data, {.spare_for = client});
}

void Cache::hand_over(VolumeId volume, Extent range, ClientId client) {
  for_each_block(volume, range, [&](Block& block, Extent part) {
    settle(block, Fate::kRead);
    if (block.shared || (block.spare && block.client != client)) {
      count_read(block, part);
    } else if (block.spare || part == block.extent()) {
      retention_.remove(block);
      retention_.add_spare(block, client);
    } else {
      retention_.refresh(block);
    }
  });
}

void Cache::adopt(VolumeId volume, Extent range) {
  for_each_block(volume, range, [this](Block& block, Extent) { retention_.refresh(block); });
}

void Cache::write(VolumeId volume, uint64_t offset, Bytes data) {
  if (DiskCache* disk_cache = disk_cache_of(volume)) disk_cache->drop({offset, data.size()});
  // All old bytes go before anything is inserted, or an eviction could hand them to the hook.
  for_each_block(volume, {offset, data.size()}, [&](Block& block, Extent part) {
    if (block.pins > 0) {
      remove(block);
      return;
    }
    std::memcpy(memory_of(block, part.offset), &data[part.offset - offset], part.length);
    settle(block, Fate::kChanged);
    retention_.touch(block, true);
  });
  fill_holes(volume, offset, data, {.is_access = true});
}

void Cache::drop(VolumeId volume, Extent range) {
  if (DiskCache* disk_cache = disk_cache_of(volume)) disk_cache->drop(range);
  drop_from_memory(volume, range);
}

void Cache::drop_from_memory(VolumeId volume, Extent range) {
  if (held_bytes(volume) == 0) return;
  if (range.length / Index::kRegionBytes <= space_.blocks().size()) {
    for_each_block(volume, range, [this](Block& block, Extent part) { cut(block, part); });
    return;
  }
  // The range has more regions than the cache has blocks.
  for (Block* next = space_.first_block(); next != nullptr;) {
    Block& block = *std::exchange(next, space_.right_of_gap(*next));
    if (block.indexed && block.volume() == volume && block.extent().overlaps(range)) cut(block, range);
  }
}

const Block* Cache::victim_for(uint64_t bytes) {
  if (space_.largest_gap() >= units_of(std::min(bytes, kMaxBlockBytes))) return nullptr;
  const Block* victim = retention_.victim();
  return victim != nullptr && !victim->spare ? victim : nullptr;
}

bool Cache::evict_one(bool past_the_disk) {
  Block* victim = retention_.victim();
  if (victim != nullptr) evict(*victim, past_the_disk);
  return victim != nullptr;
}

void Cache::release(void* token) {
  Block& block = *static_cast<Block*>(token);
  --block.pins;  // NOLINT(bugprone-narrowing-conversions): a bit-field is promoted to int
  if (block.pins > 0 || block.indexed) return;
  if (space_.is_stranded(block)) {
    space_.release_stranded(block);
  } else {
    space_.release(block);
  }
  pool_.give_back(block);
}

uint8_t* Cache::memory_of(const Block& block, uint64_t offset) const {
  return arena_.data() + static_cast<uint32_t>(block.position) * bytes_per_position_ +
         (offset - block.extent().offset);
}

Slice Cache::lend(Block& block, Extent part) {
  return {{memory_of(block, part.offset), part.length}, *this, &block};
}

void Cache::count_read(Block& block, Extent part) {
  const uint8_t from = units_of(part.offset - block.extent().offset);
  const bool same_pass = from > 0 && from == block.read_up_to;
  block.read_up_to = static_cast<uint8_t>(from + units_of(part.length));
  settle(block, Fate::kRead);
  retention_.touch(block, !same_pass);
}

void Cache::settle(Block& block, Fate fate) {
  if (!block.prefetched) return;
  block.prefetched = false;
  ledger_of(block.volume()).settle(block.extent().length, block.predictor, fate);
}

void Cache::fill_holes(VolumeId volume, uint64_t offset, Bytes data, Arrival arrival) {
  for (Extent rest{offset, data.size()}; !rest.empty();) {
    const Block* block = index_.first_overlapping(volume, rest);
    const Extent cached = block != nullptr ? block->extent() : Extent{rest.end(), 0};
    const Extent hole = Extent::between(rest.offset, cached.offset);
    if (hole.empty()) {
      rest = rest.from(cached.end());
      continue;
    }
    const Bytes missing = data.subspan(hole.offset - offset, hole.length);
    if (hole.length < kMinBlockBytes) {
      join_neighbour(volume, hole.offset, missing, arrival);
    } else {
      insert_run(volume, hole.offset, missing, arrival);
    }
    rest = rest.from(hole.end());
  }
}

// Stores a piece that is too short for a block together with the block before or after it.
void Cache::join_neighbour(VolumeId volume, uint64_t offset, Bytes data, Arrival arrival) {
  Block* neighbour =
      offset == 0 ? nullptr : index_.first_overlapping(volume, {offset - kUnitBytes, kUnitBytes});
  if (neighbour == nullptr) neighbour = index_.first_overlapping(volume, {offset + data.size(), kUnitBytes});
  if (neighbour == nullptr) return;
  if (!neighbour->spare) arrival.spare_for.reset();

  const Extent old = neighbour->extent();
  arrival.prefetched = arrival.prefetched && neighbour->prefetched;
  if (arrival.prefetched) settle(*neighbour, Fate::kStoredAgain);
  const uint64_t start = std::min(offset, old.offset);
  std::array<uint8_t, kMaxBlockBytes + kMinBlockBytes> joined;  // NOLINT(*-member-init): filled below
  std::memcpy(&joined[old.offset - start], memory_of(*neighbour, old.offset), old.length);
  std::memcpy(&joined[offset - start], data.data(), data.size());
  remove(*neighbour);
  insert_run(volume, start, {joined.data(), old.length + data.size()}, arrival);
}

void Cache::insert_run(VolumeId volume, uint64_t offset, Bytes data, Arrival arrival) {
  while (!data.empty()) {
    const uint64_t bytes = next_block_bytes(volume, data.size());
    Block* owner = make_room(units_of(bytes));
    if (owner == nullptr) return;

    Block& block = pool_.take();
    block.prefetched = arrival.prefetched;
    block.predictor = arrival.predictor;
    if (arrival.prefetched) ledger_of(volume).store(bytes, arrival.predictor);
    install(block, volume, {offset, bytes}, *owner, owner->gap_position());
    std::memcpy(memory_of(block, offset), data.data(), bytes);
    retention_.note_stored(block.units);
    displacement_ -= displacement_ * weight_of(block);
    if (arrival.spare_for) {
      retention_.add_spare(block, *arrival.spare_for);
    } else if (arrival.prefetched && arrival.predictor != PredictorKind::kNone) {
      retention_.add_on_trial(block);
    } else {
      retention_.add(block);
    }
    if (arrival.is_access) retention_.touch(block, true);

    offset += bytes;
    data = data.subspan(bytes);
  }
}

// Gives a record its extent, its place in the gap of `owner`, and its place in the index.
void Cache::install(Block& block, VolumeId volume, Extent extent, Block& owner, ArenaOffset position) {
  block.key = key_of(volume, extent.offset);
  block.units = units_of(extent.length);
  block.indexed = true;
  space_.place(block, owner, position);
  index_.insert(block);
  volumes_[static_cast<size_t>(volume)].held_bytes += extent.length;
}

void Cache::unindex(Block& block) {
  index_.erase(block);
  volumes_[static_cast<size_t>(block.volume())].held_bytes -= block.extent().length;
}

// How much of a run its first block takes. What is left is nothing, or enough for a block.
uint64_t Cache::next_block_bytes(VolumeId volume, uint64_t run_bytes) const {
  if (space_.free_units() > space_.units() / kTolerableWasteDivisor) {
    const uint64_t fitting = fitting_bytes(volume, run_bytes);
    if (fitting >= kMinBlockBytes) return fitting;
  }
  return first_piece_bytes(volume, run_bytes, kMaxBlockBytes);
}

// The same for the largest gap, which may give too little for a block.
uint64_t Cache::fitting_bytes(VolumeId volume, uint64_t run_bytes) const {
  return first_piece_bytes(volume, run_bytes, space_.largest_gap() * kUnitBytes);
}

uint64_t Cache::first_piece_bytes(VolumeId volume, uint64_t run_bytes, uint64_t limit) const {
  if (run_bytes <= limit) return run_bytes;
  return round_down(std::min(limit, run_bytes - kMinBlockBytes),
                    volumes_[static_cast<size_t>(volume)].sector_bytes);
}

// Returns the owner of a gap of at least `units`, or null if pins are in the way.
Block* Cache::make_room(uint32_t units) {
  if (Block* owner = space_.first_fit(units)) return owner;
  for (int victims = 0; victims < kMaxVictims; ++victims) {
    Block* victim = retention_.victim();
    if (victim == nullptr) break;
    Block* owner = evict(*victim);
    while (owner != nullptr && owner->adj_free < units) {
      Block* neighbour = worse_neighbour(*owner);
      owner = neighbour != nullptr ? evict(*neighbour) : nullptr;
    }
    if (owner != nullptr) return owner;
  }
  return nullptr;
}

// Of the unpinned blocks beside a gap, the one to evict.
Block* Cache::worse_neighbour(Block& owner) {
  const auto unless_pinned = [](Block* block) {
    return block != nullptr && block->pins == 0 ? block : nullptr;
  };
  Block* left = unless_pinned(space_.left_of_gap(owner));
  Block* right = unless_pinned(space_.right_of_gap(owner));
  if (left == nullptr || right == nullptr) return left != nullptr ? left : right;
  const std::weak_ordering order = retention_.compare_replace_values(*left, *right);
  if (std::is_neq(order)) return std::is_gt(order) ? left : right;
  return left->units >= right->units ? left : right;
}

Block* Cache::evict(Block& block, bool past_the_disk) {
  hand_on(block, past_the_disk);
  return remove(block);
}

void Cache::hand_on(Block& block, bool past_the_disk) {
  ++evictions_;
  if (block.reused && !block.spare) displacement_ += weight_of(block);
  retention_.evicting(block);
  if (!block.spare) {
    const Bytes data{memory_of(block, block.extent().offset), block.extent().length};
    DiskCache* disk_cache = past_the_disk ? nullptr : disk_cache_of(block.volume());
    if (disk_cache != nullptr && disk_cache->takes_blocks()) {
      disk_cache->put(block.extent().offset, data);
    } else if (on_eviction_) {
      on_eviction_(block, data);
    }
  }
  settle(block, Fate::kEvicted);
}

// Returns the owner of the gap that this leaves, or null if the block is pinned and leaves none yet.
Block* Cache::remove(Block& block) {
  settle(block, Fate::kChanged);
  unindex(block);
  retention_.remove(block);
  block.indexed = false;
  return block.pins == 0 ? &free_space_of(block) : nullptr;
}

Block& Cache::free_space_of(Block& block) {
  Block& owner = space_.release(block);
  pool_.give_back(block);
  return owner;
}

// Takes `range` out of a block. What is left on either side stays in place, if it is enough for a block.
void Cache::cut(Block& block, Extent range) {
  const Extent whole = block.extent();
  const Extent head = Extent::between(whole.offset, range.offset);
  const Extent tail = whole.from(range.end());
  const bool keep_head = head.length >= kMinBlockBytes;
  const bool keep_tail = tail.length >= kMinBlockBytes;
  if (block.pins > 0 || (!keep_head && !keep_tail)) {
    remove(block);
    return;
  }

  const VolumeId volume = block.volume();
  const ArenaOffset position = block.position;
  const auto keep = [&](Block& piece, Extent part, Block& owner) {
    piece.read_up_to = 0;
    install(piece, volume, part, owner, position + units_of(part.offset - whole.offset));
  };
  settle(block, Fate::kChanged);
  unindex(block);
  retention_.shrink(block, units_of(whole.length - (keep_head ? head : tail).length));
  keep(block, keep_head ? head : tail, space_.release(block));
  if (keep_head && keep_tail) {
    Block& tail_block = pool_.take();
    keep(tail_block, tail, block);
    retention_.add_beside(tail_block, block);
  }
}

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
    retention_.rescale(units);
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

// In a moving average over the last half arena of blocks.
double Cache::weight_of(const Block& block) const { return 2.0 * block.units / arena_units_; }

void Cache::rescale_prefetching() {
  // Under S3-FIFO unread data has to fit in the small queue.
  prefetch_room_ = arena_bytes() / (policy() == PolicyKind::kS3Fifo ? 16 : 8);
  for (VolumeEntry& volume : volumes_) volume.ledger.budget().rescale(arena_bytes());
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
  unindex(block);
  Extent rest = block.extent();
  for (int victims = 0; !rest.empty();) {
    const uint64_t bytes = victims < kMaxVictims ? next_block_bytes(block.volume(), rest.length)
                                                 : fitting_bytes(block.volume(), rest.length);
    Block* owner = bytes >= kMinBlockBytes ? space_.first_fit(units_of(bytes)) : nullptr;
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
    left_behind.units = units_of(rest.length);
    hand_on(left_behind, false);
  }
  retention_.remove(block);
  block.indexed = false;
  if (block.pins == 0) free_space_of(block);
}

// A new record for `part` of a block that has left the index, with its history.
Block& Cache::succeed(Block& block, Extent part, Block& owner, ArenaOffset position) {
  Block& heir = pool_.take();
  heir.read_up_to = part == block.extent() ? block.read_up_to : uint8_t{0};
  heir.prefetched = block.prefetched;
  heir.predictor = block.predictor;
  install(heir, block.volume(), part, owner, position);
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
    unindex(*highest);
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
  for (const VolumeEntry& volume : volumes_) {
    if (volume.disk_cache != nullptr && volume.disk_cache->takes_blocks()) return volume.disk_cache;
  }
  return nullptr;
}

}  // namespace splaygate::blockcache
