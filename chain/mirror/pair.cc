#include "chain/mirror/pair.h"

#include "base/text.h"
#include "chain/failover/role_transfer.h"
#include "chain/protocol/rules.h"

namespace splaygate::chain {
namespace {

constexpr int kLeasesOfWaiting = 4;

}  // namespace

Pair::Pair(Volume& volume, journal::WriteBack& write_back, PairStore& store, ReservationKeeper& reservations)
    : Stage(static_cast<Device&>(write_back)),
      member_(volume, write_back, store, reservations),
      is_named_(!member_.partner().empty()),
      is_blank_(is_named_ && store.state().standing == Standing::kNone),
      last_free_(member_.now()),
      sender_(member_),
      receiver_(member_),
      stopped_(member_.context.scheduler),
      gate_(member_.context.scheduler) {
  member_.on_saved = [this] { sender_.follow_state(); };
  write_back.set_standby(store.state().has_copy());
  if (store.state().standing == Standing::kForced) volume.stand_in(store.state().generation);
  sender_.follow_state();
}

void Pair::start() {
  if (!is_in_use() || member_.stopping || started_ != kNever) return;
  last_free_ = started_ = member_.now();
  member_.volume.want_source();
  gate_.spawn(keep_watch());
  gate_.spawn(keep_sending());
}

void Pair::on_relisted() {
  is_named_ = !member_.partner().empty();
  // Only an owner that has been serving without a mirror knows that none has its data.
  if (member_.state().standing == Standing::kNone)
    is_blank_ = is_named_ && (is_blank_ || !member_.volume.is_owner());
  sender_.follow_state();
  start();
  member_.log.changed.notify();
}

Task<> Pair::stop() {
  member_.stopping = true;
  sender_.follow_state();
  receiver_.end_session();
  member_.log.changed.notify();
  stopped_.notify();
  co_await gate_.drained();
  Turn last(member_);
  co_await last.granted();
}

const DiskInfo* Pair::disk() const {
  const DiskInfo* served = next().disk();
  return served != nullptr || !is_named_ || is_open() ? served : member_.volume.source().disk();
}

bool Pair::is_open() const {
  const PairState& state = member_.state();
  if (state.standing == Standing::kNone) return !is_blank_;
  if (state.generation != member_.generation()) return false;
  if (state.standing == Standing::kPaired)
    return member_.now() < sender_.lease_until() || !keeps(Rule::kServeOnlyUnderTheMirrorsLease);
  return state.standing == Standing::kAlone || state.standing == Standing::kForcedAlone ||
         state.standing == Standing::kForced;
}

Pair::Port Pair::port() const {
  if (acts_as_owner()) {
    if (member_.is(Standing::kYielded)) return Port::kStandby;
    // Commands wait for a vote or a restart. After that, initiators had better try the other node.
    return is_open() || member_.now() < last_free_ + kLeasesOfWaiting * member_.lease() ? Port::kActive
                                                                                        : Port::kInTransition;
  }
  const bool is_owner_away =
      !member_.context.peers.any_link(member_.partner()) || member_.now() >= receiver_.promised_until();
  const bool will_take_over = is_owner_away && receiver_.has_heard() && !obstacle_to_takeover() &&
                              member_.context.peers.states().alive(member_.volume.roles().home);
  return will_take_over ? Port::kInTransition : Port::kStandby;
}

Task<Status> Pair::await_open() {
  const Time deadline = member_.now() + member_.volume.options().cache.timeout;
  while (!is_open()) {
    if (member_.stopping || port() != Port::kActive) co_return Status::kNotReady;
    if (member_.now() >= deadline) co_return Status::kUnreachable;
    co_await member_.change(std::min(deadline, member_.now() + member_.lease() / 8));
  }
  co_return Status::kOk;
}

Task<Status> Pair::once_open(Task<Status> operation) {
  const Status status = co_await await_open();
  if (status != Status::kOk) co_return status;
  co_return co_await operation;
}

Task<bool> Pair::share_reservations() {
  const uint64_t change = sender_.share_reservations();
  const auto is_awaited = [this] { return member_.log.replica() && member_.log.replica()->is_awaited; };
  for (const Time deadline = member_.now() + member_.volume.options().cache.timeout;
       is_awaited() && !sender_.has_shared(change);) {
    if (member_.stopping || !acts_as_owner() || member_.now() >= deadline) co_return false;
    co_await member_.change(std::min(deadline, member_.now() + member_.lease() / 8));
  }
  co_return true;
}

Task<Replicated> Pair::answer(Name owner, Replicate request) {
  member_.volume.learn_from(owner, request.roles);
  sender_.follow_state();
  return receiver_.answer(std::move(owner), std::move(request));
}

Task<> Pair::keep_sending() {
  for (Duration pause = member_.lease() / 32; !member_.stopping;) {
    const bool may_greet = member_.state().standing == Standing::kNone
                               ? is_blank_
                               : member_.is(Standing::kAlone) || member_.is(Standing::kForcedAlone) ||
                                     member_.is(Standing::kPaired);
    const uint64_t generation = member_.generation();
    const bool tries = may_greet && member_.volume.is_owner() && member_.volume.roles().generation > 0;
    if (tries) co_await sender_.run_session();
    if (member_.state().standing != Standing::kNone || !is_named_) is_blank_ = false;
    // A mirror that answers and cannot keep a copy is not made to try all the time.
    const bool is_hopeless = tries && member_.is(Standing::kAlone) && member_.generation() == generation &&
                             member_.context.peers.any_link(figures().partner);
    pause = is_hopeless ? std::min(2 * pause, 4 * member_.lease()) : member_.lease() / 32;
    if (!member_.stopping) co_await stopped_.wait_for(pause);
  }
}

Task<> Pair::keep_watch() {
  while (!member_.stopping) {
    if (is_open() || !acts_as_owner()) last_free_ = member_.now();
    sender_.follow_state();
    co_await enter_generation();
    co_await yield_if_journal_is_lost();
    if (needs_consent()) {
      co_await ask_the_home();
    } else if (has_lost_the_owner() && member_.volume.source().current()) {
      co_await claim();
    }
    co_await enter_generation();
    if (!member_.stopping) co_await stopped_.wait_for(member_.lease() / 32);
  }
}

// Follows roles that make this node the owner.
Task<> Pair::enter_generation() {
  const PairState& state = member_.state();
  const auto is_due = [&] {
    return member_.volume.is_owner() && member_.volume.roles().generation > 0 && !member_.stopping &&
           (state.standing == Standing::kNone ? is_named_ && !is_blank_
                                              : state.generation < member_.generation());
  };
  if (!is_due()) co_return;
  Turn turn(member_);
  co_await turn.granted();
  if (!is_due()) co_return;
  if (state.may_be_carried_over() && state.generation + 1 == member_.generation())
    co_return co_await carry_over();

  // What its journal has from before is of another generation, and stays offline.
  receiver_.end_session();
  const PairState alone{Standing::kAlone, is_named_ ? member_.partner() : state.partner,
                        member_.generation()};
  const bool has_roles = co_await member_.context.state_store.save();
  bool is_saved = false;
  if (has_roles && member_.now() >= receiver_.promised_until()) is_saved = co_await member_.save(alone);
  if (is_saved) member_.write_back.set_standby(false);
}

// The home has let this node go on alone, with the records that it has.
Task<> Pair::carry_over() {
  const PairState before = member_.state();
  journal::VolumeLog& log = member_.log;
  receiver_.end_session();
  if (member_.now() < receiver_.promised_until() || (before.has_copy() && log.appending())) co_return;
  bool is_saved = co_await member_.context.state_store.save();
  if (is_saved && log.listing.stream && log.listing.stream->binding.generation == before.generation)
    ++log.listing.stream->binding.generation;
  if (is_saved && log.listing.stream && member_.write_back.journal().usable())
    is_saved = co_await log.shared().progress.run(member_.now() + member_.context.options.lease);
  if (!is_saved) co_return;

  const bool takes_over = before.has_copy() || before.standing == Standing::kForced;
  const PairState alone{Standing::kAlone, before.partner, before.generation + 1, 0,
                        takes_over && !log.fault() ? before.generation : before.inherited};
  is_saved = co_await member_.save(alone);
  if (!is_saved) co_return;
  member_.write_back.set_standby(false);
  member_.context.log.warning("volume {}: this node {} {}", member_.name(),
                              takes_over ? "has taken over from node" : "goes on without its mirror",
                              before.partner);
}

// Even if the operator then gives up what this node has lost, the mirror's copy must stay.
Task<> Pair::yield_if_journal_is_lost() {
  const auto is_lost = [this] {
    return member_.is(Standing::kPaired) && !member_.journal_problem().empty() && !member_.stopping;
  };
  if (!is_lost()) co_return;
  Turn turn(member_);
  co_await turn.granted();
  if (is_lost()) co_await member_.save(member_.state().as(Standing::kYielded));
}

bool Pair::needs_consent() const {
  if (is_forced()) return true;
  if (!member_.is(Standing::kPaired) || !member_.volume.is_owner() || !member_.journal_problem().empty())
    return false;
  return member_.now() >= std::max(sender_.lease_until(), started_ + member_.lease()) ||
         sender_.stalled_since() < member_.now() - 2 * member_.lease();
}

// The owner is given time to ask first. One that has been silent since this node started may have been forced
// to go on alone meanwhile, which only an operator knows.
bool Pair::has_lost_the_owner() const {
  return receiver_.has_heard() && member_.now() >= receiver_.promised_until() + member_.lease() / 2 &&
         !obstacle_to_takeover();
}

std::optional<Failure> Pair::obstacle_to_takeover() const {
  const PairState& state = member_.state();
  const Name& owner = member_.volume.roles().owner;
  if (!is_named_ || member_.partner() != owner)
    return Failure{fmt::format("this node's file does not make it the mirror of node {}", owner)};
  if (state.is_current() && state.generation != member_.generation())
    return Failure{fmt::format("this node is behind: node {} has gone on without it", owner)};
  if (!state.is_current()) {
    return Failure{fmt::format("this node is behind: {}",
                               state.has_copy() ? "it has not caught up with node " + owner
                                                : "it has no copy of the journal of node " + owner)};
  }
  if (member_.log.fault())
    return Failure{"this node's copy is missing or damaged, and only its owner can replace it"};
  if (const std::string problem = member_.journal_problem(); !problem.empty())
    return Failure{"this node's copy cannot be used: " + problem};
  return std::nullopt;
}

Task<std::optional<Failure>> Pair::ask_the_home() {
  if (member_.stopping || member_.state().generation != member_.generation()) co_return std::nullopt;
  const TransferReply reply = co_await ask_to_go_on_alone(member_.volume);
  last_refusal_ = reply.status == Status::kOk ? "" : reply.text;
  if (reply.status == Status::kOk) co_return std::nullopt;
  if (!member_.stopping) co_await stopped_.wait_for(member_.lease() / 8);
  co_return Failure{reply.text};
}

Task<std::optional<Failure>> Pair::claim() {
  {
    Turn turn(member_);
    co_await turn.granted();
    if (std::optional<Failure> obstacle = obstacle_to_takeover()) co_return obstacle;
    if (member_.now() < receiver_.promised_until()) co_return Failure{"its owner is serving"};
    const bool is_saved = co_await member_.save(member_.state().as(Standing::kClaiming));
    if (!is_saved) co_return Failure{member_.store_problem()};
  }
  co_return co_await ask_the_home();
}

Task<std::optional<Failure>> Pair::force_takeover() {
  Turn turn(member_);
  co_await turn.granted();
  if (std::optional<Failure> obstacle = obstacle_to_takeover()) co_return obstacle;
  if (member_.now() < receiver_.promised_until()) co_return Failure{"its owner is serving"};
  receiver_.end_session();
  const bool is_saved = co_await member_.save(member_.state().as(Standing::kForced));
  if (!is_saved) co_return Failure{member_.store_problem()};
  member_.volume.stand_in(member_.state().generation);
  member_.write_back.set_standby(false);
  member_.context.log.warning("volume {}: this node has taken over from node {} by force", member_.name(),
                              member_.state().partner);
  co_return std::nullopt;
}

// An owner that has just died still has its lease.
Task<std::optional<Failure>> Pair::outwait_the_owner() {
  for (const Time until = member_.now() + 2 * member_.lease();
       !acts_as_owner() && !obstacle_to_takeover() && member_.now() < receiver_.promised_until();) {
    if (member_.now() >= until || member_.stopping) {
      co_return Failure{
          fmt::format("its owner {} is serving. Stop that node first, or use 'splayctl volume move-owner'",
                      member_.volume.roles().owner)};
    }
    co_await stopped_.wait_for(member_.lease() / 32);
  }
  co_return acts_as_owner() ? std::nullopt : obstacle_to_takeover();
}

Task<std::optional<Failure>> Pair::take_over(bool force) {
  std::optional<Failure> failure = co_await outwait_the_owner();
  if (failure) co_return failure;

  // The way to the home may have led through the owner.
  const auto has_home = [this] { return member_.volume.source().current(); };
  for (const Time until = member_.now() + 2 * member_.lease();
       !acts_as_owner() && !obstacle_to_takeover() && !member_.stopping && member_.now() < until;) {
    if (has_home()) failure = co_await claim();
    if (force && !member_.context.peers.states().alive(member_.volume.roles().home)) break;
    if (!acts_as_owner()) co_await stopped_.wait_for(member_.lease() / 32);
  }
  if (!acts_as_owner()) {
    if (std::optional<Failure> obstacle = obstacle_to_takeover()) co_return obstacle;
    if (!force) {
      co_return Failure{
          fmt::format("its home has to agree, and {}. If node {} is stopped for good, use --force",
                      failure ? failure->reason : "cannot be reached", member_.partner())};
    }
    failure = co_await force_takeover();
    if (failure && !acts_as_owner()) co_return failure;
  }
  const Status status = co_await await_open();
  co_return status == Status::kOk ? std::nullopt : std::optional(Failure{problem()});
}

Task<std::optional<Failure>> Pair::go_on_alone() {
  if (!is_in_use()) co_return Failure{"it has no mirror"};
  Turn turn(member_);
  co_await turn.granted();
  const PairState& state = member_.state();
  if (!member_.volume.is_owner() || member_.volume.roles().generation == 0)
    co_return Failure{"this node is not its owner, or has not heard so from its home"};
  if (member_.is(Standing::kPaired) && is_open() && sender_.is_in_session() &&
      sender_.stalled_since() == kNever)
    co_return Failure{
        fmt::format("its mirror {} is working; take 'mirror' out of the file and reload", state.partner)};
  if (state.standing != Standing::kNone && state.generation != member_.generation())
    co_return Failure{"its owner's generation is changing; try again"};
  if (member_.is(Standing::kAlone)) co_return std::nullopt;
  const PairState forced{Standing::kForcedAlone, state.partner.empty() ? member_.partner() : state.partner,
                         member_.generation(), 0, state.inherited};
  const bool is_saved = co_await member_.save(forced);
  if (!is_saved) co_return Failure{member_.store_problem()};
  member_.context.log.warning("volume {}: this node goes on without its mirror {} by force", member_.name(),
                              forced.partner);
  co_return std::nullopt;
}

Task<std::optional<Failure>> Pair::give_up_copy() {
  Turn turn(member_);
  co_await turn.granted();
  if (!has_useless_copy()) co_return Failure{"its copy has changed meanwhile; try again"};
  receiver_.end_session();
  const bool is_saved = co_await member_.save(member_.state().as(Standing::kBehind));
  if (!is_saved) co_return Failure{member_.store_problem()};
  const std::string refusal = co_await receiver_.dismiss();
  co_return refusal.empty() ? std::nullopt : std::optional(Failure{refusal});
}

Pair::Figures Pair::figures() const {
  const Name partner = is_named_ ? member_.partner() : member_.state().partner;
  if (acts_as_owner())
    return {partner, true, sender_.is_mirror_current(),
            sender_.is_in_session() ? sender_.records_behind() : 0};
  return {partner, false, !obstacle_to_takeover(), 0};
}

std::string Pair::problem() const {
  if (!is_in_use()) return {};
  if (member_.store.is_failing()) return member_.store_problem();
  return acts_as_owner() ? problem_as_owner() : problem_as_mirror();
}

std::string Pair::problem_as_owner() const {
  const Name mirror = figures().partner;
  const std::string why = sender_.problem().empty() ? "" : ": " + printable(sender_.problem());
  const std::string or_force = fmt::format(
      "If node {} is stopped for good, run 'splayctl volume unmirror {} --force'", mirror, member_.name());
  if (member_.is(Standing::kForced))
    return fmt::format("it has taken over from node {} by force, and destages once its home has agreed",
                       mirror);
  if (member_.is(Standing::kYielded))
    return fmt::format("its mirror {} has data that this node lacks, and is to take over. {}", mirror,
                       or_force);
  if (member_.state().generation > member_.generation())
    return "the chain has an earlier generation of its owner than this node; use 'splayctl volume "
           "move-owner'";
  if (!is_open()) {
    return fmt::format("it waits for its mirror {}{}{}. {}", mirror, why,
                       last_refusal_.empty() ? "" : ", or for its home: " + printable(last_refusal_),
                       or_force);
  }
  if (sender_.is_mirror_current() && sender_.stalled_since() < member_.now() - member_.lease()) {
    return fmt::format(
        "writes wait for its mirror {0}, whose journal is full or does not answer. To go on alone, stop that "
        "node and run 'splayctl volume unmirror {1} --force'",
        mirror, member_.name());
  }
  if (!is_named_ || sender_.is_mirror_current()) return {};
  if (sender_.is_in_session() && sender_.stalled_since() == kNever)
    return fmt::format("its mirror {} is catching up, with {} records to go", mirror,
                       sender_.records_behind());
  return fmt::format("it has no copy at its mirror {}{}", mirror, why);
}

std::string Pair::problem_as_mirror() const {
  if (!is_named_) return {};
  if (const std::optional<Failure> obstacle = obstacle_to_takeover())
    return joined_problems(obstacle->reason, printable(receiver_.problem()));
  if (member_.now() < receiver_.promised_until()) return {};
  return fmt::format(
      "its owner {} is silent{}. If that is stopped, run 'splayctl volume takeover {}'", member_.partner(),
      receiver_.problem().empty() ? "" : ": " + printable(receiver_.problem()), member_.name());
}

}  // namespace splaygate::chain
