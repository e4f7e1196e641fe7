#pragma once

#include "base/hash.h"
#include "chain/coherence/lease_source.h"

namespace splaygate::chain {

inline Admission spare_for(const Name& node) {
  return {Admission::Kind::kSpare, static_cast<blockcache::ClientId>(hash_text(node))};
}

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
  bool is_prefetch = false;
  bool cache_only = false;  // this node's way to the origin may lead through the requester, which is waiting
  std::function<Task<Data>(blockcache::Fetch&)>
      pushed{};  // for data that the parent has announced: nobody is asked
};

// Where one volume's misses go from this node: to its sites, and then up the chain. It also decides what this
// node keeps.
class ReadRouter final : private DeadlineExtender, Immovable {
 public:
  struct Tally {
    uint64_t requests = 0;
    uint64_t bytes = 0;
    blockcache::Baseline baseline;
  };

  ReadRouter(const Context& context, const Name& volume, CachedVolume& cached, LeaseSource* const& source)
      : context_(context), volume_(volume), cached_(cached), source_(source) {}

  blockcache::RoutePtr route_for(Requester requester);
  // Registers data that came by a way that invalidations do not take. It stays current only if the home has
  // seen no change to it since its version.
  Task<> register_copy(blockcache::Fetch& fetch);

  // This node's fetches, by the node whose cache had the data. The origin's name is empty.
  const std::map<Name, Tally>& served_by() const { return served_by_; }
  // Of late, from any of them. 0 if there was no fetch.
  Duration least_fetch_time() const;

 private:
  using Fetch = blockcache::Fetch;
  class RequestersRoute;

  // A borrow can outlast the source that it began under.
  Time extend(Time deadline, const Link& link) const override { return source_->extend(deadline, link); }
  Task<Status> fetch(Fetch& fetch, const Requester& requester);
  // The time of a fetch that `is_typical` goes into its source's baseline.
  void note_source(Fetch& fetch, bool is_typical);
  Task<Data> ask_off_the_chain(Fetch& fetch, const Requester& requester, std::function<void()> on_asking);
  Task<Data> broadcast(const Fetch& fetch, Time deadline);
  Task<Data> borrow(LinkPtr link, Borrow request, Time deadline,
                    std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle);
  Task<Data> ask_source(const Fetch& fetch, const Requester& requester);
  Task<> claim(Extent range, std::optional<Claimed>& result);
  Hop own_hop(Extent range);
  Admission admission_for(const Fetch& fetch, const Requester& requester) const;
  void count_access(Extent range, const Requester& requester);

  const Context& context_;
  const Name& volume_;
  CachedVolume& cached_;
  LeaseSource* const& source_;
  std::map<Name, Tally> served_by_;
};

}  // namespace splaygate::chain
