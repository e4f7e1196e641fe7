#pragma once

#include <set>

#include "base/scheduler.h"
#include "blockcache/journal/format.h"

namespace splaygate::journal {

// Shares out the medium's segments and the index's memory. The more a volume holds, the more must be free
// for it to take more, so one that is stuck leaves room for the others.
class SegmentPool : Immovable {
 public:
  SegmentPool(Scheduler& scheduler, uint64_t index_bytes)
      : freed(scheduler), free_index_bytes_(static_cast<int64_t>(index_bytes)) {}

  // Every segment is free afterwards.
  void lay_out(Geometry geometry);
  // While none of the index is in use.
  void set_index_bytes(uint64_t bytes) { free_index_bytes_ = static_cast<int64_t>(bytes); }
  const Geometry& geometry() const { return geometry_; }

  // For a volume that has `held` of them.
  std::optional<uint64_t> take_segment(size_t held);
  // One that was found in use, or is not to be used. False if it is not free.
  bool take_this_segment(uint64_t segment) { return free_.erase(segment) > 0; }
  void give_back_segment(uint64_t segment);

  // Whether a volume with that many records, and that much of the index, may have another record.
  bool has_index_for(uint64_t records, uint64_t index_bytes) const;
  void note_index_change(uint64_t bytes_before, uint64_t bytes_now);

  uint64_t used_bytes() const { return (segments_ - free_.size()) * geometry_.segment_bytes; }
  uint64_t capacity_bytes() const { return segments_ * geometry_.segment_bytes; }
  bool is_tight() const { return waiting > 0 || free_.size() < segments_ / 2; }

  size_t users = 0;    // volumes that may want space
  size_t holders = 0;  // volumes that have a segment
  size_t waiting = 0;
  Signal freed;

 private:
  uint64_t share_factor() const { return users > 1 ? 2 : 8; }

  Geometry geometry_;
  uint64_t segments_ = 0;
  std::set<uint64_t> free_;
  int64_t free_index_bytes_;
};

}  // namespace splaygate::journal
