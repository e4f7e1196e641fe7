#pragma once

#include "chain/coherence/coherent_volume.h"

namespace splaygate::chain {

// Answers other nodes' requests for one volume. A default reply has no status, and sends the requester
// elsewhere.
class RequestHandler : Immovable {
 public:
  // Of their reads.
  struct Counts {
    uint64_t reads = 0;
    uint64_t hits = 0;
    uint64_t bytes = 0;
  };

  explicit RequestHandler(CoherentVolume& volume)
      : volume_(volume),
        context_(volume.context()),
        cached_(volume.cached()),
        lease_table_(volume.lease_table()) {}

  Task<Joined> answer(LinkPtr link, Join request);
  Task<Joined> answer(LinkPtr link, Enrol request);
  Task<LeaseGrant> answer(LinkPtr link, Renew request);
  Task<Done> answer(LinkPtr link, Leave request);
  Task<Data> answer(LinkPtr link, Read request, std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle);
  Task<Done> answer(LinkPtr link, Write request);
  Task<Done> answer(LinkPtr link, Flush request);
  Task<Claimed> answer(LinkPtr link, Claim request);
  Task<Done> answer(LinkPtr link, Offer request);
  Task<Done> answer(LinkPtr link, Invalidate request);
  Task<Done> answer(LinkPtr link, Revoke request);
  Task<Pieces> answer(LinkPtr link, Collect request);
  Task<Done> answer(LinkPtr link, Probe request);
  Task<Data> answer(LinkPtr link, Borrow request,
                    std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle);
  Task<Done> answer(LinkPtr link, Deposit request);
  Task<Compared> answer(LinkPtr link, CompareAndWrite request);
  Task<Inspected> answer(LinkPtr link, Inspect request);
  Task<Done> answer(LinkPtr link, Destage request);
  Task<Done> answer(LinkPtr link, Refresh request);
  Task<Revalidated> answer(LinkPtr link, Revalidate request);

  // Before a read of doubted copies.
  Task<> revalidate(Extent range);
  // Null unless the session is going on, and this node may serve it.
  LeaseTable::ChildPtr registered_child(const Link& link, const SessionId& session, Extent range);
  // At once after that.
  Task<Data> serve(blockcache::Miss miss, Requester requester);

  const Counts& counts() const { return counts_; }

 private:
  bool takes_blocks_from(const Link& link) const;
  LeaseSource& source() const { return volume_.source(); }

  CoherentVolume& volume_;
  const Context& context_;
  CachedVolume& cached_;
  LeaseTable& lease_table_;
  Counts counts_;
};

}  // namespace splaygate::chain
