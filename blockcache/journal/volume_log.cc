#include "blockcache/journal/volume_log.h"

#include "base/block/parallel.h"

namespace splaygate::journal {
namespace {

constexpr uint64_t kCommitBytes = kMiB;
// Writes up to this size stay in one record, so that a crash does not tear a database's page.
constexpr uint64_t kWholeWriteBytes = 16 * kKiB;
constexpr Duration kSyncDelay = std::chrono::milliseconds(10);

Entry::Kind kind_of_record(WriteOp::Kind kind) {
  switch (kind) {
    case WriteOp::Kind::kDiscard: return Entry::Kind::kDiscard;
    case WriteOp::Kind::kFill: return Entry::Kind::kFill;
    case WriteOp::Kind::kZero: return Entry::Kind::kZero;
    default: return Entry::Kind::kWrite;
  }
}

}  // namespace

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
  account_for_index();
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
  Sequence limit = std::min(records_.synced(), held_at_.value_or(records_.synced()));
  if (fault_) limit = fault_->salvaging ? std::min(fault_->intact_end, limit) : records_.destaged();
  // After a restart, the replica may still have records that are gone here.
  if (replica_) limit = replica_->released < records_.released() ? 0 : std::min(limit, replica_->synced);
  return std::max(limit, records_.destaged());
}

Sequence VolumeLog::hold_destaging() {
  epoch_ended_ = true;
  return held_at_.emplace(records_.written());
}

void VolumeLog::resume_destaging() {
  held_at_.reset();
  changed.notify();
}

void VolumeLog::set_replica(std::optional<Replica> replica) {
  if (std::exchange(replica_, replica) == replica) return;
  release(saved_tail_);
  changed.notify();
}

Task<bool> VolumeLog::release_destaged(Time deadline) {
  const Sequence end = release_wanted_ = records_.destaged();
  changed.notify();
  const bool is_saved = co_await shared_.progress.run(deadline);
  while (is_saved && records_.released() < end && shared_.scheduler.now() < deadline)
    co_await changed.wait_until(deadline);
  co_return records_.released() >= end;
}

void VolumeLog::account_for_index() {
  const uint64_t bytes =
      records_.index_bytes() + (placed_ - records_.written()) * Records::kMostBytesPerRecord;
  shared_.space.note_index_change(std::exchange(index_bytes_, bytes), bytes);
}

void VolumeLog::mark_destaged(Sequence end) {
  records_.mark_destaged(end);
  account_for_index();
  last_destaged_ = shared_.scheduler.now();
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
  saved_tail_ = end;
  if (replica_) end = std::min(end, replica_->released);
  if (end <= records_.released()) return;
  records_.release(end);
  account_for_index();
  changed.notify();
  if (fault_) return;
  while (segments_.size() > 1 && segments_[1].first <= end) drop_first_segment();
  // An idle volume holds nothing.
  if (end == placed_ && !segments_.empty()) drop_first_segment();
}

void VolumeLog::forget_all() {
  SG_CHECK(!appending());
  while (!segments_.empty()) drop_first_segment();
  placed_ = known_end();
  if (records_.destaged() < placed_) given_up_ = placed_;
  records_.restart_at(placed_);
  account_for_index();
  end_ = {placed_, 0, 0};
  epoch_ended_ = true;
  fault_.reset();
  changed.notify();
}

void VolumeLog::start_copying_at(Sequence first) {
  SG_CHECK(!listing.stream && !matters());
  placed_ = sealed_ = syncing_ = saved_tail_ = sync_wanted_ = release_wanted_ = first;
  records_.restart_at(first);
  end_ = {first, 0, 0};
}

void VolumeLog::append_copy(LoadedRecord record) {
  while (!copies_.empty() && !copies_.front().is_linked()) copies_.pop_front();
  Request& request = copies_.emplace_back();
  request.change = std::move(record.change);
  request.opens_epoch = record.opens_epoch;
  enqueue(request);
}

void VolumeLog::drop_queued_copies() {
  copies_.clear();
  epoch_ended_ = true;
  shared_.space.freed.notify();
}

