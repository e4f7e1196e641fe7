#include "chain/coherence/request_handler.h"

#include "base/text.h"

namespace splaygate::chain {
namespace {

constexpr Done kDone{Status::kOk};

void add_provenance(Data& reply, const blockcache::Fetch& fetch) {
  if (fetch.status != Status::kOk || fetch.on_disk) return;
  const blockcache::Provenance& from = fetch.provenance;
  if (!reply.source.empty()) reply.source = from.source;
  if (from.registered) return;
  reply.registered = false;
  reply.version =
      reply.version.log_id == from.version.log_id
          ? ChangeVersion{from.version.log_id, std::min(reply.version.change, from.version.change)}
          : ChangeVersion();
}

}  // namespace

// The range is noted before anything is done about it, so that no invalidation can pass the child by.
LeaseTable::ChildPtr RequestHandler::registered_child(const Link& link, const SessionId& session,
                                                      Extent range) {
  LeaseTable::ChildPtr child = source().current() ? lease_table_.find(link, session) : nullptr;
  if (child) lease_table_.register_copy(*child, range);
  return child;
}

// Nobody checks such a block, so a node that may not write could change what others read.
bool RequestHandler::takes_blocks_from(const Link& link) const {
  const DiskInfo* disk = source().disk();
  return volume_.access().may_feed(link.peer()) &&
         (!context_.options.checks_identity || (disk != nullptr && !disk->read_only));
}

Task<Joined> RequestHandler::answer(LinkPtr link, Join request) {
  Access& access = volume_.access();
  if (request.enrolment.node != link->peer()) {
    access.report(link->peer(), "join it as node " + printable(request.enrolment.node));
    co_return Joined();
  }
  if (!request.home.empty() && request.home != source().home()) co_return Joined();
  // It need not be a neighbour here: its topology may be newer or older than this node's.
  if (!context_.state_store.may_lease_to(link->peer())) co_await context_.state_store.save();
  const bool current = co_await source().await_current(context_.now() + context_.options.lease / 4);
  if (!current || !link->open() || !context_.state_store.may_lease_to(link->peer())) co_return Joined();
  if (!access.admits(link->peer())) {
    // The home logs it, and has the words for it.
    Enrol onward{request.session, {link->peer(), request.enrolment.claims_ownership}};
    const Joined joined = co_await source().enrol(std::move(onward));
    co_return joined.lease_grant.status == Joined::kRefused ? joined : Joined();
  }

  const LeaseTable::ChildPtr child = lease_table_.admit(link, request.session, source().parent());
  child->held.add_all(request.enrolment.held);
  Enrol onward{request.session, std::move(request.enrolment)};
  Joined joined = co_await source().enrol(std::move(onward));
  if (joined.lease_grant.status == Status::kOk) {
    // The list of changes reaches up to the home's version, so that is the child's.
    const ChangeVersion listed_up_to = joined.lease_grant.version;
    joined.lease_grant = co_await source().grant_for_child();
    joined.lease_grant.version = listed_up_to;
  }
  if (joined.lease_grant.status == Joined::kRefused) {
    LeaseTable::end(*child);
  } else {
    lease_table_.grant(*child, joined.lease_grant);
  }
  co_return joined;
}

Task<Joined> RequestHandler::answer(LinkPtr link, Enrol request) {
  const LeaseTable::ChildPtr child = registered_child(*link, request.session, {});
  // This node's own Join can come back to it, if it was given up and the way has turned round since.
  if (!child || request.enrolment.node == context_.options.node) co_return Joined();
  child->held.add_all(request.enrolment.held);
  co_return co_await source().enrol(std::move(request));
}

Task<LeaseGrant> RequestHandler::answer(LinkPtr link, Renew request) {
  const LeaseTable::ChildPtr child = registered_child(*link, request.session, {});
  if (!child || child->joining) co_return LeaseGrant();
  LeaseGrant lease_grant = co_await source().grant_for_child();
  lease_table_.grant(*child, lease_grant);
  co_return lease_grant;
}

Task<Done> RequestHandler::answer(LinkPtr link, Leave request) {
  co_await lease_table_.dismiss(*link, request.session);
  co_return kDone;
}

Task<Data> RequestHandler::answer(LinkPtr link, Read request,
                                  std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) {
  if (cached_.is_doubted(request.range)) co_await revalidate(request.range);
  if (!registered_child(*link, request.session, request.range)) co_return Data();
  Requester requester{.kind = Requester::Kind::kBelow,
                      .name = link->peer(),
                      .hops_made = request.session.hops,
                      .hops = std::move(request.hops)};
  blockcache::Miss miss{request.range,
                        {},
                        std::move(prefetch_handle),
                        request.io_class,
                        request.initiator + hash_text(link->peer())};
  co_return co_await serve(std::move(miss), std::move(requester));
}

// If that fails, the read drops them.
Task<> RequestHandler::revalidate(Extent range) {
  constexpr Duration kPauseWhileBusy = std::chrono::milliseconds(20);
  const Time deadline = context_.now() + context_.options.lease;
  while (range.length <= kMaxTransferBytes && source().current() && context_.now() < deadline) {
    const Status status = co_await volume_.revalidator().revalidate(range, deadline);
    if (status != Status::kBusy) break;
    co_await context_.scheduler.sleep(kPauseWhileBusy);
  }
}

Task<Data> RequestHandler::serve(blockcache::Miss miss, Requester requester) {
  const DiskInfo* info = source().disk();
  if (info == nullptr) co_return Data{Status::kNotReady};
  if (!info->holds(miss.range) || miss.range.length > kMaxTransferBytes) co_return Data{Status::kOutOfRange};
  Data reply{{}, context_.options.node, source().version(), true, optimal_placement(requester.hops)};
  requester.is_prefetch = miss.prefetch_handle != nullptr;
  if (requester.is_prefetch) {
    if (std::exchange(miss.io_class, IoClass::kDemand) == IoClass::kBackground)
      miss.prefetch_handle->io_class = IoClass::kBackground;
  } else {
    volume_.upstream().note_read(miss.range);
  }
  miss.route = volume_.read_router().route_for(std::move(requester));
  const blockcache::FetchTable::Assembled read = co_await cached_.read_through(miss, reply.data);
  ++counts_.reads;
  if (read.status != Status::kOk)
    co_return Data{read.status == Status::kBusy ? Status::kUnreachable : read.status};

  reply.status = Status::kOk;
  for (const blockcache::FetchPtr& fetch : read.shared) add_provenance(reply, *fetch);
  for (const blockcache::FetchPtr& fetch : read.started) add_provenance(reply, *fetch);
  if (!read.started.empty() && !read.started.front()->on_disk)
    reply.keepers = read.started.front()->provenance.keepers;
  counts_.bytes += miss.range.length;
  if (read.hit_bytes == miss.range.length) ++counts_.hits;
  co_return reply;
}

Task<Done> RequestHandler::answer(LinkPtr link, Write request) {
  const LeaseTable::ChildPtr child = registered_child(*link, request.session, request.change.extent);
  if (!child) co_return Done();
  co_return co_await volume_.pass_on(std::move(request), kNever, child.get());
}

Task<Compared> RequestHandler::answer(LinkPtr link, CompareAndWrite request) {
  Comparison condition{request.expected};
  request.change.condition = &condition;
  Write write{request.session, request.writer, request.id, request.change};
  const Done done = co_await answer(std::move(link), std::move(write));
  co_return Compared{done.status, condition.first_difference, done.write_token};
}

Task<Done> RequestHandler::answer(LinkPtr link, Destage request) {
  const LeaseTable::ChildPtr child = registered_child(*link, request.session, {});
  if (!child) co_return Done();
  for (const Epoch& epoch : request.epochs) {
    for (const WriteOp& change : epoch) lease_table_.register_copy(*child, change.extent);
  }
  co_return co_await volume_.pass_on(std::move(request), kNever, child.get());
}

Task<Done> RequestHandler::answer(LinkPtr link, Refresh request) {
  const LeaseTable::ChildPtr child = registered_child(*link, request.session, {});
  if (!child) co_return Done();
  co_return co_await volume_.pass_on(std::move(request), kNever, child.get());
}

// The child's copies were registered when it fetched them, or when it joined.
Task<Revalidated> RequestHandler::answer(LinkPtr link, Revalidate request) {
  if (!registered_child(*link, request.session, {})) co_return Revalidated();
  co_return co_await source().revalidate(std::move(request), kNever);
}

Task<Inspected> RequestHandler::answer(LinkPtr link, Inspect request) {
  if (!registered_child(*link, request.session, {})) co_return Inspected();
  co_return co_await source().inspect(std::move(request), kNever);
}

Task<Done> RequestHandler::answer(LinkPtr link, Flush request) {
  if (!registered_child(*link, request.session, {})) co_return Done();
  co_return co_await source().flush(std::move(request), kNever);
}

Task<Claimed> RequestHandler::answer(LinkPtr link, Claim request) {
  if (!registered_child(*link, request.session, request.range)) co_return Claimed();
  co_return co_await source().claim(std::move(request));
}

Task<Done> RequestHandler::answer(LinkPtr link, Offer request) {
  const LeaseTable::ChildPtr child = registered_child(*link, request.session, {});
  if (!child) co_return Done();
  if (takes_blocks_from(*link)) co_await volume_.migration().take_offer(*child, std::move(request));
  co_return kDone;
}

Task<Done> RequestHandler::answer(LinkPtr link, Invalidate request) {
  // One for a session that is over is not passed on: the sender may be below this node by now, and it would
  // go round for ever. The next join lists the change, so all that matters is the leases of that session.
  if (volume_.parent_session().take(*link, request)) {
    co_await lease_table_.settled(request.range);
  } else {
    co_await lease_table_.released(link->peer());
  }
  co_return kDone;
}

Task<Done> RequestHandler::answer(LinkPtr link, Revoke request) {
  volume_.parent_session().take(*link, request);
  co_await lease_table_.released(link->peer());
  // The session may have been with an earlier run of this node.
  if (!volume_.parent_session().has_had(request.session)) co_await context_.grace_period.await_end();
  co_return kDone;
}

Task<Pieces> RequestHandler::answer(LinkPtr link, Collect request) {
  co_return volume_.migration().collect(*link, request);
}

Task<Done> RequestHandler::answer(LinkPtr /*link*/, Probe request) {
  const bool holds =
      source().current() && request.range.length <= kMaxTransferBytes && cached_.has_locally(request.range);
  co_return holds ? kDone : Done();
}

Task<Data> RequestHandler::answer(LinkPtr link, Borrow request,
                                  std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) {
  const bool cache_only = request.as == Borrow::As::kCacheOnly;
  co_await source().await_current(context_.now() + (cache_only ? Duration() : context_.options.lease / 4));
  if (source().current() && !volume_.access().admits(link->peer())) {
    volume_.access().report(link->peer(), "use it");
    co_return Data();
  }
  if (!cache_only && cached_.is_doubted(request.range)) co_await revalidate(request.range);
  if (!source().current() || !volume_.access().admits(link->peer()) ||
      (cache_only && (request.range.length > kMaxTransferBytes || !cached_.has_locally(request.range) ||
                      cached_.fetches().is_fetching(request.range))))
    co_return Data();
  Requester requester{
      .kind = request.as == Borrow::As::kSiteMember ? Requester::Kind::kSiteMember : Requester::Kind::kBelow,
      .name = cache_only ? Name() : link->peer(),
      .site_depth = request.site_depth,
      .cache_only = cache_only};
  blockcache::Miss miss{request.range,
                        {},
                        std::move(prefetch_handle),
                        request.io_class,
                        request.initiator + hash_text(link->peer())};
  co_return co_await serve(std::move(miss), std::move(requester));
}

Task<Done> RequestHandler::answer(LinkPtr link, Deposit request) {
  const bool current = co_await source().await_current(context_.now() + context_.options.lease / 4);
  if (current && takes_blocks_from(*link)) co_await volume_.migration().take_deposit(std::move(request));
  co_return kDone;
}

}  // namespace splaygate::chain
