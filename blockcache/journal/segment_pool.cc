#include "blockcache/journal/segment_pool.h"

#include "blockcache/journal/range_map.h"

namespace splaygate::journal {
namespace {

constexpr uint64_t kAssuredRecords = 16;

}  // namespace

void SegmentPool::lay_out(Geometry geometry) {
  geometry_ = geometry;
  segments_ = geometry.segments();
  free_.clear();
  for (uint64_t segment = 0; segment < segments_; ++segment) free_.insert(free_.end(), segment);
}

std::optional<uint64_t> SegmentPool::take_segment(size_t held) {
  // One is kept for each volume that has none: with it, a volume whose origin works can always go on.
  const size_t kept = held == 0 ? 0 : std::min(users - std::min(users, holders), segments_ / 2);
  if (free_.size() <= kept || held >= share_factor() * (free_.size() - kept)) return std::nullopt;
  return free_.extract(free_.begin()).value();
}

void SegmentPool::give_back_segment(uint64_t segment) {
  free_.insert(segment);
  freed.notify();
}

bool SegmentPool::has_index_for(uint64_t records, uint64_t index_bytes) const {
  return records < kAssuredRecords ||
         (records < RangeMap::kMaxSpan && free_index_bytes_ > 0 &&
          index_bytes < share_factor() * static_cast<uint64_t>(free_index_bytes_));
}

void SegmentPool::note_index_change(uint64_t bytes_before, uint64_t bytes_now) {
  free_index_bytes_ += static_cast<int64_t>(bytes_before) - static_cast<int64_t>(bytes_now);
  if (bytes_now < bytes_before) freed.notify();
}

}  // namespace splaygate::journal
