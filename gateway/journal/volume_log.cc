#include "gateway/journal/volume_log.h"

namespace splaygate::journal {

VolumeLog::VolumeLog(Shared& shared, std::string volume)
    : changed(shared.scheduler),
      shared_(shared),
      volume_(std::move(volume)),
      commit_buffers_(shared.commit_buffers),
      read_buffers_(shared.read_buffers),
      syncs_(shared.scheduler, [this] { return sync_written(); }),
      committer_(shared.scheduler) {}

// The last segment is not continued, so that no block with records in it is written again.
void VolumeLog::adopt(Recovered found) {
  const bool damaged = found.damaged();
  records_ = std::move(found.records);
  placed_ = records_.written();
  sealed_ = found.synced;
  shared_.space.take_records(placed_ - records_.released());
  if (damaged) {
    // All stays as it is, in case the next start can read it.
    end_ = found.end;
    if (end_.frame >= kFirstSegmentAt)
      found.segments.push_back({shared_.space.geometry().segment_at(end_.frame), placed_, end_.run});
    found.segments.insert(found.segments.end(), found.beyond.begin(), found.beyond.end());
  } else {
    end_ = {placed_, 0, 0};
  }
  for (const Segment& segment : found.segments) {
    if (shared_.space.take_this_segment(segment.index)) hold(segment);
  }
  if (damaged) mark_damaged(placed_);
}

Stream VolumeLog::row() const {
  Stream stream = *listing.stream;
  stream.synced = std::max(sealed_, records_.synced());
  stream.tail = end_;
  if (const Sequence tail = records_.destaged(); tail < records_.written()) {
    const auto is_later = [&](const Segment& segment) { return segment.first > tail; };
    const auto later = std::find_if(segments_.begin(), segments_.end(), is_later);
    stream.tail = {tail, records_[tail].frame, later == segments_.begin() ? 0 : std::prev(later)->run};
  }
  return stream;
}

Sequence VolumeLog::destage_limit() const {
  if (!fault_) return records_.synced();
  return fault_->salvaging ? std::min(fault_->intact_end, records_.synced()) : records_.destaged();
}

void VolumeLog::mark_destaged(Sequence end) {
  records_.mark_destaged(end);
  shared_.progress.ask_within(shared_.space.is_tight() ? Duration{} : Shared::kSealDelay);
  changed.notify();
}

void VolumeLog::mark_damaged(Sequence record) {
  if (fault_) {
    fault_->intact_end = std::min(fault_->intact_end, record);
    return changed.notify();
  }
  set_fault(fmt::format("its record {0} in the journal on {1} is damaged or cannot be read. 'splayctl volume "
                        "salvage {2}' destages the records before it, and then 'splayctl volume salvage {2} "
                        "--discard' gives up the rest",
                        record, shared_.store.location(), volume_),
            record);
}

void VolumeLog::set_fault(std::string reason, Sequence intact_end) {
  shared_.log.error("volume {} is offline: {}", volume_, reason);
  fault_ = Fault{std::move(reason), intact_end};
  shared_.space.freed.notify();
  changed.notify();
}

void VolumeLog::begin_salvage() {
  if (fault_) fault_->salvaging = true;
  changed.notify();
}

void VolumeLog::release(Sequence end) {
  if (end <= records_.released()) return;
  shared_.space.give_back_records(end - records_.released());
  records_.release(end);
  if (fault_) return;
  while (segments_.size() > 1 && segments_[1].first <= end) drop_first_segment();
  // An idle volume holds nothing.
  if (end == placed_ && !segments_.empty()) drop_first_segment();
}

void VolumeLog::forget_all() {
  SG_CHECK(!appending());
  shared_.space.give_back_records(placed_ - records_.released());
  while (!segments_.empty()) drop_first_segment();
  placed_ = known_end();
  if (records_.destaged() < placed_) given_up_ = placed_;
  records_.restart_at(placed_);
  end_ = {placed_, 0, 0};
  epoch_ended_ = true;
  fault_.reset();
  changed.notify();
}

void VolumeLog::hold(Segment segment) {
  if (segments_.empty()) ++shared_.space.holders;
  segments_.push_back(segment);
}

void VolumeLog::drop_first_segment() {
  shared_.space.give_back_segment(segments_.front().index);
  segments_.pop_front();
  if (!segments_.empty()) return;
  --shared_.space.holders;
  room_ = {};
}

}  // namespace splaygate::journal
