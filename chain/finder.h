#pragma once

#include "chain/copies.h"
#include "chain/source.h"

namespace splaygate::chain {

// Whose read it is.
struct Asker {
  enum class Kind { kSelf, kSiteMember, kBelow };

  // A site member's read is this node's own: it asks because this node is the keeper.
  bool is_own() const { return kind != Kind::kBelow; }

  Kind kind = Kind::kSelf;
  Name name{};
  uint8_t site_depth = Sites::kAnyDepth;  // the sites that are still to be asked lie outside this one
  uint8_t hops_made = 0;
  std::vector<Hop> hops{};
  Time deadline = kNever;
  bool cache_only = false;  // this node's way to the origin may lead through the asker, which is waiting
};

// The read path of one volume at one node: its own cache, its sites, and then the chain. It also decides
// what this node keeps.
class Finder : Immovable {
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

  Finder(const Context& context, const VolumeOptions& options, Copies& copies, Source* const& source)
      : context_(context), options_(options), copies_(copies), source_(source) {}

  // Both need a current source and a disk that holds the range. The reply always has a status.
  Task<Found> read(Extent range, Asker asker, std::shared_ptr<blockcache::Urgency> urgency = {});
  void prefetch(Extent range, const std::shared_ptr<blockcache::Urgency>& urgency);
  // For hits that do not come through read().
  void note_request(Extent range) const {
    if (context_.rates != nullptr) context_.rates->note(copies_.id(), range.offset, context_.now());
  }

  // Keeps data that came by a way that invalidations do not take, if the home has seen no change to it since.
  Task<> register_and_store(Reads::FetchPtr fetch, Keeping keeping);

  // This node's fetches, by the node whose cache had the data. The origin's name is empty.
  const std::map<Name, Tally>& served_by() const { return served_by_; }

 private:
  Reads::Fetcher fetcher_for(Asker asker, Extent read);
  Task<> fetch(Reads::FetchPtr fetch, Asker asker, Extent read);
  Task<Data> ask_off_the_chain(Reads::Fetch& fetch, const Asker& asker, uint64_t offset,
                               std::function<void()> on_asking);
  Task<Data> broadcast(Extent range, Time deadline);
  Task<Data> borrow(LinkPtr link, Borrow request, Time deadline,
                    std::shared_ptr<blockcache::Urgency> urgency);
  Task<Data> ask_source(const Reads::Fetch& fetch, const Asker& asker);
  Task<> claim(Extent range, std::optional<Claimed>& result);
  bool may_answer_first(const Reads::Fetch& fetch, Extent read) const;
  Task<> keep(const Reads::Fetch& fetch, Keeping keeping);
  void store_if_unchanged(const Reads::Fetch& fetch, Keeping keeping, const Claimed& claimed);
  Hop own_hop(Extent range);
  Keeping keeping_for(const Reads::Fetch& fetch, const Asker& asker, uint64_t offset, bool chosen) const;
  void count_access(Extent range, const Asker& asker, bool is_prefetch);

  const Context& context_;
  const VolumeOptions& options_;
  Copies& copies_;
  Source* const& source_;
  std::map<Name, Tally> served_by_;
};

}  // namespace splaygate::chain