void VolumeLog::enqueue(Request& request) {
  SG_CHECK(listing.ready);
  request.rest = request.change.extent;
  queue_.push_back(request);
  if (committer_.empty()) committer_.spawn(commit_queued());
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

Task<Status> VolumeLog::append(WriteOp change, Time deadline, Duration patience) {
  Request request;
  request.change = std::move(change);
  enqueue(request);
  // The queue keeps its order, so room will come as long as the journal drains. `patience` is for each batch.
  while (request.is_linked()) {
    deadline = std::max(deadline, last_destaged_ + patience);
    const bool is_replaced = replica_ && replica_->has_taken_over;
    if (shared_.store.failed() || fault_ || is_replaced || shared_.scheduler.now() >= deadline) {
      request.unlink();
      shared_.space.freed.notify();
      if (shared_.store.failed() || fault_) co_return Status::kMediumError;
      co_return is_replaced ? Status::kNotReady : Status::kUnreachable;
    }
    co_await changed.wait_until(deadline);
  }
  co_return co_await reach(request.end, request.change.fua, true, deadline);
}

Task<Status> VolumeLog::sync(Time deadline) { return reach(records_.written(), true, true, deadline); }

Task<Status> VolumeLog::sync_here(Time deadline) { return reach(records_.written(), true, false, deadline); }

bool VolumeLog::replica_has(Sequence end, bool synced) const {
  return !replica_ || !replica_->is_awaited || (synced ? replica_->synced : replica_->written) >= end;
}

Task<Status> VolumeLog::reach(Sequence end, bool synced, bool with_replica, Time deadline) {
  // Records that are given up meanwhile move the marks too.
  const Sequence given_up = given_up_;
  const auto is_here = [&] { return (synced ? records_.synced() : records_.written()) >= end; };
  const auto is_there = [&] { return !with_replica || replica_has(end, synced); };
  if (synced && replica_ && std::exchange(sync_wanted_, std::max(sync_wanted_, end)) < end) changed.notify();
  const Time start = shared_.scheduler.now();
  for (const Duration patience = deadline - start; !is_here() || !is_there();) {
    // A replica that is full gets room as this log drains.
    if (is_here() && last_destaged_ > start) deadline = last_destaged_ + patience;
    if (end > placed_ || (end <= records_.written() && shared_.store.failed()))
      co_return Status::kMediumError;
    if (!is_there() && replica_->has_taken_over) co_return Status::kNotReady;
    if (shared_.scheduler.now() >= deadline) co_return Status::kUnreachable;
    if (!is_here() && end <= records_.written() && end > syncing_) syncs_.ask_within({});
    co_await changed.wait_until(deadline);
    if (given_up_ != given_up) co_return Status::kWritesLost;
  }
  if (synced) epoch_ended_ = true;
  co_return Status::kOk;
}

Task<> VolumeLog::commit_queued() {
  // The changes of this turn share the first commit.
  co_await shared_.scheduler.yield();
  while (!queue_.empty() && !shared_.store.failed() && !fault_) {
    Commit commit = plan_commit();
    if (commit.drafts.empty()) {
      if (records_.released() < records_.destaged()) shared_.progress.ask_within({});
      ++shared_.space.waiting;
      waits_for_room_ = true;
      co_await shared_.space.freed.wait();
      waits_for_room_ = false;
      --shared_.space.waiting;
      continue;
    }
    co_await write(commit);
    changed.notify();
    co_await shared_.scheduler.yield();
  }
  changed.notify();
}

VolumeLog::Commit VolumeLog::plan_commit() {
  const uint64_t whole_bytes =
      std::min(kWholeWriteBytes, round_down(shared_.space.geometry().segment_bytes / 2, kMediumBlockBytes));
  Commit commit;
  while (!queue_.empty() && commit.bytes < kCommitBytes &&
         shared_.space.has_index_for(placed_ - records_.released(), index_bytes_)) {
    Request& request = queue_.front();
    const bool is_write = request.change.kind == WriteOp::Kind::kWrite;
    Extent extent = request.rest.first(is_write ? kMaxRecordDataBytes : kMaxDiscardBytes);
    const bool may_be_cut = is_write && !request.opens_epoch;
    if (!make_room(commit, may_be_cut ? std::min(extent.length, whole_bytes) : request.change.data.size()))
      break;

    Draft& draft = commit.drafts.back();
    const uint64_t fits = draft.limit - draft.frame.used_bytes() - kDescriptorBytes;
    if (is_write && extent.length > fits) extent.length = round_down(fits, kMediumBlockBytes);
    const uint64_t bytes_before = draft.data.empty() ? 0 : draft.frame.blocks().length;
    Entry& entry = draft.frame.entries.emplace_back();
    entry.extent = extent;
    entry.since = shared_.scheduler.now();
    entry.kind = kind_of_record(request.change.kind);
    entry.opens_epoch = request.opens_epoch.value_or(std::exchange(epoch_ended_, false));
    draft.data.push_back(entry.reads_as_zeroes() ? Slice() : request.change.part(extent).data);
    entry.data_bytes = static_cast<uint32_t>(draft.data.back().size());
    draft.frame.data_bytes += entry.data_bytes;
    commit.bytes += draft.frame.blocks().length - bytes_before;
    room_ = room_.from(draft.frame.blocks().end());
    if (on_placed) on_placed(placed_, {request.change.part(extent), entry.opens_epoch});
    ++placed_;
    account_for_index();

    commit.fua = commit.fua || request.change.fua;
    request.rest = request.rest.from(extent.end());
    if (request.rest.empty()) {
      request.end = placed_;
      request.change.data = {};
      request.unlink();
    }
  }
  return commit;
}

// Sees to it that the commit's last frame can take a record with this much data.
bool VolumeLog::make_room(Commit& commit, uint64_t data_bytes) {
  const uint64_t needed = kDescriptorBytes + data_bytes;
  if (!commit.drafts.empty()) {
    const Draft& last = commit.drafts.back();
    if (last.data.size() < kMaxFrameRecords && last.frame.used_bytes() + needed <= last.limit) return true;
  }
  Slice before = std::exchange(open_block_, {});
  Extent room = room_;
  if (!before.empty() && !room_.empty() && !sync_waits_)
    room = Extent::between(room_.offset - kMediumBlockBytes + before.size(), room_.end());
  if (room.length < kFrameHeaderBytes + needed) {
    const std::optional<uint64_t> index = shared_.space.take_segment(segments_.size());
    if (!index) return false;
    hold({*index, placed_, shared_.run});
    room = room_ = {shared_.space.geometry().start_of(*index), shared_.space.geometry().segment_bytes};
  }
  Draft& draft = commit.drafts.emplace_back();
  if (room.offset < room_.offset) {
    draft.before = std::move(before);
    rewriting_ = true;
  }
  draft.limit = std::min(room.length, kMaxFrameBytes);
  draft.frame.address = room.offset;
  draft.frame.stream = listing.stream->id;
  draft.frame.run = shared_.run;
  draft.frame.first = placed_;
  draft.frame.synced = records_.synced();
  return true;
}

Task<> VolumeLog::write(Commit& commit) {
  const std::optional<Grant> memory = co_await commit_buffers_.take(commit.bytes);
  // Recovery stops at the first record that is missing, so a durable write is enough only after synced ones.
  const bool durable = commit.fua && records_.synced() == records_.written();
  Parallel writes(shared_.scheduler);
  Slice bytes;
  for (Draft& draft : commit.drafts) {
    bytes = encode_frame(shared_.journal, draft.frame, draft.before.bytes(), draft.data);
    draft.data.clear();
    writes.start(shared_.store.write(draft.frame.blocks().offset, bytes, durable));
  }
  const Status status = co_await writes.finish();
  rewriting_ = false;
  if (status != Status::kOk) {
    placed_ = records_.written();
    account_for_index();
    co_return;
  }

  for (const Draft& draft : commit.drafts) {
    for (const Entry& entry : draft.frame.entries) records_.add(entry);
  }
  account_for_index();
  const Frame& last = commit.drafts.back().frame;
  end_ = {placed_, last.blocks().end(), last.run};
  if (durable) {
    records_.mark_synced(placed_);
    shared_.progress.ask_within(Shared::kSealDelay);
  } else {
    open_block_ =
        Slice::copy_of(bytes.bytes().last(kMediumBlockBytes).first(last.used_end() % kMediumBlockBytes));
    syncs_.ask_within(kSyncDelay);
  }
}

Task<bool> VolumeLog::sync_written() {
  sync_waits_ = true;
  while (rewriting_) co_await changed.wait();
  sync_waits_ = false;
  open_block_ = {};
  const Sequence end = syncing_ = records_.written();
  if (end == records_.synced()) co_return true;
  const bool done = co_await shared_.store.sync();
  if (done) {
    records_.mark_synced(end);
    shared_.progress.ask_within(Shared::kSealDelay);
  }
  changed.notify();
  co_return done;
}

}  // namespace splaygate::journal
