#pragma once

#include "chain/coherence/lease_source.h"
#include "chain/coherence/local_cache.h"

namespace splaygate::chain {

// Whose read it is.
struct Requester {
  enum class Kind { kSelf, kSiteMember, kBelow };

  // A site member's read is this node's own: it asks because this node is the keeper.
  bool is_own() const { return kind != Kind::kBelow; }

  Kind kind = Kind::kSelf;
  Name name{};
  uint8_t site_depth = Sites::kAnyDepth;  // the sites that are still to be asked lie outside this one
  uint8_t hops_made = 0;
  std::vector<Hop> hops{};
  Time deadline = kNever;
  bool cache_only = false;  // this node's way to the origin may lead through the requester, which is waiting
};

// The read path of one volume at one node: its own cache, its sites, and then the chain. It also decides
// what this node keeps.
class ReadRouter : Immovable {
 public:
  struct Tally {
    uint64_t requests = 0;
    uint64_t bytes = 0;
    blockcache::Baseline baseline;
  };

  struct Found {
    Data reply;
    uint64_t hit_bytes = 0;
    uint64_t shared_fetches = 0;
  };

  ReadRouter(const Context& context, const VolumeOptions& options, LocalCache& local_cache,
             LeaseSource* const& source)
      : context_(context), options_(options), local_cache_(local_cache), source_(source) {}

  // Both need a current source and a disk that holds the range. The reply always has a status.
  Task<Found> read(Extent range, Requester requester,
                   std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle = {});
  void prefetch(Extent range, const std::shared_ptr<blockcache::PrefetchHandle>& prefetch_handle);
  // For hits that do not come through read().
  void note_request(Extent range) const {
    if (context_.rates != nullptr) context_.rates->note(local_cache_.id(), range.offset, context_.now());
  }

  // Keeps data that came by a way that invalidations do not take, if the home has seen no change to it since.
  Task<> register_and_store(Reads::FetchPtr fetch, Admission admission);

  // This node's fetches, by the node whose cache had the data. The origin's name is empty.
  const std::map<Name, Tally>& served_by() const { return served_by_; }

 private:
  Reads::Fetcher fetcher_for(Requester requester, Extent read);
  Task<> fetch(Reads::FetchPtr fetch, Requester requester, Extent read);
  Task<Data> ask_off_the_chain(Reads::Fetch& fetch, const Requester& requester, uint64_t offset,
                               std::function<void()> on_asking);
  Task<Data> broadcast(Extent range, Time deadline);
  Task<Data> borrow(LinkPtr link, Borrow request, Time deadline,
                    std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle);
  Task<Data> ask_source(const Reads::Fetch& fetch, const Requester& requester);
  Task<> claim(Extent range, std::optional<Claimed>& result);
  bool may_answer_first(const Reads::Fetch& fetch, Extent read) const;
  Task<> keep(const Reads::Fetch& fetch, Admission admission);
  void store_if_unchanged(const Reads::Fetch& fetch, Admission admission, const Claimed& claimed);
  Hop own_hop(Extent range);
  Admission admission_for(const Reads::Fetch& fetch, const Requester& requester, uint64_t offset,
                          bool chosen) const;
  void count_access(Extent range, const Requester& requester, bool is_prefetch);

  const Context& context_;
  const VolumeOptions& options_;
  LocalCache& local_cache_;
  LeaseSource* const& source_;
  std::map<Name, Tally> served_by_;
};

}  // namespace splaygate::chain
