#include "chain/coherence/lease_table.h"

namespace splaygate::chain {
namespace {

// It outlasts the session.
uint64_t holder_of(const LeaseTable::Child& child) {
  return child.link->incarnation() ^ hash_text(child.session.volume);
}

}  // namespace

LeaseTable::ChildPtr LeaseTable::admit(const LinkPtr& link, const SessionId& session, const Name& parent) {
  for (const ChildPtr& other : children_) {
    if (other->link->peer() == link->peer()) end(*other);
  }
  ChildPtr child = children_.emplace_back(std::make_shared<Child>(context_, link, session, parent));
  gate_.spawn(keep(child));
  return child;
}

LeaseTable::ChildPtr LeaseTable::find(const Link& link, const SessionId& session) const {
  for (const ChildPtr& child : children_) {
    if (!child->ended && child->link.get() == &link && child->session.number == session.number) return child;
  }
  return nullptr;
}

void LeaseTable::grant(Child& child, LeaseGrant& lease_grant) {
  if (child.ended || lease_grant.status != Status::kOk) {
    lease_grant = {};
    return end(child);
  }
  child.expiry = std::max(child.expiry, context_.now() + with_margin(lease_grant.lease));
  if (std::exchange(child.joining, false)) child.changed.notify();
}

void LeaseTable::end(Child& child) {
  child.ended = true;
  child.changed.notify();
}

void LeaseTable::end_all() {
  for (const ChildPtr& child : children_) end(*child);
}

void LeaseTable::end_those_with_closed_links() {
  for (const ChildPtr& child : children_) {
    if (!child->ended && !child->link->open()) end(*child);
  }
}

void LeaseTable::abandon() {
  for (const ChildPtr& child : children_) child->gone = true;
  end_all();
}

Task<> LeaseTable::keep(ChildPtr child) {
  while (!child->ended && (child->joining || context_.now() < child->expiry)) {
    co_await child->changed.wait_until(child->joining ? kNever : child->expiry);
  }
  child->ended = true;
  Gate revoking(context_.scheduler);
  revoking.spawn(revoke(child));
  while (!child->gone && context_.now() < child->expiry) co_await child->changed.wait_until(child->expiry);
  child->gone = true;
  child->changed.notify();
  children_.remove(child);
}

// Before version 3, a node confirms without ending a session whose link it takes to be open. It no longer
// does once it has dialled again, or restarted.
LinkPtr LeaseTable::link_for_revoking(const Child& child) const {
  if (child.link->open()) return child.link;
  LinkPtr any = context_.peers.any_link(child.link->peer());
  if (any && (any->supports(kRoleTransfers) || any->incarnation() != child.link->incarnation())) return any;
  return context_.peers.link_from(child.link->peer());
}

// Asks for as long as keep() waits.
Task<> LeaseTable::revoke(ChildPtr child) {
  while (true) {
    const LinkPtr link = link_for_revoking(*child);
    if (!link) {
      co_await context_.peers.wait_for_change(kNever);
      continue;
    }
    const Revoke request{child->session};
    const Done answer = co_await link->call(request);
    if (answer.status) break;
    if (link->open()) co_await link->wait_for_loss();
  }
  child->gone = true;
  child->changed.notify();
}

void LeaseTable::register_copy(Child& child, Extent range) {
  if (child.link->supports(kLayoutHints) && range.length <= kMaxTransferBytes)
    context_.tracking.sent_pages().note(holder_of(child), child.held, range);
  child.held.add(range);
}

Pull::Holding LeaseTable::holding(const Child& child, uint64_t offset) const {
  return context_.tracking.sent_pages().holding(holder_of(child), child.held, offset);
}

bool LeaseTable::any_may_hold(Extent range) const {
  return std::any_of(children_.begin(), children_.end(),
                     [&](const ChildPtr& child) { return child->held.may_hold(range); });
}

// Writes are few at a time, but nothing holds back what expires. A child that is far behind with that loses
// its session instead, and hears of the rest when it joins again.
void LeaseTable::invalidate(Invalidate invalidation) {
  const Extent range = invalidation.range;
  ++invalidations_;
  for (const ChildPtr& child : children_) {
    if (child->written_off || !child->held.may_hold(range)) continue;
    child->written_off = invalidation.cause.fencing_token == 0 && child->held.is_far_behind();
    if (child->written_off) end(*child);
    invalidation.session = child->session;
    invalidation.range = child->written_off ? kWholeVolume : range;
    gate_.spawn(tell(child, invalidation));
  }
}

// A node of an earlier release hears of it with its next lease.
void LeaseTable::announce_new_grant() const {
  for (const ChildPtr& child : children_) {
    DiskChanged news{child->session};
    if (!child->ended && !child->joining && child->link->supports(features_for(news)))
      child->link->send(std::move(news));
  }
}

// A lease that is granted later follows the invalidation on its lane, so only the present one is outwaited.
Task<> LeaseTable::tell(ChildPtr child, Invalidate invalidation) {
  Unconfirmed unconfirmed(context_.scheduler, invalidation.range, *child, invalidations_);
  unconfirmed_.insert(unconfirmed);
  const Tracking::Awaited awaited(child->held);
  const Time expiry = child->expiry;
  Done answer;
  if (!child->ended) answer = co_await child->link->call(std::move(invalidation), expiry);
  while (!answer.status && !child->gone && context_.now() < expiry)
    co_await child->changed.wait_until(expiry);
  unconfirmed.over.notify();
}

Task<> LeaseTable::settled(Extent range, const Child* writer) {
  const uint64_t so_far = invalidations_;
  while (true) {
    Unconfirmed* waited_for = nullptr;
    unconfirmed_.for_each_overlapping(range, [&](Unconfirmed& entry) {
      if (entry.number <= so_far && (&entry.child != writer || writer->ended)) waited_for = &entry;
    });
    if (waited_for == nullptr) break;
    co_await waited_for->over.wait();
  }
}

Task<> LeaseTable::released(Name parent) {
  std::vector<ChildPtr> former;
  std::copy_if(children_.begin(), children_.end(), std::back_inserter(former),
               [&](const ChildPtr& child) { return child->ended && child->granted_through == parent; });
  for (const ChildPtr& child : former) co_await gone(child);
}

Task<> LeaseTable::dismiss(const Link& link, const SessionId& session) {
  const auto found = std::find_if(children_.begin(), children_.end(), [&](const ChildPtr& child) {
    return child->link.get() == &link && child->session.number == session.number;
  });
  if (found == children_.end()) co_return;
  end(**found);
  co_await gone(*found);
}

Task<> LeaseTable::gone(ChildPtr child) {
  while (!child->gone) co_await child->changed.wait();
}

std::vector<Name> LeaseTable::names() const {
  std::vector<Name> found;
  for (const ChildPtr& child : children_) {
    if (!child->ended) found.push_back(child->link->peer());
  }
  return found;
}

}  // namespace splaygate::chain
