#pragma once

#include <list>
#include <set>

#include "base/extent_set.h"
#include "chain/coherence/context.h"

namespace splaygate::chain {

// The leases that this node has granted on one volume, and the invalidations on their way to the holders.
class LeaseTable : Immovable {
 public:
  // One session. It is kept after its end, until no lease that came through it can be left.
  struct Child {
    Child(const Context& context, LinkPtr its_link, SessionId its_session, Name parent)
        : link(std::move(its_link)),
          session(std::move(its_session)),
          granted_through(std::move(parent)),
          held(context.tracking),
          changed(context.scheduler) {}

    LinkPtr link;
    SessionId session;
    Name granted_through;   // this node's parent at the time
    Tracking::Filter held;  // with all below it
    Time expiry{};
    bool joining = true;
    bool ended = false;
    bool gone = false;
    bool written_off = false;  // every change waits until it is gone
    Signal changed;
  };
  using ChildPtr = std::shared_ptr<Child>;

  explicit LeaseTable(const Context& context) : context_(context), gate_(context.scheduler) {}

  // Starts a session, and ends any other with the same node.
  ChildPtr admit(const LinkPtr& link, const SessionId& session, const Name& parent);
  // Null unless the session is going on.
  ChildPtr find(const Link& link, const SessionId& session) const;
  // Records the lease, or blanks the grant if the session has ended.
  void grant(Child& child, LeaseGrant& lease_grant);

  static void end(Child& child);
  void end_all();
  void end_those_with_closed_links();
  // Ends every wait, for a node that has stopped answering anyone.
  void abandon();
  Task<> drained() { return gate_.drained(); }

  // From now on the child hears of changes to `range`.
  void register_copy(Child& child, Extent range);
  // Of the page from `offset` on.
  Pull::Holding holding(const Child& child, uint64_t offset) const;
  bool any_may_hold(Extent range) const;
  // Tells each child that may hold `range`, at once.
  void invalidate(Invalidate invalidation);
  // Has each child renew its lease now, to hear of a change to the disk or to who may use it.
  void announce_new_grant() const;

  // Ends once the invalidations of `range` so far have been confirmed, or outwaited. `writer` is not waited
  // for: its invalidation is ahead of the answer that it is about to get.
  Task<> settled(Extent range, const Child* writer = nullptr);
  // Ends once the ended sessions under a lease from `parent` are gone.
  Task<> released(Name parent);
  // Ends the session if it is going on, and waits until it is gone.
  Task<> dismiss(const Link& link, const SessionId& session);

  std::vector<Name> names() const;
  // With those whose session has ended, and whose lease may not have.
  void add_holders(std::set<Name>& nodes) const {
    for (const ChildPtr& child : children_) nodes.insert(child->link->peer());
  }

 private:
  struct Unconfirmed : ExtentEntry {
    Unconfirmed(Scheduler& scheduler, Extent range, const Child& to, uint64_t sequence)
        : ExtentEntry(range), child(to), number(sequence), over(scheduler) {}

    const Child& child;
    uint64_t number;
    Signal over;
  };

  static Task<> gone(ChildPtr child);
  Task<> keep(ChildPtr child);
  LinkPtr link_for_revoking(const Child& child) const;
  Task<> revoke(ChildPtr child);
  Task<> tell(ChildPtr child, Invalidate invalidation);

  const Context& context_;
  std::list<ChildPtr> children_;
  ExtentSet<Unconfirmed> unconfirmed_;
  uint64_t invalidations_ = 0;
  Gate gate_;
};

}  // namespace splaygate::chain
