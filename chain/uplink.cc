#include "chain/uplink.h"

namespace splaygate::chain {
namespace {

constexpr Duration kLeaveTime = std::chrono::seconds(1);
constexpr int kLeasesOnADetour = 8;

std::optional<Status> status_in(const Joined& joined) { return joined.terms.status; }
template <class Reply>
std::optional<Status> status_in(const Reply& reply) {
  return reply.status;
}

}  // namespace

Uplink::Uplink(const Context& context, const VolumeOptions& options, Listener& listener)
    : Source(context, options, listener),
      before_first_session_(context.incarnation.id / 2 + context.fresh_numbers()),
      disk_(context.registry.state().volumes[options.name].disk) {}

void Uplink::want() {
  if (!std::exchange(wanted_, true)) reconsider();
}

void Uplink::fall_dormant() {
  dormant_ = true;
  is_owner_ = false;
  if (session_) end(session_);
  changed_.notify();
}

void Uplink::awake(uint64_t last_term) {
  dormant_ = replaced_ = false;
  term_ = last_term + 1;
  stamp_ = {};
  disk_ = context_.registry.state().volumes[options_.name].disk;
  disk_confirmed_ = disk_confirmed_ || disk_;
  wanted_ = true;
}

void Uplink::reconsider() {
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
void Uplink::on_relisted() {
  if (!session_ || session_->claims_ownership || !claims_ownership()) return;
  end(session_);
  reconsider();
}

// Until all nodes have a new topology, two can each take the other for their parent. The one that has the new
// topology gives way for a while.
void Uplink::try_the_other_way(const Link& failed) {
  detour_ = context_.peers.states().former_step_to(home(), context_.now(), context_.options.lease);
  if (detour_ == failed.peer()) detour_.clear();
  detour_until_ = context_.now() + kLeasesOnADetour * context_.options.lease;
}

LinkPtr Uplink::way_home() const {
  if (home() == context_.options.node) return nullptr;
  if (LinkPtr link = detour_.empty() ? nullptr : context_.peers.link_to(detour_)) return link;
  return context_.peers.link_towards(home());
}

// The parent need not wait out the lease of a node that says goodbye.
Task<> Uplink::stop() {
  stopping_ = true;
  changed_.notify();
  const SessionPtr session = session_;
  if (!session) co_return;
  end(session);
  const Leave leave{id_of(*session)};
  co_await session->link->call(leave, context_.now() + kLeaveTime);
}

std::string Uplink::problem() const {
  const Name& home = listener_.roles().home;
  if (replaced_)
    return fmt::format(
        "its home has another disk than before, so it is offline here; put that back, or take this one with "
        "'splayctl volume accept {}', and with --same-disk if only its name or serial number has changed",
        options_.name);
  if (current())
    return origin_problem_.empty() ? origin_problem_
                                   : fmt::format("at its home {}: {}", home, origin_problem_);
  if (!wanted_) return {};
  if (home == context_.options.node)
    return "the chain knows this node as its home, but this node's file does not say so";
  if (session_) return fmt::format("waiting for a lease from node {}", parent());
  return way_home() ? fmt::format("its home {} does not serve it", home)
                    : fmt::format("there is no way to its home {}", home);
}

void Uplink::report_problem() {
  const std::string now = problem();
  if (std::exchange(reported_, now) == now) return;
  if (now.empty()) {
    context_.log.info("volume {}: online through node {}", options_.name, parent());
  } else {
    context_.log.warning("volume {}: {}", options_.name, now);
  }
}

Task<> Uplink::hold(SessionPtr session) {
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
    try_the_other_way(*session->link);
    // It may have forgotten the volume, or not have had room for it.
    if (listener_.roles().generation > 0)
      session->link->send(Lane::kControl, Gossip{.roles = {{options_.name, listener_.roles()}}});
    pausing_ = true;
    co_await changed_.wait_for(context_.options.lease / 32);
    pausing_ = false;
  }
  reconsider();
}

Task<> Uplink::join(const SessionPtr& session) {
  const Name& self = context_.options.node;
  const Time asked = context_.now();
  const Join request{id_of(*session), {self, session->claims_ownership, stamp_, listener_.held()}};
  const Joined joined = co_await session->link->call(request, asked + context_.options.lease);
  if (session != session_ || joined.terms.status != Status::kOk) co_return;

  revalidate(joined);
  if (ticket_ == 0 || joined.terms.stamp.history != stamp_.history)
    earlier_flush_failures_ = joined.flush_failures;
  stamp_ = joined.terms.stamp;
  ticket_ = joined.ticket;
  // Word that another owns it may have overtaken the answer.
  is_owner_ = joined.is_owner && (listener_.roles().owner == self || listener_.roles().owner.empty());
  roles_at_joining_ = listener_.roles();
  session->joined = true;
  reported_ = "joining";
  take_terms(asked, joined.terms);
}

// Drops what has changed since the last term.
void Uplink::revalidate(const Joined& joined) {
  if (!context_.options.rules.revalidate_on_joining) return;
  if (joined.changed) {
    for (const Extent range : *joined.changed) listener_.forget(range);
    return;
  }
  const bool sole_writer_throughout = is_owner_ && joined.is_owner && roles_at_joining_ == listener_.roles();
  if (!sole_writer_throughout || listener_.has_unflushed_writes()) listener_.forget(kWholeVolume);
}

Task<> Uplink::renew(const SessionPtr& session) {
  const Time asked = context_.now();
  const Renew request{id_of(*session)};
  session->disk_outdated = false;
  const Terms terms = co_await session->link->call(request, current_until_);
  if (session != session_) co_return;
  if (terms.status != Status::kOk || !current()) co_return end(session);
  session->renewal_wanted = false;
  ++session->renewals;
  // Every invalidation up to the stamp came before this, on the same lane.
  stamp_.change = std::max(stamp_.change, terms.stamp.change);
  take_terms(asked, terms);
}

void Uplink::take_terms(Time asked, const Terms& terms) {
  const Duration lease = std::min(terms.lease, context_.options.lease);
  current_until_ = std::max(current_until_, asked + lease);
  // While the origin is away, its return is worth hearing of soon.
  renew_at_ = asked + std::max(lease / (terms.problem.empty() ? 4 : 16), context_.options.lease / 64);
  origin_problem_ = terms.problem;
  take_ageing(terms.ageing);
  const bool is_news = terms.disk && std::exchange(session_->disk, terms.disk) != terms.disk;
  if (terms.disk && terms.disk != disk_) {
    const bool another = disk_ && !terms.disk->is_same_disk(*disk_);
    if (another || (disk_ && terms.disk->bytes < disk_->bytes)) listener_.forget(kWholeVolume);
    replaced_ = another && disk_confirmed_ && options_.exported;
    if (!replaced_) {
      disk_ = context_.registry.state().volumes[options_.name].disk = terms.disk;
      context_.registry.save_soon();
    }
  } else if (terms.disk) {
    replaced_ = false;
  }
  disk_confirmed_ = disk_confirmed_ || terms.disk;
  listener_.on_caught_up(stamp_);
  if (is_news) listener_.on_disk_changed();
  if (current()) report_problem();
  changed_.notify();
}

// A file that says nothing of it is at fault only if this node may become the home.
void Uplink::take_ageing(std::optional<Ageing> ageing) {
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

bool Uplink::accept_other_disk() {
  if (!replaced_ || !session_ || !session_->disk) return false;
  replaced_ = false;
  disk_ = context_.registry.state().volumes[options_.name].disk = session_->disk;
  context_.registry.save_soon();
  report_problem();
  return true;
}

void Uplink::end(const SessionPtr& session) {
  if (session != session_) return;
  const SessionPtr ended = std::exchange(session_, nullptr);
  current_until_ = {};
  ++term_;
  listener_.on_term_ended();
  ended->link->send(Lane::kControl, Leave{id_of(*ended)});
  changed_.notify();
}

// A child's lease must fit inside this node's. If little of that is left, it is renewed first, so that leases
// do not dwindle along a long chain.
Task<Terms> Uplink::terms_for_child() {
  const SessionPtr session = session_;
  const Duration lease = context_.options.lease;
  if (current() && current_until_ - context_.now() < lease * 5 / 8) {
    const uint64_t renewals = session->renewals;
    session->renewal_wanted = true;
    changed_.notify();
    while (session == session_ && session->renewals == renewals) co_await changed_.wait();
  }
  Terms terms;
  if (session != session_ || !current()) co_return terms;
  terms = {Status::kOk,     without_margin(current_until_ - context_.now()),
           stamp_,          session->disk,
           origin_problem_, ageing_};
  co_return terms;
}

template <class Request>
Task<typename Request::Reply> Uplink::pass_on(Request request, Time deadline,
                                              std::shared_ptr<blockcache::Urgency> urgency) {
  const SessionPtr session = session_;
  typename Request::Reply reply;
  if (!current() || request.session.hops >= kMaxHops) co_return reply;
  if constexpr (requires { reply.status; }) {
    if (version_of(request) > session->link->version()) {
      reply.status = Status::kUnsupported;
      co_return reply;
    }
  }
  request.session = id_of(*session, static_cast<uint8_t>(request.session.hops + 1));
  reply = co_await session->link->call(std::move(request), deadline, std::move(urgency));
  // A write that has timed out must be fenced, which the next session does. Anything else can just be left.
  if (!status_in(reply) && (context_.now() < deadline || requires { request.writer; })) end(session);
  co_return reply;
}

Task<Joined> Uplink::enrol(Enrol request) { return pass_on(std::move(request)); }
Task<Done> Uplink::write(Write request, Time deadline) {
  if (request.change.condition != nullptr) return compare_and_write(std::move(request), deadline);
  return pass_on(std::move(request), deadline);
}

Task<Done> Uplink::compare_and_write(Write request, Time deadline) {
  Comparison& condition = *std::exchange(request.change.condition, nullptr);
  CompareAndWrite onward{request.session, request.writer, request.id, request.change, condition.expected};
  const Compared reply = co_await pass_on(std::move(onward), deadline);
  condition.first_difference = reply.first_difference;
  co_return Done{reply.status};
}

Task<Inspected> Uplink::inspect(Inspect request, Time deadline) {
  return pass_on(std::move(request), deadline);
}
Task<Done> Uplink::destage(Destage request, Time deadline) { return pass_on(std::move(request), deadline); }
Task<Done> Uplink::refresh(Refresh request, Time deadline) { return pass_on(std::move(request), deadline); }
Task<Done> Uplink::flush(Flush request, Time deadline) { return pass_on(std::move(request), deadline); }
Task<Claimed> Uplink::claim(Claim request) { return pass_on(std::move(request)); }
Task<Done> Uplink::offer(Offer request) { return pass_on(std::move(request)); }
Task<Data> Uplink::read(Read request, Time deadline, std::shared_ptr<blockcache::Urgency> urgency) {
  return pass_on(std::move(request), deadline, std::move(urgency));
}

bool Uplink::is_present(const Link& link, const SessionId& id) const {
  return session_ && session_->link.get() == &link && session_->number == id.number;
}

// Before the list of changes has been applied, the stamp must stay where that list begins.
bool Uplink::take(const Link& link, const Invalidate& invalidation) {
  if (!is_present(link, invalidation.session)) return false;
  if (session_->joined) stamp_.change = std::max(stamp_.change, invalidation.stamp.change);
  listener_.invalidate(invalidation.range, stamp_, invalidation.cause);
  return true;
}

void Uplink::take(const Link& link, const DiskChanged& news) {
  if (!is_present(link, news.session)) return;
  session_->disk_outdated = true;
  changed_.notify();
}

// It comes on another link if the parent has lost the session's, which may still look open from here.
void Uplink::take(const Link& link, const Revoke& revocation) {
  if (parent() == link.peer() && session_->number == revocation.session.number) end(session_);
}

}  // namespace splaygate::chain
