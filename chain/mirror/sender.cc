#include "chain/mirror/sender.h"

#include "base/hash.h"
#include "chain/protocol/rules.h"

namespace splaygate::chain {
namespace {

constexpr uint64_t kMaxFreshBytes = 2 * kMiB;
constexpr Duration kReleasePoll = std::chrono::milliseconds(2);
constexpr Duration kTrimDelay = std::chrono::milliseconds(50);

uint64_t weight_of(const JournalRecord& record) { return record.change.data.size() + 512; }

}  // namespace

Sender::Sender(Member& member)
    : member_(member), log_(member.log), is_continuous_(log_.matters()), given_up_(log_.given_up()) {
  log_.on_placed = [this](uint64_t number, const journal::LoadedRecord& record) {
    note_placed(number, record);
  };
}

void Sender::follow_state() {
  const bool is_free = member_.is(Standing::kAlone) || member_.is(Standing::kForcedAlone) ||
                       (member_.state().standing == Standing::kNone && member_.partner().empty());
  if (is_copying_ && generation_ == member_.state().generation) {
    marks_.is_awaited = awaited_from_.has_value() && keeps(Rule::kAcknowledgeOnlyWhatIsMirrored);
    marks_.is_stalled = stalled_since_ != kNever;
    log_.set_replica(marks_);
  } else if (is_free || member_.state().has_copy()) {
    log_.set_replica(std::nullopt);
  } else {
    // Where the mirror stands is not known.
    const bool stands_in = member_.is(Standing::kForced);
    const bool is_replaced =
        !stands_in && (!member_.volume.is_owner() || member_.is(Standing::kYielded) || member_.stopping);
    // A mirror that was dismissed is left as a restart would find it.
    const bool is_empty = member_.state().standing == Standing::kNone && !log_.matters();
    log_.set_replica(journal::VolumeLog::Replica{.released = is_empty ? log_.records().written() : 0,
                                                 .is_awaited = !stands_in,
                                                 .has_taken_over = is_replaced});
  }
}

uint64_t Sender::share_reservations() {
  log_.changed.notify();
  return ++reservation_changes_;
}

Task<> Sender::run_session() {
  const PairState& state = member_.state();
  // One that may take over, or has a copy to drop, comes before one that the file names in its place.
  const bool has_ties =
      member_.is(Standing::kPaired) || member_.is(Standing::kForcedAlone) || member_.partner().empty();
  const Name mirror = has_ties ? state.partner : member_.partner();
  link_ = member_.context.peers.link_to(mirror);
  if (!link_) link_ = member_.context.peers.link_from(mirror);
  if (!link_ || !link_->supports(kMirrors)) {
    problem_ = link_ ? "it is of a release without mirrors" : "there is no link to it";
    link_.reset();
    co_return;
  }
  generation_ = member_.generation();
  bool works = co_await begin();
  while (works) {
    while (goes_on() && member_.now() < next_due()) co_await member_.change(next_due());
    works = co_await step();
  }
  link_.reset();
  is_copying_ = is_mirror_current_ = false;
  awaited_from_.reset();
  stalled_since_ = kNever;
  fresh_.clear();
  fresh_bytes_ = 0;
  follow_state();
}

bool Sender::goes_on() const {
  return !member_.stopping && link_->open() && member_.volume.is_owner() &&
         member_.generation() == generation_ && member_.journal_problem().empty() &&
         (!is_copying_ || (log_.given_up() == given_up_ && member_.partner() == link_->peer() &&
                           (member_.is(Standing::kAlone) || member_.is(Standing::kPaired))));
}

Task<bool> Sender::call(Replicate request, Replicated& reply) {
  if (!goes_on()) co_return false;
  request.volume = member_.name();
  request.roles = member_.volume.roles();
  request.ticket = session_;
  const Time asked = last_call_ = member_.now();
  const bool renews = request.kind == Replicate::Kind::kAppend;
  reply = co_await link_->call(std::move(request), asked + (renews ? 1 : 4) * member_.lease());
  member_.volume.learn_from(link_->peer(), reply.roles);
  if (!reply.status)
    reply.problem = link_->open() ? "it does not answer, or has no journal" : "the link to it was lost";
  if (reply.status != Status::kOk) problem_ = reply.problem;
  if (reply.status != Status::kOk || !goes_on()) co_return false;
  if (renews) lease_until_ = asked + std::min(reply.lease, member_.lease());
  co_return true;
}

Task<bool> Sender::save(PairState next) {
  const PairState before = member_.state();
  Turn turn(member_);
  co_await turn.granted();
  if (member_.state() != before || !goes_on()) co_return false;
  const bool is_saved = co_await member_.save(std::move(next));
  if (!is_saved) problem_ = member_.store_problem();
  co_return is_saved;
}

Task<bool> Sender::begin() {
  using Verdict = Replicated::Verdict;
  const PairState& state = member_.state();
  const bool can_resume = member_.is(Standing::kPaired) && is_continuous_ && log_.given_up() == given_up_ &&
                          member_.partner() == link_->peer();
  Replicate greeting{.history = can_resume ? state.history : 0,
                     .first = log_.records().released(),
                     .end = log_.placed(),
                     .is_blank = state.standing == Standing::kNone,
                     .is_alone = member_.is(Standing::kAlone)};
  Replicated reply;
  const bool is_greeted = co_await call(std::move(greeting), reply);
  if (member_.is(Standing::kPaired) &&
      (reply.verdict == Verdict::kHasMore || reply.verdict == Verdict::kTakenOver))
    co_await save(state.as(Standing::kYielded));
  if (!is_greeted) co_return false;
  session_ = reply.ticket;
  shared_reservations_ = destaged_told_ = 0;
  if (reply.verdict == Verdict::kBehind) co_return co_await begin_anew();
  if (reply.verdict != Verdict::kResume || !can_resume) co_return false;

  const bool is_level = co_await take_lost_records(reply.written);
  if (!is_level) co_return false;
  awaited_from_ = 0;
  is_copying_ = true;
  last_call_ = {};
  take_marks(reply);
  co_return true;
}

// The mirror's word that it cannot take over is as good as the home's.
Task<bool> Sender::begin_anew() {
  const uint64_t history = mix(member_.context.incarnation.id + member_.context.fresh_numbers()) | 1;
  const PairState alone{Standing::kAlone, link_->peer(), generation_, history, member_.state().inherited};
  bool goes = co_await save(alone);
  if (!goes) co_return false;
  is_continuous_ = true;
  given_up_ = log_.given_up();

  Replicated reply;
  if (member_.partner() != link_->peer()) {
    Replicate dismissal{.kind = Replicate::Kind::kDismiss};
    goes = co_await call(std::move(dismissal), reply);
    const PairState nothing;
    if (goes && member_.partner().empty()) co_await save(nothing);
    co_return false;
  }
  if (!disk()) problem_ = "the volume's disk is not known yet";
  if (!disk()) co_return false;
  // Nothing more is released from here on.
  accepted_ = log_.records().released();
  marks_ = {accepted_, accepted_, accepted_};
  is_copying_ = true;
  follow_state();
  Replicate reset{.kind = Replicate::Kind::kReset,
                  .history = history,
                  .first = accepted_,
                  .inherited = alone.inherited,
                  .disk = disk()};
  goes = co_await call(std::move(reset), reply);
  last_call_ = {};
  co_return goes;
}

// A crash can leave the mirror with records that never got to this node's disk. Their numbers must not be
// used again.
Task<bool> Sender::take_lost_records(uint64_t end) {
  while (log_.placed() < end) {
    Replicate fetch{.kind = Replicate::Kind::kFetch, .first = log_.placed()};
    Replicated reply;
    const bool is_fetched = co_await call(std::move(fetch), reply);
    if (!is_fetched || reply.records.empty() || !log_.listing.ready) co_return false;
    for (JournalRecord& record : reply.records)
      log_.append_copy({std::move(record.change), record.opens_epoch});
    for (const Time until = member_.now() + member_.lease(); log_.appending() && member_.now() < until;)
      co_await member_.change(until);
    if (!log_.appending()) continue;
    log_.drop_queued_copies();
    problem_ = "this node's journal has no room for what a crash has left only at the mirror";
    co_return false;
  }
  co_return true;
}

Time Sender::next_due() const {
  const journal::Records& records = log_.records();
  const bool has_fresh = !fresh_.empty() && fresh_first_ <= accepted_;
  if (marks_.written < accepted_ || accepted_ < records.written() || has_fresh ||
      marks_.synced < std::min(log_.sync_wanted(), accepted_) || !has_shared(reservation_changes_) ||
      (member_.is(Standing::kPaired) && !is_mirror_current_))
    return {};
  if (marks_.released < std::min(log_.release_wanted(), records.destaged()))
    return destaged_told_ < records.destaged() ? Time() : last_call_ + kReleasePoll;
  const Duration renewal = member_.lease() / 5;
  return last_call_ + (marks_.released < records.destaged() ? std::min(kTrimDelay, renewal) : renewal);
}

void Sender::note_placed(uint64_t number, const journal::LoadedRecord& record) {
  if (!is_copying_) return;
  if (fresh_.empty()) fresh_first_ = number;
  if (fresh_first_ + fresh_.size() != number || fresh_bytes_ >= kMaxFreshBytes) return;
  fresh_bytes_ += weight_of(fresh_.emplace_back(JournalRecord{record.change, record.opens_epoch}));
  log_.changed.notify();
}

Task<bool> Sender::fill(Replicate& request) {
  for (uint64_t bytes = 0; !fresh_.empty() && fresh_first_ <= accepted_ + request.records.size() &&
                           bytes < Replicate::kMaxBytes && request.records.size() < Replicate::kMaxRecords;
       fresh_.pop_front()) {
    fresh_bytes_ -= weight_of(fresh_.front());
    if (fresh_first_++ < accepted_) continue;
    bytes += weight_of(fresh_.front());
    if (fresh_.front().change.fua) request.sync_before = fresh_first_;
    request.records.push_back(std::move(fresh_.front()));
  }
  if (!request.records.empty() || accepted_ >= log_.records().written()) co_return true;
  co_return co_await load_for_sending(member_, accepted_, request.records);
}

Task<bool> Sender::step() {
  if (!goes_on()) co_return false;
  const journal::Records& records = log_.records();
  Replicate request{.kind = Replicate::Kind::kAppend, .first = accepted_};
  bool goes = true;
  if (marks_.written == accepted_) goes = co_await fill(request);
  if (!goes) co_return false;
  request.sync_before = std::max(request.sync_before, log_.sync_wanted());
  request.destaged = destaged_told_ = records.destaged();
  request.release_now = marks_.released < log_.release_wanted();
  request.is_current = member_.is(Standing::kPaired);
  request.disk = disk();
  const uint64_t reservation_change = reservation_changes_;
  if (!has_shared(reservation_change)) request.reservations = member_.reservations.pack();

  Replicated reply;
  goes = co_await call(std::move(request), reply);
  if (!goes) co_return false;
  shared_reservations_ = reservation_change;
  take_marks(reply);
  log_.changed.notify();
  if (member_.is(Standing::kPaired)) co_return true;
  if (stalled_since_ != kNever && member_.now() > stalled_since_ + 2 * member_.lease()) {
    problem_ = "its journal is full, or its disk does not answer";
    co_return false;
  }
  co_return co_await pair_if_caught_up();
}

void Sender::take_marks(const Replicated& reply) {
  const bool has_moved = reply.written > marks_.written || reply.synced > marks_.synced;
  const bool has_work =
      reply.written < reply.accepted || reply.synced < std::min(log_.sync_wanted(), reply.accepted);
  stalled_since_ = !has_work ? kNever : has_moved ? member_.now() : std::min(stalled_since_, member_.now());
  accepted_ = reply.accepted;
  marks_ = {reply.written, reply.synced, reply.released};
  is_mirror_current_ = reply.is_current;
  if (is_mirror_current_) problem_.clear();
  follow_state();
}

// Writes begin to wait for the mirror once it is close behind, so it cannot be outrun for ever.
Task<bool> Sender::pair_if_caught_up() {
  if (!awaited_from_ && records_behind() <= Replicate::kMaxRecords) {
    awaited_from_ = log_.placed();
    follow_state();
  }
  if (!awaited_from_ || marks_.synced < *awaited_from_ || !has_shared(reservation_changes_)) co_return true;
  const bool is_saved = co_await save(member_.state().as(Standing::kPaired));
  if (is_saved)
    member_.context.log.info("volume {}: node {} mirrors its journal", member_.name(), link_->peer());
  co_return is_saved;
}

std::optional<DiskInfo> Sender::disk() const {
  const DiskInfo* known = member_.volume.source().disk();
  if (known == nullptr) return std::nullopt;
  if (!log_.listing.stream || known->is_still(log_.listing.stream->binding.disk)) return *known;
  const DiskInfo& bound = log_.listing.stream->binding.disk;
  return bound.is_valid() ? std::optional(bound) : std::nullopt;
}

}  // namespace splaygate::chain
