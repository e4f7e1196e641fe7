#pragma once

#include "chain/coherence/lease_table.h"
#include "chain/coherence/parent_session.h"
#include "chain/coherence/read_router.h"

namespace splaygate::chain {

// Moves one volume's evicted blocks to the parent, and takes those of children. A batch is offered by its
// ranges, and the parent collects only what it lacks, on the background lane. Blocks that find no memory to
// wait in are dropped, which is how migration yields to a busy link.
class Migration : Immovable {
 public:
  struct Counts {
    uint64_t sent_bytes = 0;
    uint64_t received_bytes = 0;
    uint64_t skipped_bytes = 0;
  };

  Migration(const Context& context, const VolumeOptions& options, CachedVolume& cached,
            ReadRouter& read_router, LeaseSource* const& source, ParentSession& parent_session);

  // Does not use the cache.
  void take_evicted(Extent range, Bytes data);
  Pieces collect(const Link& link, const Collect& request);
  // Ends once all that was evicted has been offered.
  Task<> drained() { return gate_.drained(); }

  Task<> take_offer(const LeaseTable::Child& child, Offer offer);
  Task<> take_deposit(Deposit deposit);

  const Counts& counts() const { return counts_; }

 private:
  struct Evicted {
    blockcache::FetchPtr copy;
    Grant memory;
  };

  bool pays(const Link& link, Duration parents_fetch_time) const;
  Task<> offer(uint64_t batch);
  Task<> accept(blockcache::FetchPtr copy, LinkPtr keeper);

  const Context& context_;
  const VolumeOptions& options_;
  CachedVolume& cached_;
  ReadRouter& read_router_;
  LeaseSource* const& source_;
  ParentSession& parent_session_;
  std::map<uint64_t, std::vector<Evicted>> batches_;
  uint64_t open_batch_ = 0;
  Counts counts_;
  Gate gate_;
};

}  // namespace splaygate::chain
