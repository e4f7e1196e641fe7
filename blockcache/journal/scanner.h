#pragma once

#include <set>

#include "blockcache/journal/records.h"
#include "blockcache/journal/store.h"

namespace splaygate::journal {

// A segment that a volume holds.
struct Segment {
  uint64_t index = 0;
  Sequence first = 0;
  uint64_t run = 0;
};

// What the medium holds of one stream.
struct Recovered {
  bool damaged() const { return unreadable || synced > end.record; }

  Records records;  // from the tail on, as far as they are intact
  std::vector<Segment> segments;
  std::vector<Segment> beyond;  // those that begin at `end` or later
  Position end;
  Sequence synced = 0;  // as far as anything on the medium says
  bool unreadable = false;
};

struct TableSearch {
  std::optional<StreamTable> table;  // the newer of the intact copies
  uint64_t other_copy = 0;
  std::optional<uint32_t> version;  // the highest that a copy is marked with
};
Task<TableSearch> find_table(RecordStore& store);

// Finds the streams' records at start-up. It changes nothing on the medium.
class Scanner {
 public:
  Scanner(Scheduler& scheduler, RecordStore& store, const StreamTable& table)
      : scheduler_(scheduler), store_(store), journal_(table.journal), geometry_(table.geometry) {}

  // Reads the first block of each segment. It comes before any recover().
  Task<> survey();
  Task<> recover(const Stream& stream, Recovered& out);

  const std::vector<uint64_t>& unreadable_segments() const { return unreadable_; }

 private:
  Task<Status> survey_segment(uint64_t index);
  // Takes in the frame at `out.end`. False if it is not all there.
  Task<bool> follow(const Stream& stream, Recovered& out);
  Task<> look_beyond(const Stream& stream, Recovered& out);
  // Takes note of what the frames at `address`, and shortly after it, say was synced.
  Task<> search(uint64_t stream, uint64_t address, Recovered& out);
  bool is_in_a_segment(uint64_t address) const;
  // Part of one segment. Empty if it cannot be read, and valid until the next call.
  Task<Bytes> view(Extent range);
  Task<Bytes> view_header(uint64_t frame);

  Scheduler& scheduler_;
  RecordStore& store_;
  uint64_t journal_;
  Geometry geometry_;
  std::map<uint64_t, std::map<Sequence, Segment>> heads_;  // by stream, and by first record
  std::set<uint64_t> garbled_;
  uint64_t segments_in_use_ = 0;  // up to the last that has a head
  std::vector<uint64_t> unreadable_;
  uint64_t window_at_ = 0;
  Slice window_;
};

}  // namespace splaygate::journal
