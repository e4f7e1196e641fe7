// How a concatenation starts and stops, keeps to its layout, and tells of its health.

#include <fmt/format.h>

#include "base/parallel.h"
#include "base/text.h"
#include "gateway/origin/concatenation.h"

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
  for (Sighting& sighting : sightings_) sighting.replaces = false;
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
    const Sighting& part = sightings_[member.index];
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
