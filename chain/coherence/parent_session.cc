#include "chain/coherence/parent_session.h"

#include "base/text.h"
#include "chain/protocol/rules.h"

namespace splaygate::chain {
namespace {

constexpr Duration kLeaveTime = std::chrono::seconds(1);
constexpr int kLeasesOnADetour = 8;
constexpr Duration kLookAtTheDials = std::chrono::milliseconds(100);
// A change that is listed as this short is a write, whose range is not worth a hash.
constexpr uint64_t kMaxDroppedChangeBytes = 64 * kKiB;

uint64_t ownership_under(const Roles& roles) {
  return mix(mix(mix(roles.founded) + roles.generation) + roles.owner_generation) | 1;
}

std::optional<Status> status_in(const Joined& joined) { return joined.lease_grant.status; }
template <class Reply>
std::optional<Status> status_in(const Reply& reply) {
  return reply.status;
}

}  // namespace

ParentSession::ParentSession(const Context& context, const VolumeOptions& options, Listener& listener)
    : LeaseSource(context, options, listener),
      before_first_session_(context.incarnation.id / 2 + context.fresh_numbers()),
      disk_(context.state_store.state().volumes[options.name].disk) {}

void ParentSession::want() {
  if (std::exchange(wanted_, true)) return;
  if (restored_ownership_ != 0) gate_.spawn(own_unless_joined());
  reconsider();
}

void ParentSession::resume_from(const blockcache::ValidityToken& token) {
  version_ = {token.series, token.position};
  restored_ownership_ = token.ownership;
}

uint64_t ParentSession::ownership() const {
  return is_owner_ && listener_.roles().owner == context_.options.node ? ownership_under(listener_.roles())
                                                                       : 0;
}

// First it listens for word that it was replaced, or that the origin was changed, while it was stopped.
Task<> ParentSession::own_unless_joined() {
  const Time due = context_.now() + context_.options.lease;
  while (!has_joined_ && !stopping_ && !dormant_ && !is_declining_ && !context_.peers.is_cut_off() &&
         context_.now() < due)
    co_await changed_.wait_until(std::min(due, context_.now() + kLookAtTheDials));
  const Roles& roles = listener_.roles();
  const uint64_t restored = std::exchange(restored_ownership_, 0);
  if (has_joined_ || stopping_ || dormant_ || roles.owner != context_.options.node ||
      restored != ownership_under(roles))
    co_return;
  is_owner_ = true;
  roles_at_joining_ = roles;
  context_.log.warning("volume {}: until its home answers, this node as its owner serves what it holds",
                       options_.name);
}

void ParentSession::fall_dormant() {
  dormant_ = true;
  is_owner_ = false;
  restored_ownership_ = 0;
  if (session_) end(session_);
  changed_.notify();
}

void ParentSession::awake(uint64_t last_term) {
  dormant_ = replaced_ = false;
  term_ = last_term + 1;
  version_ = {};
  disk_ = context_.state_store.state().volumes[options_.name].disk;
  disk_confirmed_ = disk_confirmed_ || disk_;
  wanted_ = true;
}

void ParentSession::reconsider() {
  if (dormant_) return;
  const Roles& roles = listener_.roles();
  const bool owns = roles.owner == context_.options.node;
  const bool new_owner = roles.owner_generation != roles_at_joining_.owner_generation;
  if (!owns || roles.generation != roles_at_joining_.generation ||
      (new_owner && !roles_at_joining_.owner.empty()))
    is_owner_ = false;
  // The home confirms an owner when it joins.
  const bool to_be_confirmed = session_ && session_->joined && owns && !is_owner_ && new_owner;
  const LinkPtr way = wanted_ && !stopping_ ? way_home() : nullptr;
  if (session_ && (session_->link != way || roles.home != roles_at_joining_.home || to_be_confirmed))
    end(session_);
  if (!session_ && way && !pausing_) {
    session_ = std::make_shared<Session>(Session{way, ++last_session_, claims_ownership()});
    roles_at_joining_.home = listener_.roles().home;
    gate_.spawn(hold(session_));
  }
  if (wanted_ && !way && !stopping_ && term_ > 0 && roles.home != context_.options.node) report_problem();
}

// A claim travels with the join.
void ParentSession::on_relisted() {
  if (!session_ || session_->claims_ownership || !claims_ownership()) return;
  end(session_);
  reconsider();
}

// Until all nodes have a new topology, two can each take the other for their parent. The one that has the new
// topology gives way for a while.
void ParentSession::try_the_other_way(const Link& failed) {
  detour_ = context_.peers.states().former_step_to(home(), context_.now(), context_.options.lease);
  if (detour_ == failed.peer()) detour_.clear();
  detour_until_ = context_.now() + kLeasesOnADetour * context_.options.lease;
}

LinkPtr ParentSession::way_home() const {
  if (home() == context_.options.node) return nullptr;
  if (LinkPtr link = detour_.empty() ? nullptr : context_.peers.link_to(detour_)) return link;
  return context_.peers.link_towards(home());
}

// The parent need not wait out the lease of a node that says goodbye.
Task<> ParentSession::stop() {
  stopping_ = true;
  changed_.notify();
  const SessionPtr session = session_;
  if (!session) co_return;
  end(session);
  const Leave leave{id_of(*session)};
  co_await session->link->call(leave, context_.now() + kLeaveTime);
}

std::string ParentSession::problem() const {
  const Name& home = listener_.roles().home;
  if (replaced_)
    return fmt::format(
        "its home has another disk than before, so it is offline here; put that back, or take this one with "
        "'splayctl volume accept {}', and with --same-disk if only its name or serial number has changed",
        options_.name);
  if (current() || (is_declining_ && way_home()))
    return origin_problem_.empty() ? origin_problem_
                                   : fmt::format("at its home {}: {}", home, origin_problem_);
  if (!wanted_) return {};
  if (!refusal_.empty()) return refusal_;
  if (home == context_.options.node)
    return "the chain knows this node as its home, but this node's file does not say so";
  if (session_) return fmt::format("waiting for a lease from node {}", parent());
  return way_home() ? fmt::format("its home {} does not serve it", home)
                    : fmt::format("there is no way to its home {}", home);
}

Time ParentSession::last_progress() const {
  if (origin_is_away()) return {};
  return session_ ? std::max(other_progress_, session_->link->last_progress()) : other_progress_;
}

void ParentSession::report_problem() {
  const std::string now = problem();
  if (std::exchange(reported_, now) == now) return;
  if (now.empty()) {
    context_.log.info("volume {}: online through node {}", options_.name, parent());
  } else {
    context_.log.warning("volume {}: {}", options_.name, now);
  }
}

Task<> ParentSession::hold(SessionPtr session) {
  co_await join(session);
  while (session == session_ && current()) {
    if (session->renewal_wanted || session->disk_outdated || context_.now() >= renew_at_) {
      co_await renew(session);
    } else {
      co_await changed_.wait_until(renew_at_);
    }
    if (!detour_.empty() && context_.now() >= detour_until_) {
      detour_.clear();
      reconsider();
    }
  }
  if (session == session_) end(session);
  if (!session->joined && !session_ && !stopping_) {
    if (!is_declining_) try_the_other_way(*session->link);
    // It may have forgotten the volume, or not have had room for it.
    if (listener_.roles().generation > 0)
      session->link->send(Gossip{.roles = {{options_.name, listener_.roles()}}});
    const bool is_refused = !refusal_.empty();
    if (is_refused) report_problem();
    // One that has only relayed tries again when a child asks.
    if (is_refused && !options_.exported) wanted_ = false;
    pausing_ = true;
    co_await changed_.wait_for(context_.options.lease / (is_declining_ || is_refused ? 4 : 32));
    pausing_ = false;
  }
  reconsider();
}

Task<> ParentSession::join(const SessionPtr& session) {
  const Name& self = context_.options.node;
  const Time asked = context_.now();
  const Join request{id_of(*session),
                     {self, session->claims_ownership, version_, listener_.held(), true},
                     context_.options.checks_identity ? home() : Name()};
  const Joined joined = co_await session->link->call(request, asked + context_.options.lease);
  if (session == session_) {
    is_declining_ = false;
    refusal_.clear();
  }
  // A relay revokes the session before it passes the refusal on.
  if (joined.lease_grant.status == Joined::kRefused) refusal_ = printable(joined.lease_grant.problem);
  if (session != session_ || joined.lease_grant.status != Status::kOk) co_return;

  is_declining_ = is_better_off_alone(joined);
  if (is_declining_) {
    origin_problem_ = joined.lease_grant.problem;
    co_return;
  }
  catch_up(joined);
  has_joined_ = true;
  can_revalidate_ = joined.can_revalidate;
  if (fencing_token_ == 0 || joined.lease_grant.version.log_id != version_.log_id)
    earlier_flush_failures_ = joined.flush_failures;
  version_ = joined.lease_grant.version;
  fencing_token_ = joined.fencing_token;
  // Word that another owns it may have overtaken the answer.
  is_owner_ = joined.is_owner && (listener_.roles().owner == self || listener_.roles().owner.empty());
  roles_at_joining_ = listener_.roles();
  session->joined = true;
  reported_ = "joining";
  take_grant(asked, joined.lease_grant);
  // Roles that came by another way were not believed.
  if (context_.options.checks_identity)
    session->link->send(Gossip{.roles = {{options_.name, listener_.roles()}}});
}

// Until the home has its origin, doubts could not be cleared, and would only keep an owner from its copies.
bool ParentSession::is_better_off_alone(const Joined& joined) const {
  const auto is_doubt = [](Extent range) { return range.length > kMaxDroppedChangeBytes; };
  return (is_owner_ || may_soon_own()) && joined.is_owner && joined.can_revalidate &&
         !joined.lease_grant.problem.empty() &&
         (!joined.changed || std::ranges::any_of(*joined.changed, is_doubt)) && !listener_.held().empty();
}

// Drops, or doubts, what may have changed since the last term.
void ParentSession::catch_up(const Joined& joined) {
  if (!keeps(Rule::kRevalidateOnJoining)) return;
  const bool sole_writer_throughout = has_joined_ && !can_revalidate_ && is_owner_ && joined.is_owner &&
                                      roles_at_joining_ == listener_.roles();
  if (!joined.changed && !joined.can_revalidate && sole_writer_throughout &&
      !listener_.has_unflushed_writes())
    return;
  for (const Extent range : joined.changed.value_or(std::vector{kWholeVolume})) {
    if (joined.can_revalidate && range.length > kMaxDroppedChangeBytes) {
      listener_.doubt_own(range);
    } else {
      listener_.forget(range);
    }
  }
}

Task<> ParentSession::renew(const SessionPtr& session) {
  const Time asked = context_.now();
  const Renew request{id_of(*session)};
  session->disk_outdated = false;
  const LeaseGrant lease_grant = co_await session->link->call(request, current_until_);
  if (session != session_) co_return;
  if (lease_grant.status != Status::kOk || !current()) co_return end(session);
  session->renewal_wanted = false;
  ++session->renewals;
  // Every invalidation up to the version came before this, on the same lane.
  version_.change = std::max(version_.change, lease_grant.version.change);
  take_grant(asked, lease_grant);
}

void ParentSession::take_grant(Time asked, const LeaseGrant& lease_grant) {
  const Duration lease = std::min(lease_grant.lease, context_.options.lease);
  current_until_ = std::max(current_until_, asked + lease);
  // While the origin is away, its return is worth hearing of soon.
  renew_at_ = asked + std::max(lease / (lease_grant.problem.empty() ? 4 : 16), context_.options.lease / 64);
  origin_problem_ = lease_grant.problem;
  if (lease_grant.since_progress)
    other_progress_ = std::max(other_progress_, context_.now() - *lease_grant.since_progress);
  take_ageing(lease_grant.ageing);
  if (listener_.access().take(lease_grant.clearance)) listener_.on_clearance_changed();
  const bool is_news =
      lease_grant.disk && std::exchange(session_->disk, lease_grant.disk) != lease_grant.disk;
  if (lease_grant.disk && lease_grant.disk != disk_) {
    const bool another = disk_ && !lease_grant.disk->is_same_disk(*disk_);
    if (another || (disk_ && lease_grant.disk->bytes < disk_->bytes)) listener_.forget(kWholeVolume);
    replaced_ = another && disk_confirmed_ && options_.exported;
    if (!replaced_) {
      disk_ = context_.state_store.state().volumes[options_.name].disk = lease_grant.disk;
      context_.state_store.save_soon();
    }
  } else if (lease_grant.disk) {
    replaced_ = false;
  }
  disk_confirmed_ = disk_confirmed_ || lease_grant.disk;
  listener_.on_caught_up(version_);
  if (is_news) listener_.on_disk_changed();
  if (current()) report_problem();
  changed_.notify();
}

// A file that says nothing of it is at fault only if this node may become the home.
void ParentSession::take_ageing(std::optional<Ageing> ageing) {
  using blockcache::kConsistencyNames;
  ageing_ = ageing;
  const auto own = static_cast<size_t>(options_.consistency.kind);
  const bool matters =
      options_.consistency.expires() || std::ranges::count(options_.homes, context_.options.node) > 0;
  std::string warning;
  if (matters && ageing && ageing->kind != own && ageing->kind < kConsistencyNames.size()) {
    warning = fmt::format("this node's file says 'consistency: {}', but its home {} has {}, which counts",
                          kConsistencyNames[own], home(), kConsistencyNames[ageing->kind]);
  }
  if (std::exchange(warned_of_ageing_, warning) != warning && !warning.empty())
    context_.log.warning("volume {}: {}", options_.name, warning);
}

bool ParentSession::accept_other_disk() {
  if (!replaced_ || !session_ || !session_->disk) return false;
  replaced_ = false;
  disk_ = context_.state_store.state().volumes[options_.name].disk = session_->disk;
  context_.state_store.save_soon();
  report_problem();
  return true;
}

void ParentSession::end(const SessionPtr& session) {
  if (session != session_) return;
  other_progress_ = last_progress();
  const SessionPtr ended = std::exchange(session_, nullptr);
  current_until_ = {};
  ++term_;
  listener_.on_term_ended();
  ended->link->send(Leave{id_of(*ended)});
  changed_.notify();
}

// A child's lease must fit inside this node's. If little of that is left, it is renewed first, so that leases
// do not dwindle along a long chain.
Task<LeaseGrant> ParentSession::grant_for_child() {
  const SessionPtr session = session_;
  const Duration lease = context_.options.lease;
  if (current() && current_until_ - context_.now() < lease * 5 / 8) {
    const uint64_t renewals = session->renewals;
    session->renewal_wanted = true;
    changed_.notify();
    while (session == session_ && session->renewals == renewals) co_await changed_.wait();
  }
  LeaseGrant lease_grant;
  if (session != session_ || !current()) co_return lease_grant;
  lease_grant = {Status::kOk,      without_margin(current_until_ - context_.now()),
                 version_,         session->disk,
                 origin_problem_,  ageing_,
                 since_progress(), listener_.access().for_children()};
  co_return lease_grant;
}

template <class Request>
Task<typename Request::Reply> ParentSession::pass_on(
    Request request, Time deadline, std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) {
  const SessionPtr session = session_;
  typename Request::Reply reply;
  if (!current() || request.session.hops >= kMaxHops) co_return reply;
  if constexpr (requires { reply.status; }) {
    if (!session->link->supports(features_for(request))) {
      reply.status = Status::kUnsupported;
      co_return reply;
    }
  }
  request.session = id_of(*session, static_cast<uint8_t>(request.session.hops + 1));
  // Only data has to queue for the link.
  constexpr bool kMayQueue = requires { request.data_bytes(); };
  const DeadlineExtender* extender = kMayQueue ? this : nullptr;
  reply = co_await session->link->call(std::move(request), deadline, std::move(prefetch_handle), extender);
  if (kMayQueue) deadline = extend(deadline, *session->link);
  // A write that has timed out must be fenced, which the next session does. Anything else can just be left.
  if (!status_in(reply) && (context_.now() < deadline || requires { request.writer; })) end(session);
  co_return reply;
}

Task<Joined> ParentSession::enrol(Enrol request) { return pass_on(std::move(request)); }
Task<Done> ParentSession::write(Write request, Time deadline) {
  if (request.change.condition != nullptr) return compare_and_write(std::move(request), deadline);
  return pass_on(std::move(request), deadline);
}

Task<Done> ParentSession::compare_and_write(Write request, Time deadline) {
  Comparison& condition = *std::exchange(request.change.condition, nullptr);
  CompareAndWrite onward{request.session, request.writer, request.id, request.change, condition.expected};
  const Compared reply = co_await pass_on(std::move(onward), deadline);
  condition.first_difference = reply.first_difference;
  co_return Done{reply.status, 0, reply.write_token};
}

Task<Inspected> ParentSession::inspect(Inspect request, Time deadline) {
  return pass_on(std::move(request), deadline);
}
Task<Done> ParentSession::destage(Destage request, Time deadline) {
  return pass_on(std::move(request), deadline);
}
Task<Done> ParentSession::refresh(Refresh request, Time deadline) {
  return pass_on(std::move(request), deadline);
}
Task<Revalidated> ParentSession::revalidate(Revalidate request, Time deadline) {
  return pass_on(std::move(request), deadline);
}

Task<Done> ParentSession::flush(Flush request, Time deadline) {
  return pass_on(std::move(request), deadline);
}
Task<Claimed> ParentSession::claim(Claim request) { return pass_on(std::move(request)); }
Task<Done> ParentSession::offer(Offer request) { return pass_on(std::move(request)); }
Task<Data> ParentSession::read(Read request, Time deadline,
                               std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) {
  return pass_on(std::move(request), deadline, std::move(prefetch_handle));
}

Task<Pushed> ParentSession::pull(Pull request, Time deadline,
                                 std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) {
  return pass_on(std::move(request), deadline, std::move(prefetch_handle));
}

bool ParentSession::is_present(const Link& link, const SessionId& id) const {
  return session_ && session_->link.get() == &link && session_->number == id.number;
}

// Before the list of changes has been applied, the version must stay where that list begins.
bool ParentSession::take(const Link& link, const Invalidate& invalidation) {
  if (!is_present(link, invalidation.session)) return false;
  if (session_->joined) version_.change = std::max(version_.change, invalidation.version.change);
  if (invalidation.is_doubt) {
    listener_.doubt(invalidation.range, version_);
  } else {
    listener_.invalidate(invalidation.range, version_, invalidation.cause);
  }
  return true;
}

void ParentSession::take(const Link& link, const DiskChanged& news) {
  if (!is_present(link, news.session)) return;
  session_->disk_outdated = true;
  changed_.notify();
}

// It comes on another link if the parent has lost the session's, which may still look open from here.
void ParentSession::take(const Link& link, const Revoke& revocation) {
  if (parent() == link.peer() && session_->number == revocation.session.number) end(session_);
}

}  // namespace splaygate::chain
