#pragma once

#include <deque>
#include <map>

#include "base/block/parallel.h"
#include "blockcache/tier/disk_index.h"
#include "blockcache/tier/drive.h"

namespace splaygate::tier {

// Fills the segments in turn, but for those with pinned blocks, and keeps their summaries on the medium in
// step with the index.
//
// It works in rounds that each end with a sync. A segment's summary is emptied in one round, its data is
// written in a later one, and listed in a still later one. So a summary never lists bytes that are not
// there. The checksum could not be trusted to notice: all blocks that end in their own CRC32C share one.
class BlockWriter : Immovable {
 public:
  // When buffers or segments run short, the later kinds get the rest.
  enum class Kind : uint8_t { kOrdinary, kPinned, kMoved };

  BlockWriter(Scheduler& scheduler, Drive& drive, DiskIndex& index, Layout layout);

  void start(uint64_t generation);
  // Saves all that it has, and ends.
  Task<> close();
  // To be called when the drive has failed.
  void abort();

  // Stores one block, of up to kMaxBlockBytes. False if all buffers are full.
  bool append(Kind kind, uint32_t disk_cache, uint64_t offset, Bytes data, bool page_aligned);
  bool append_hole(Kind kind, uint32_t disk_cache, Extent range);
  // If it is true, so is the next such append.
  bool make_room(Kind kind, uint64_t bytes, bool page_aligned);

  // Ends once buffers for `bytes`, or half of all, are free; or at the deadline, or when the drive has
  // failed.
  Task<> room(Kind kind, uint64_t bytes, Time deadline);

  // The segment's bytes if they are still in memory, and then perhaps only there. Otherwise empty.
  Bytes buffered(uint32_t segment) const;

  void remove(Slot slot);
  // The same for a block whose bytes are appended anew before the caller next waits. The medium lists it
  // until it lists them.
  void remove_moved(Slot slot);

  // Notes that the medium may list blocks of the segment that the index does not.
  void rewrite_summary(uint32_t segment);
  // Makes durable all that was removed before the call. False if the drive has failed.
  Task<bool> commit();

  // The same for all that was appended.
  Task<bool> save();

  // Whether so many of the segments with pinned blocks have few that the others lack room. It is in quarters
  // of the room that is not pinned.
  bool wastes_more_than(uint64_t quarters) const;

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
    uint64_t appends = 0;  // to all segments, since the start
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

  size_t buffers_for(Kind kind) const;
  void add_entry(uint32_t disk_cache, const Entry& entry, uint64_t bytes);
  bool open_segment();
  uint64_t saved_appends() const;
  Task<bool> sync_summaries();
  Task<> strike_moved();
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

  uint64_t appends_ = 0;
  uint64_t awaited_appends_ = 0;

  // They have left the index. Until their copies are saved, they are still listed and keep their segments.
  std::map<Slot, Entry> moved_;
  uint64_t moves_ = 0;
  uint64_t struck_moves_ = 0;

  Signal work_;
  Signal round_ended_;
  Signal segment_opened_;
  Gate striking_;
  Gate gate_;
};

}  // namespace splaygate::tier
