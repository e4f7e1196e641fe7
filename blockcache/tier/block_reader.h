#pragma once

#include "blockcache/tier/block_writer.h"

namespace splaygate::tier {

// Reads blocks from the medium or the writer's buffers, and removes those that fail their checksum.
class BlockReader : Immovable {
 public:
  // Blocks in neighbouring slots that follow each other both in their volume and in their segment.
  struct Run {
    Slot first = kNoSlot;
    Slot end = kNoSlot;
    uint64_t sequence = 0;
    uint64_t position = 0;  // in the segment
    Extent extent;
  };

  BlockReader(Scheduler& scheduler, Drive& drive, DiskIndex& index, BlockWriter& writer, Layout layout)
      : scheduler_(scheduler), drive_(drive), index_(index), writer_(writer), layout_(layout) {}

  // The whole of `range`, or an empty slice.
  Task<Slice> read(uint32_t disk_cache, Extent range);

  // The run that starts with the block in `slot`, up to the block that reaches `length`.
  Run run_from(Slot slot, uint64_t length) const;
  // Whether `data` is what was stored for the run, whose blocks must all be held.
  bool verify(const Run& run, Bytes data);

  uint64_t damaged_blocks() const { return damaged_blocks_; }

 private:
  struct Assembly;

  bool still_held(const Run& run) const;
  Task<Slice> fetch(Run run, Extent wanted);
  Task<Slice> assemble(std::vector<Run> runs, Extent range);
  Task<Status> fetch_into(Assembly& assembly, Run run);

  Scheduler& scheduler_;
  Drive& drive_;
  DiskIndex& index_;
  BlockWriter& writer_;
  Layout layout_;
  uint64_t damaged_blocks_ = 0;
};

}  // namespace splaygate::tier
