#pragma once

#include <vector>

#include "blockcache/tier/format.h"

namespace splaygate::tier {

// A place in a segment's summary, counted through all segments.
using Slot = uint32_t;
inline constexpr Slot kNoSlot = UINT32_MAX;

constexpr uint32_t segment_of(Slot slot) { return slot / kSlotsPerSegment; }
constexpr Slot first_slot(uint32_t segment) { return segment * kSlotsPerSegment; }

// Which block each slot holds, and each disk cache's blocks by address. Its size is fixed at 25 bytes a slot.
//
// A disk cache's addresses are cut into equal stripes, each with a treap that is linked through the slots.
// That keeps the order, which a hash table would not, and is as shallow when the blocks are spread out. Holes
// can be of any length, so they have one more treap.
class DiskIndex : Immovable {
 public:
  explicit DiskIndex(uint32_t segments)
      : nodes_(first_slot(segments)), sequences_(segments), pinned_in_(segments) {}

  void make_disk_caches(size_t count);
  void add_disk_cache();
  // Gives the slots' memory back, once all disk caches are empty for good.
  void release_slots();
  // Empties a disk cache, without visiting its blocks. Later ones carry `tag`, and mostly lie below `span`.
  void reset(uint32_t disk_cache, uint64_t tag, uint64_t span);
  uint64_t tag(uint32_t disk_cache) const { return disk_caches_[disk_cache].tag; }
  uint64_t held_bytes(uint32_t disk_cache) const { return disk_caches_[disk_cache].held_bytes; }

  uint64_t hole_bytes(uint32_t disk_cache) const { return disk_caches_[disk_cache].hole_bytes; }

  // It visits every slot, unless the disk cache is empty.
  void set_pinned(uint32_t disk_cache, bool pinned);
  bool is_pinned(uint32_t disk_cache) const { return disk_caches_[disk_cache].pinned; }

  // The room that pinned blocks take, each at least a slot's share of its segment.
  uint64_t pinned_bytes() const { return pinned_bytes_; }
  uint64_t pinned_bytes(uint32_t disk_cache) const { return disk_caches_[disk_cache].pinned_bytes; }
  uint64_t pinned_in(uint32_t segment) const { return pinned_in_[segment]; }
  // Those that have any.
  uint32_t pinned_segments() const { return pinned_segments_; }

  // Empties a segment, for the use that `sequence` numbers.
  void reuse(uint32_t segment, uint64_t sequence);
  uint64_t sequence(uint32_t segment) const { return sequences_[segment]; }

  // The block must overlap none of the disk cache's. After a reset(), slots must be filled in the log's
  // order.
  void insert(Slot slot, uint32_t disk_cache, const Entry& entry);
  void erase(Slot slot);
  // The disk cache's lowest block that overlaps `range`, or kNoSlot.
  Slot lowest(uint32_t disk_cache, Extent range) const;

  // The same among its holes.
  Slot lowest_hole(uint32_t disk_cache, Extent range) const;

  struct Address {
    uint32_t disk_cache = 0;
    uint64_t offset = 0;
  };
  // Brings what searches for these will visit into the processor's cache. Side by side, the waits for
  // memory overlap; one after the other, they would be most of a start-up.
  void prefetch(std::span<const Address> addresses) const;

  bool holds(Slot slot) const;
  // These are for a slot that holds a block.
  uint32_t disk_cache_of(Slot slot) const { return nodes_[slot].disk_cache; }
  Extent extent(Slot slot) const { return nodes_[slot].extent(); }
  bool is_hole(Slot slot) const { return nodes_[slot].position == kPositionOfAHole; }
  Entry entry(Slot slot) const;

 private:
  static constexpr uint16_t kPositionOfAHole = UINT16_MAX;

  // A hole has 1 for its length in `place`, and the true one in `checksum`.
  struct TreapNode {
    Extent extent() const {
      return {(place >> 4) * kSectorBytes,
              (position == kPositionOfAHole ? checksum : place & 15) * kSectorBytes};
    }

    uint64_t place = 0;  // sixteen times the address, plus the length, in sectors; 0 for no block
    uint32_t checksum = 0;
    Slot left = kNoSlot;
    Slot right = kNoSlot;
    uint16_t disk_cache = 0;
    uint16_t position = 0;  // in sectors
  };

  struct Stripes {
    size_t stripe_of(uint64_t offset) const { return std::min(offset >> shift, roots.size() - 1); }

    std::vector<Slot> roots;
    Slot holes = kNoSlot;
    uint64_t shift = 0;
    uint64_t tag = 0;
    uint64_t first_serial = 0;  // blocks before it were there at the last reset
    uint64_t held_bytes = 0;
    uint64_t hole_bytes = 0;
    uint64_t pinned_bytes = 0;
    bool pinned = false;
  };

  Slot& root_of(Slot slot);
  void count_pinned(Slot slot, bool is_added);
  Slot lowest_block(const Stripes& stripes, Extent range) const;
  Slot first_ending_after(Slot root, uint64_t offset) const;
  uint64_t serial(Slot slot) const {
    return sequences_[segment_of(slot)] * kSlotsPerSegment + slot % kSlotsPerSegment;
  }

  std::vector<TreapNode> nodes_;
  std::vector<uint64_t> sequences_;
  std::vector<uint32_t> pinned_in_;
  std::vector<Stripes> disk_caches_;
  uint64_t pinned_bytes_ = 0;
  uint32_t pinned_segments_ = 0;
  uint64_t next_serial_ = 0;
};

}  // namespace splaygate::tier
