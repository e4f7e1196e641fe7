#pragma once

#include "blockcache/tier/block_reader.h"

namespace splaygate::tier {

// Moves pinned blocks. The writer passes over every segment that has one, so where they lie thinly, it packs
// them together.
class Compactor : Immovable {
 public:
  Compactor(Scheduler& scheduler, Drive& drive, DiskIndex& index, BlockWriter& writer, BlockReader& reader,
            Layout layout);

  // Once the writer has started.
  void start() { gate_.spawn(run()); }
  // After a change that no opening of a segment need follow.
  void wake() { writer_.segment_opened().notify(); }
  Task<> close();

  // Cuts the blocks and holes that lie across an end of `range`.
  Task<> split(uint32_t disk_cache, Extent range);

 private:
  Task<> run();
  std::optional<uint32_t> next_victim();
  Task<bool> vacate(uint32_t segment);
  Task<> split_at(uint32_t disk_cache, uint64_t offset, Extent range);
  void give_up(uint32_t segment);
  bool move(Slot slot, Bytes segment_bytes);
  bool is_pinned(Slot slot) const {
    return index_.holds(slot) && index_.is_pinned(index_.disk_cache_of(slot));
  }

  Scheduler& scheduler_;
  Drive& drive_;
  DiskIndex& index_;
  BlockWriter& writer_;
  BlockReader& reader_;
  Layout layout_;
  uint32_t hand_ = 0;
  bool closing_ = false;
  Gate gate_;
};

}  // namespace splaygate::tier
