#pragma once

#include <deque>

#include "base/block/parallel.h"
#include "blockcache/tier/disk_index.h"
#include "blockcache/tier/drive.h"

namespace splaygate::tier {

// Fills the segments in turn, and keeps their summaries on the medium in step with the index.
//
// It works in rounds that each end with a sync. A segment's summary is emptied in one round, its data is
// written in a later one, and listed in a still later one. So a summary never lists bytes that are not
// there. The checksum could not be trusted to notice: all blocks that end in their own CRC32C share one.
class BlockWriter : Immovable {
 public:
  BlockWriter(Scheduler& scheduler, Drive& drive, DiskIndex& index, Layout layout);

  void start(uint64_t generation);
  // Saves all that it has, and ends.
  Task<> close();
  // To be called when the drive has failed.
  void abort();

  // Stores one block, of up to kMaxBlockBytes. False if all buffers are full.
  bool append(uint32_t disk_cache, uint64_t offset, Bytes data, bool page_aligned);
  // Ends once buffers for `bytes`, or half of all, are free; or at the deadline, or when the drive has
  // failed.
  Task<> room(uint64_t bytes, Time deadline);
  // The segment's bytes if they are still in memory, and then perhaps only there. Otherwise empty.
  Bytes buffered(uint32_t segment) const;

  void remove(Slot slot);
  // Notes that the medium may list blocks of the segment that the index does not.
  void rewrite_summary(uint32_t segment);
  // Makes durable all that was removed before the call. False if the drive has failed.
  Task<bool> commit();

  // Each filling of a segment has a sequence number, from 1 on.
  uint64_t next_sequence() const { return next_sequence_; }
  uint32_t segment_for(uint64_t sequence) const {
    return static_cast<uint32_t>((sequence - 1) % layout_.segments);
  }
  Signal& segment_opened() { return segment_opened_; }

 private:
  struct Fill {
    uint64_t bytes = 0;
    uint32_t slots = 0;
  };

  struct OpenSegment {
    uint32_t segment = 0;
    Pages buffer;
    Fill filled{};
    Fill sent{};
    Fill saved{};
    bool emptied = false;  // on the medium, durably
    bool full = false;
  };

  bool open_segment();
  const OpenSegment* find_open(uint32_t segment) const;
  bool has_work() const;
  bool has_urgent_work() const;

  Task<> run();
  Task<> round(bool with_partial);
  void send_data(OpenSegment& open, Parallel& writes);
  Task<Status> write_summary(uint32_t segment);

  Scheduler& scheduler_;
  Drive& drive_;
  DiskIndex& index_;
  Layout layout_;
  size_t max_open_;
  uint64_t generation_ = 0;
  uint64_t next_sequence_ = 1;
  bool closing_ = false;

  std::deque<OpenSegment> open_;
  std::vector<Pages> spare_buffers_;

  // Summaries to write, oldest first. The three numbers count places in this queue since the start.
  std::deque<uint32_t> queue_;
  std::vector<bool> is_queued_;
  uint64_t queued_ = 0;
  uint64_t awaited_ = 0;
  uint64_t synced_ = 0;

  Signal work_;
  Signal round_ended_;
  Signal segment_opened_;
  Gate gate_;
};

}  // namespace splaygate::tier
