#include "blockcache/journal/segment_pool.h"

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

bool SegmentPool::has_record_for(uint64_t held) const {
  return held < kAssuredRecords ||
         (free_records_ > 0 && held < share_factor() * static_cast<uint64_t>(free_records_));
}

void SegmentPool::give_back_records(uint64_t count) {
  free_records_ += static_cast<int64_t>(count);
  freed.notify();
}

}  // namespace splaygate::journal
