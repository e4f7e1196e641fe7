#pragma once

#include <deque>

#include "blockcache/journal/range_map.h"

namespace splaygate::journal {

// The index of one volume's records on the medium. Each mark is the first record that has not yet passed it:
//
//     released <= destaged <= synced <= written
//
// A record is dirty until it is destaged, and a restart would replay it until it is released.
class Records {
 public:
  // The most that one more can add to index_bytes().
  static constexpr uint64_t kMostBytesPerRecord = 16 + 24 + 2 * RangeMap::kBytesPerRun;

  // What a record counts for in the figures. Discards and fills are not free, but far from their length.
  static uint64_t weight_of(const Entry& entry) { return std::max<uint64_t>(entry.data_bytes, 512); }

  Sequence released() const { return released_; }
  Sequence destaged() const { return destaged_; }
  Sequence synced() const { return synced_; }
  Sequence written() const { return released_ + entries_.size(); }
  // After a restart_at(), numbers from before it may stand for other records.
  uint64_t restarts() const { return restarts_; }
  Entry operator[](Sequence record) const;

  const RangeMap& dirty() const { return dirty_; }
  uint64_t dirty_bytes() const { return dirty_bytes_; }
  // What the dirty discards, zeroings and fills cover.
  uint64_t dirty_blanked_bytes() const { return dirty_blanked_bytes_; }
  uint64_t destaged_bytes() const { return destaged_bytes_; }
  uint64_t index_bytes() const;

  void add(const Entry& entry);
  void mark_synced(Sequence end) { synced_ = std::max(synced_, end); }
  void mark_destaged(Sequence end);
  void release(Sequence end);
  // Forgets all records. The next one is `next`.
  void restart_at(Sequence next);

 private:
  struct PackedEntry {
    uint64_t start : 47;        // in range units, as is the length
    uint64_t data_offset : 17;  // in words of 8 bytes
    uint32_t length : 21;
    uint32_t kind : 3;
    uint32_t opens_epoch : 1;
    uint32_t fills_with_a_block : 1;  // and not with 512 bytes
    uint32_t checksum;
  };
  // What the records of one frame have in common.
  struct FrameEntry {
    Sequence first = 0;
    uint64_t address = 0;
    Time since;
  };
  static_assert(sizeof(PackedEntry) + sizeof(FrameEntry) + 2 * RangeMap::kBytesPerRun == kMostBytesPerRecord);

  std::deque<PackedEntry> entries_;
  std::deque<FrameEntry> frames_;
  RangeMap dirty_;
  Sequence released_ = 0;
  Sequence destaged_ = 0;
  Sequence synced_ = 0;
  uint64_t restarts_ = 0;
  uint64_t dirty_bytes_ = 0;
  uint64_t dirty_blanked_bytes_ = 0;
  uint64_t destaged_bytes_ = 0;
};

}  // namespace splaygate::journal
