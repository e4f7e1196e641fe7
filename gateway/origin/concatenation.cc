// The way of a command through a concatenation.

#include "gateway/origin/concatenation.h"

#include "base/parallel.h"

namespace splaygate::origin {

Concatenation::Member::Member(Concatenation& owner, size_t number, std::unique_ptr<Origin> part)
    : whole(owner), index(number), origin(std::move(part)) {
  origin->set_watcher(this);
}

void Concatenation::Member::on_stale(Extent range) {
  if (whole.recorded_.size() != whole.members_.size()) return whole.report_stale(kWholeVolume);
  const Extent extent = whole.extent_of(index);
  const Extent stale = extent.intersect({extent.offset + range.offset, range.length});
  if (!stale.empty()) whole.report_stale(stale);
}

void Concatenation::Member::on_disk_changed() {
  whole.wake_.notify();
  if (whole.disk() != nullptr) whole.report_disk_changed();
}

Extent Concatenation::extent_of(size_t part) const {
  uint64_t offset = 0;
  for (size_t i = 0; i < part; ++i) offset += recorded_[i].bytes;
  return part + 1 < recorded_.size() ? Extent{offset, recorded_[part].bytes} : kWholeVolume.from(offset);
}

Status Concatenation::split(Extent range, std::vector<Piece>& pieces) const {
  const DiskInfo* whole = disk();
  if (whole == nullptr) return Status::kNotReady;
  if (!whole->holds(range)) return Status::kOutOfRange;
  uint64_t start = 0;
  for (const Member& member : members_) {
    const uint64_t bytes = recorded_[member.index].bytes;
    const Extent piece = range.intersect({start, bytes != 0 ? bytes : whole->bytes - start});
    if (!piece.empty()) pieces.push_back({member.origin.get(), piece, {piece.offset - start, piece.length}});
    start += bytes;
  }
  return Status::kOk;
}

Task<Status> Concatenation::read(Reading reading, SliceList& out) {
  const Operation operation(*this);
  std::vector<Piece> pieces;
  if (const Status refusal = split(reading.range, pieces); refusal != Status::kOk) co_return refusal;
  std::vector<SliceList> data(pieces.size());
  Parallel reads(scheduler_);
  for (size_t i = 0; i < pieces.size(); ++i)
    reads.start(pieces[i].origin->read({pieces[i].in_part, reading.initiator}, data[i]));
  const Status status = co_await reads.finish();
  for (const SliceList& slices : data) out.insert(out.end(), slices.begin(), slices.end());
  co_return status;
}

Task<Status> Concatenation::change(Change change) {
  const Operation operation(*this);
  std::vector<Piece> pieces;
  if (const Status refusal = split(change.extent, pieces); refusal != Status::kOk) co_return refusal;
  if (change.kind == Change::Kind::kDiscard) {
    std::erase_if(pieces, [](const Piece& piece) { return !piece.origin->disk()->can_discard; });
  }
  Parallel changes(scheduler_);
  for (const Piece& piece : pieces) {
    Change part = change.part(piece.in_whole);
    part.extent = piece.in_part;
    changes.start(piece.origin->change(std::move(part)));
  }
  co_return co_await changes.finish();
}

Task<Status> Concatenation::allocation(Extent range, Allocation& out) {
  const Operation operation(*this);
  std::vector<Piece> pieces;
  if (const Status refusal = split(range, pieces); refusal != Status::kOk) co_return refusal;
  co_return co_await pieces.front().origin->allocation(pieces.front().in_part, out);
}

Task<Status> Concatenation::verify(Extent range) {
  const Operation operation(*this);
  std::vector<Piece> pieces;
  if (const Status refusal = split(range, pieces); refusal != Status::kOk) co_return refusal;
  Parallel checks(scheduler_);
  for (const Piece& piece : pieces) checks.start(piece.origin->verify(piece.in_part));
  co_return co_await checks.finish();
}

// A part that owes nothing answers at once, even while it is away. It reports a loss only once, so until the
// flush that heard of it has ended, others must not pass it with a success.
Task<Status> Concatenation::flush() {
  const uint64_t reported = losses_reported_;
  Parallel flushes(scheduler_);
  for (Member& member : members_) flushes.start(flush_part(*member.origin));
  const Status status = co_await flushes.finish();
  if (losses_ == reported) co_return status;
  losses_reported_ = losses_;
  co_return Status::kWritesLost;
}

Task<Status> Concatenation::flush_part(Origin& part) {
  const Status status = co_await part.flush();
  if (status == Status::kWritesLost) ++losses_;
  co_return status;
}

bool Concatenation::keeps_unflushed_writes() const {
  return std::any_of(members_.begin(), members_.end(),
                     [](const Member& member) { return member.origin->keeps_unflushed_writes(); });
}

void Concatenation::flush_soon() {
  for (Member& member : members_) {
    if (!in_round_) member.flushes_before_round = member.origin->flushes_done();
    member.origin->flush_soon();
  }
  in_round_ = true;
}

uint64_t Concatenation::flushes_done() const {
  const auto lags = [](const Member& member) {
    return member.origin->keeps_unflushed_writes() &&
           member.origin->flushes_done() == member.flushes_before_round;
  };
  if (in_round_ && std::none_of(members_.begin(), members_.end(), lags)) {
    in_round_ = false;
    ++rounds_done_;
  }
  return rounds_done_;
}

}  // namespace splaygate::origin
