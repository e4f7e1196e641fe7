// The way of a command through a concatenation.

#include "gateway/origin/concatenation.h"

#include <fmt/format.h>

#include "base/block/parallel.h"

namespace splaygate::origin {
namespace {

using namespace std::chrono_literals;

constexpr Duration kLookWhileOffline = 50ms;
constexpr Duration kLookWhileOnline = 1s;
constexpr Duration kFirstLookTime = 2s;
constexpr Duration kSaveRetry = 5s;

std::string about_part(const Origin& part, size_t index, std::string_view text) {
  return fmt::format("part {} ({}): {}", index + 1, part.location(), text);
}

Task<> rescan_part(Origin& part, size_t index, std::optional<Failure>& first) {
  const std::optional<Failure> failure = co_await part.rescan();
  if (failure && !first) first = Failure{about_part(part, index, failure->reason)};
}

Task<> stop_part(Origin& part, bool& durable) {
  const bool flushed = co_await part.stop();
  durable = durable && flushed;
}

}  // namespace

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

Status Concatenation::split(Extent range, std::vector<PartRange>& pieces) const {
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

Task<Status> Concatenation::read(ReadRequest request, SliceList& out) {
  const Operation operation(*this);
  std::vector<PartRange> pieces;
  if (const Status refusal = split(request.range, pieces); refusal != Status::kOk) co_return refusal;
  std::vector<SliceList> data(pieces.size());
  Parallel reads(scheduler_);
  for (size_t i = 0; i < pieces.size(); ++i)
    reads.start(pieces[i].origin->read({pieces[i].in_part, request.initiator, request.io_class}, data[i]));
  const Status status = co_await reads.finish();
  for (const SliceList& slices : data) out.insert(out.end(), slices.begin(), slices.end());
  co_return status;
}

Task<Status> Concatenation::change(WriteOp change) {
  const Operation operation(*this);
  std::vector<PartRange> pieces;
  if (const Status refusal = split(change.extent, pieces); refusal != Status::kOk) co_return refusal;
  if (change.kind == WriteOp::Kind::kDiscard) {
    std::erase_if(pieces, [](const PartRange& piece) { return !piece.origin->disk()->can_discard; });
  }
  Parallel changes(scheduler_);
  for (const PartRange& piece : pieces) {
    WriteOp part = change.part(piece.in_whole);
    part.extent = piece.in_part;
    changes.start(piece.origin->change(std::move(part)));
  }
  co_return co_await changes.finish();
}

Task<Status> Concatenation::allocation(Extent range, Allocation& out) {
  const Operation operation(*this);
  std::vector<PartRange> pieces;
  if (const Status refusal = split(range, pieces); refusal != Status::kOk) co_return refusal;
  co_return co_await pieces.front().origin->allocation(pieces.front().in_part, out);
}

Task<Status> Concatenation::verify(Extent range) {
  const Operation operation(*this);
  std::vector<PartRange> pieces;
  if (const Status refusal = split(range, pieces); refusal != Status::kOk) co_return refusal;
  Parallel checks(scheduler_);
  for (const PartRange& piece : pieces) checks.start(piece.origin->verify(piece.in_part));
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

Concatenation::Concatenation(Scheduler& scheduler, Log& log, Options options)
    : scheduler_(scheduler),
      log_(log),
      volume_(std::move(options.volume)),
      record_(std::move(options.record)),
      recorded_(std::move(options.recorded)),
      only_to_look_(options.only_to_look),
      settled_(options.only_to_look),
      wake_(scheduler),
      looked_(scheduler),
      gate_(scheduler) {
  for (Ingredient& part : options.parts) {
    sightings_.push_back({.location = part.origin->location(), .configured_bytes = part.bytes});
    members_.emplace_back(*this, members_.size(), std::move(part.origin));
  }
}

const Proposal* Concatenation::proposal() const {
  for (const Member& member : members_) {
    const DiskInfo* disk = member.origin->disk();
    if (disk == nullptr) return nullptr;
    DiskInfo& seen = sightings_[member.index].disk;
    if (*disk == seen) continue;
    seen = *disk;
    proposal_.reset();
  }
  if (!proposal_) {
    proposal_ = propose(recorded_, sightings_);
    fits_ = !proposal_->objection && proposal_->layout == recorded_;
  }
  return &*proposal_;
}

const DiskInfo* Concatenation::disk() const {
  const Proposal* found = proposal();
  if (found == nullptr || !fits_ || !settled_) return nullptr;
  was_ready_ = true;
  return &found->disk;
}

Task<> Concatenation::start() {
  Gate starting(scheduler_);
  for (Member& member : members_) starting.spawn(member.origin->start());
  co_await starting.drained();
  if (stopping_) co_return;
  gate_.spawn(supervise());
  const Time limit = scheduler_.now() + kFirstLookTime;
  while (disk() == nullptr && proposal() != nullptr && !proposal()->objection && !cannot_save_ &&
         !stopping_ && scheduler_.now() < limit)
    co_await looked_.wait_until(limit);
}

Task<bool> Concatenation::stop() {
  stopping_ = true;
  wake_.notify();
  bool durable = true;
  for (Member& member : members_) gate_.spawn(stop_part(*member.origin, durable));
  co_await gate_.drained();
  co_return durable&& losses_ == losses_reported_;
}

Task<> Concatenation::abandon() {
  stopping_ = true;
  wake_.notify();
  for (Member& member : members_) gate_.spawn(member.origin->abandon());
  co_await gate_.drained();
}

Task<> Concatenation::supervise() {
  while (!stopping_) {
    const bool was_offline = disk() == nullptr;
    co_await follow_proposal();
    if (was_offline && disk() != nullptr) report_disk_changed();
    report();
    looked_.notify();
    const Duration pause = disk() != nullptr ? kLookWhileOnline
                           : cannot_save_    ? kSaveRetry
                                             : kLookWhileOffline;
    if (!stopping_) co_await wake_.wait_for(pause);
  }
}

Task<> Concatenation::follow_proposal() {
  if (!settled_ && proposal() != nullptr) {
    // Otherwise a part that goes away before its first flush would hold up every flush of the volume.
    Parallel flushes(scheduler_);
    for (Member& member : members_) flushes.start(flush_part(*member.origin));
    co_await flushes.finish();
    settled_ = true;
  }
  const Proposal* found = proposal();
  // Commands that were split by the old layout must not meet those of the new.
  if (found == nullptr || fits_ || stopping_ || !operations_.empty()) co_return;
  if (found->objection && !(found->objection->can_be_accepted && accepted_ == found->layout)) co_return;

  Layout layout = found->layout;
  const bool saved = co_await record_->save(layout_text(layout));
  cannot_save_ = !saved;
  if (!saved) co_return;
  recorded_ = std::move(layout);
  accepted_.reset();
  proposal_.reset();
  for (PartReport& sighting : sightings_) sighting.replaces = false;
  if (was_ready_) report_stale(kWholeVolume);
}

// The parts tell of their own troubles.
void Concatenation::report() {
  if (disk() == nullptr) {
    const bool objects = proposal() != nullptr && proposal()->objection;
    if (objects && std::exchange(reported_, own_problem()) != own_problem())
      log_.error("volume {}: {}", volume_, reported_);
    return;
  }
  reported_.clear();
  for (Member& member : members_) {
    const PartReport& part = sightings_[member.index];
    const uint64_t used = recorded_[member.index].bytes;
    const bool grown = used != 0 && part.configured_bytes == 0 && part.disk.bytes > used;
    if (std::exchange(member.warned_of_growth, grown) || !grown) continue;
    log_.warning(
        "volume {}: part {} ({}) has grown, but only the last part can add to the volume. Give it 'size: "
        "{}B', so "
        "that where the data lies does not rest on {} alone",
        volume_, member.index + 1, part.location, used, record_->location());
  }
}

void Concatenation::doubt_part(size_t part, const std::string& other_volume) {
  sightings_.at(part).look_alike_in = other_volume;
  proposal_.reset();
  wake_.notify();
}

bool Concatenation::accept_other_disk(Accepted as) {
  bool any = false;
  if (const Proposal* found = proposal();
      found != nullptr && found->objection && found->objection->can_be_accepted) {
    accepted_ = found->layout;
    any = true;
  }
  for (Member& member : members_) {
    if (member.origin->accept_other_disk(as)) any = sightings_[member.index].replaces = true;
  }
  proposal_.reset();
  wake_.notify();
  return any;
}

Task<std::optional<Failure>> Concatenation::rescan() {
  std::optional<Failure> first;
  Gate looking(scheduler_);
  for (Member& member : members_) looking.spawn(rescan_part(*member.origin, member.index, first));
  co_await looking.drained();
  co_return first;
}

void Concatenation::abort_writes() {
  for (Member& member : members_) member.origin->abort_writes();
}

std::string Concatenation::first_among_parts(std::string (Origin::*text)() const) const {
  for (const Member& member : members_) {
    const std::string found = (*member.origin.*text)();
    if (!found.empty()) return about_part(*member.origin, member.index, found);
  }
  return {};
}

void Concatenation::set_credentials(const IscsiUrl& url) {
  for (Member& member : members_) member.origin->set_credentials(url);
}

void Concatenation::set_timeout(Duration timeout) {
  for (Member& member : members_) member.origin->set_timeout(timeout);
}

void Concatenation::set_limit(traffic::Rate limit) {
  for (Member& member : members_) member.origin->set_limit(limit);
}

std::optional<Origin::Traffic> Concatenation::link_figures() const {
  for (const Member& member : members_) {
    if (std::optional<Traffic> figures = member.origin->link_figures()) return figures;
  }
  return std::nullopt;
}

Time Concatenation::last_progress() const {
  Time last{};
  for (const Member& member : members_) last = std::max(last, member.origin->last_progress());
  return last;
}

std::string Concatenation::location() const {
  std::vector<std::string> locations;
  for (const Member& member : members_) locations.push_back(member.origin->location());
  return fmt::format("{}", fmt::join(locations, " + "));
}

// A file keeps no other home out, so beside a login it is the weaker.
Fence Concatenation::fence() const {
  for (const Fence weakest : {Fence::kNone, Fence::kUnknown, Fence::kLocal}) {
    const auto has_it = [&](const Member& member) { return member.origin->fence() == weakest; };
    if (std::any_of(members_.begin(), members_.end(), has_it)) return weakest;
  }
  return Fence::kLogin;
}

std::vector<Origin::Part> Concatenation::parts() const {
  const DiskInfo* whole = disk();
  std::vector<Part> parts;
  for (const Member& member : members_) {
    Part& part = parts.emplace_back(member.origin->parts().front());
    part.extent.reset();
    if (whole != nullptr) part.extent = extent_of(member.index).intersect({0, whole->bytes});
  }
  if (const Proposal* found = proposal(); found != nullptr && found->objection) {
    std::string& problem = parts[found->objection->part].problem;
    if (problem.empty()) problem = found->objection->text;
  }
  return parts;
}

std::string Concatenation::own_problem() const {
  const Proposal* found = proposal();
  if (found == nullptr || disk() != nullptr) return {};
  if (cannot_save_)
    return fmt::format("the layout of its parts cannot be saved as {}; check state_dir", record_->location());
  if (!found->objection) return "its parts are being put together";
  const Proposal::Objection& objection = *found->objection;
  // Only a home can be told to accept.
  const std::string other_way =
      only_to_look_
          ? fmt::format(", or put a copy of the home's record at {} if the parts are as the home has them",
                        record_->location())
          : fmt::format(", or take the parts as they are with 'splayctl volume accept {}'", volume_);
  return fmt::format("part {} ({}): {}{}", objection.part + 1, sightings_[objection.part].location,
                     objection.text, objection.can_be_accepted ? other_way : "");
}

std::string Concatenation::problem() const {
  std::string text = own_problem();
  size_t more = 0;
  for (const Member& member : members_) {
    const std::string problem = member.origin->problem();
    if (problem.empty()) continue;
    if (text.empty()) {
      text = about_part(*member.origin, member.index, problem);
    } else {
      ++more;
    }
  }
  return more == 0 ? text : fmt::format("{} (and {} more)", text, more);
}

}  // namespace splaygate::origin
