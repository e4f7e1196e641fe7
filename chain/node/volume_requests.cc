// A chained volume as other nodes see it. A default reply has no status, and sends the requester elsewhere.

#include "chain/node/volume.h"

namespace splaygate::chain {
namespace {

constexpr Done kDone{Status::kOk};

}  // namespace

// The range is noted before anything is done about it, so that no invalidation can pass the child by.
LeaseTable::ChildPtr Volume::registered_child(const Link& link, const SessionId& session, Extent range) {
  LeaseTable::ChildPtr child = source_->current() ? lease_table_.find(link, session) : nullptr;
  if (child) child->held.add(range);
  return child;
}

Task<Joined> Volume::answer(LinkPtr link, Join request) {
  if (request.enrolment.node != link->peer()) co_return Joined();
  // It need not be a neighbour here: its topology may be newer or older than this node's.
  if (!context_.state_store.may_lease_to(link->peer())) co_await context_.state_store.save();
  const bool current = co_await source_->await_current(context_.now() + context_.options.lease / 4);
  if (!current || !link->open() || !context_.state_store.may_lease_to(link->peer())) co_return Joined();

  const LeaseTable::ChildPtr child = lease_table_.admit(link, request.session, source_->parent());
  child->held.add_all(request.enrolment.held);
  Enrol onward{request.session, std::move(request.enrolment)};
  Joined joined = co_await source_->enrol(std::move(onward));
  if (joined.lease_grant.status == Status::kOk) {
    // The list of changes reaches up to the home's stamp, so that is the child's.
    const ChangeVersion listed_up_to = joined.lease_grant.version;
    joined.lease_grant = co_await source_->grant_for_child();
    joined.lease_grant.version = listed_up_to;
  }
  lease_table_.grant(*child, joined.lease_grant);
  co_return joined;
}

Task<Joined> Volume::answer(LinkPtr link, Enrol request) {
  const LeaseTable::ChildPtr child = registered_child(*link, request.session, {});
  // This node's own Join can come back to it, if it was given up and the way has turned round since.
  if (!child || request.enrolment.node == context_.options.node) co_return Joined();
  child->held.add_all(request.enrolment.held);
  co_return co_await source_->enrol(std::move(request));
}

Task<LeaseGrant> Volume::answer(LinkPtr link, Renew request) {
  const LeaseTable::ChildPtr child = registered_child(*link, request.session, {});
  if (!child || child->joining) co_return LeaseGrant();
  LeaseGrant lease_grant = co_await source_->grant_for_child();
  lease_table_.grant(*child, lease_grant);
  co_return lease_grant;
}

Task<Done> Volume::answer(LinkPtr link, Leave request) {
  co_await lease_table_.dismiss(*link, request.session);
  co_return kDone;
}

Task<Data> Volume::answer(LinkPtr link, Read request,
                          std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) {
  if (!registered_child(*link, request.session, request.range)) co_return Data();
  Requester requester{.kind = Requester::Kind::kBelow,
                      .name = link->peer(),
                      .hops_made = request.session.hops,
                      .hops = std::move(request.hops)};
  co_return co_await serve(request.range, std::move(requester), std::move(prefetch_handle));
}

Task<Data> Volume::serve(Extent range, Requester requester,
                         std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) {
  const DiskInfo* info = source_->disk();
  if (info == nullptr) co_return Data{Status::kNotReady};
  if (!info->holds(range) || range.length > kMaxTransferBytes) co_return Data{Status::kOutOfRange};
  ReadRouter::Found found =
      co_await read_router_.read(range, std::move(requester), std::move(prefetch_handle));
  ++peer_counts_.reads;
  peer_counts_.bytes += size_of(found.reply.data);
  if (found.hit_bytes == range.length) ++peer_counts_.hits;
  co_return std::move(found.reply);
}

Task<Done> Volume::answer(LinkPtr link, Write request) {
  const LeaseTable::ChildPtr child = registered_child(*link, request.session, request.change.extent);
  if (!child) co_return Done();
  const Admission admission = admission_for_write(request.change.extent, link->peer());
  const Done done = co_await write_through(std::move(request), admission, kNever, child.get());
  co_return child->ended ? Done() : done;
}

Task<Compared> Volume::answer(LinkPtr link, CompareAndWrite request) {
  Comparison condition{request.expected};
  request.change.condition = &condition;
  Write write{request.session, request.writer, request.id, request.change};
  const Done done = co_await answer(std::move(link), std::move(write));
  co_return Compared{done.status, condition.first_difference};
}

Task<Done> Volume::answer(LinkPtr link, Destage request) {
  const LeaseTable::ChildPtr child = registered_child(*link, request.session, {});
  if (!child) co_return Done();
  for (const Epoch& epoch : request.epochs) {
    for (const WriteOp& change : epoch) child->held.add(change.extent);
  }
  const Done done = co_await destage_through(std::move(request), kNever, child.get());
  co_return child->ended ? Done() : done;
}

Task<Done> Volume::answer(LinkPtr link, Refresh request) {
  const LeaseTable::ChildPtr child = registered_child(*link, request.session, {});
  if (!child) co_return Done();
  const Done done = co_await refresh_through(std::move(request), kNever, child.get());
  co_return child->ended ? Done() : done;
}

Task<Inspected> Volume::answer(LinkPtr link, Inspect request) {
  if (!registered_child(*link, request.session, {})) co_return Inspected();
  co_return co_await source_->inspect(std::move(request), kNever);
}

Task<Done> Volume::answer(LinkPtr link, Flush request) {
  if (!registered_child(*link, request.session, {})) co_return Done();
  co_return co_await source_->flush(std::move(request), kNever);
}

Task<Claimed> Volume::answer(LinkPtr link, Claim request) {
  if (!registered_child(*link, request.session, request.range)) co_return Claimed();
  co_return co_await source_->claim(std::move(request));
}

Task<Done> Volume::answer(LinkPtr link, Offer request) {
  const LeaseTable::ChildPtr child = registered_child(*link, request.session, {});
  if (!child) co_return Done();
  co_await migration_.take_offer(*child, std::move(request));
  co_return kDone;
}

Task<Done> Volume::answer(LinkPtr link, Invalidate request) {
  // One for a session that is over is not passed on: the sender may be below this node by now, and it would
  // go round for ever. The next join lists the change, so all that matters is the leases of that session.
  if (parent_session_.take(*link, request)) {
    co_await lease_table_.settled(request.range);
  } else {
    co_await lease_table_.released(link->peer());
  }
  co_return kDone;
}

Task<Done> Volume::answer(LinkPtr link, Revoke request) {
  parent_session_.take(*link, request);
  co_await lease_table_.released(link->peer());
  // The session may have been with an earlier run of this node.
  if (!parent_session_.has_had(request.session)) co_await context_.grace_period.await_end();
  co_return kDone;
}

Task<Pieces> Volume::answer(LinkPtr /*link*/, Collect request) { co_return migration_.collect(request); }

Task<Done> Volume::answer(LinkPtr /*link*/, Probe request) {
  const bool holds = source_->current() && request.range.length <= kMaxTransferBytes &&
                     local_cache_.reads().has_locally(request.range);
  co_return holds ? kDone : Done();
}

Task<Data> Volume::answer(LinkPtr link, Borrow request,
                          std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) {
  const bool cache_only = request.as == Borrow::As::kCacheOnly;
  const bool current = co_await source_->await_current(
      context_.now() + (cache_only ? Duration() : context_.options.lease / 4));
  if (!current || (cache_only && (request.range.length > kMaxTransferBytes ||
                                  !local_cache_.reads().has_locally(request.range) ||
                                  local_cache_.reads().is_fetching(request.range))))
    co_return Data();
  Requester requester{
      .kind = request.as == Borrow::As::kSiteMember ? Requester::Kind::kSiteMember : Requester::Kind::kBelow,
      .name = cache_only ? Name() : link->peer(),
      .site_depth = request.site_depth,
      .cache_only = cache_only};
  co_return co_await serve(request.range, std::move(requester), std::move(prefetch_handle));
}

Task<Done> Volume::answer(LinkPtr /*link*/, Deposit request) {
  const bool current = co_await source_->await_current(context_.now() + context_.options.lease / 4);
  if (current) co_await migration_.take_deposit(std::move(request));
  co_return kDone;
}

}  // namespace splaygate::chain
