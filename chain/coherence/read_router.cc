#include "chain/coherence/read_router.h"

#include "chain/protocol/rules.h"

namespace splaygate::chain {
namespace {

constexpr size_t kMaxSourcesCounted = 1024;

std::optional<uint8_t> priority_of(const std::shared_ptr<blockcache::PrefetchHandle>& prefetch_handle) {
  return prefetch_handle && prefetch_handle->in_background() ? std::optional(prefetch_handle->priority)
                                                             : std::nullopt;
}

// Short on the wire. Two initiators with the same one merely share their turns.
uint64_t flow_of(const blockcache::Fetch& fetch) { return fetch.miss.initiator % (1 << 14); }

Task<> probe(LinkPtr link, Probe request, Time deadline, std::optional<bool>& holds, Signal& answered) {
  const Done answer = co_await link->call(std::move(request), deadline);
  holds = answer.status == Status::kOk;
  answered.notify();
}

// A change after the claim finds the copy registered, and a change before it shows in the answer.
void check_claim(blockcache::Fetch& fetch, const Claimed& claimed) {
  const ChangeVersion version = fetch.provenance.version;
  if (claimed.status != Status::kOk || version.log_id != claimed.last_change.log_id ||
      version.change < claimed.last_change.change)
    fetch.unlink();
}

}  // namespace

class ReadRouter::RequestersRoute final : public blockcache::Route {
 public:
  RequestersRoute(ReadRouter& router, Requester requester)
      : router_(router), requester_(std::move(requester)) {}

  Task<Status> fetch(Fetch& fetch) override { return router_.fetch(fetch, requester_); }
  Admission admission_for(const Fetch& fetch) const override {
    return router_.admission_for(fetch, requester_);
  }
  void count_access(Extent range) override { router_.count_access(range, requester_); }

 private:
  ReadRouter& router_;
  Requester requester_;
};

blockcache::RoutePtr ReadRouter::route_for(Requester requester) {
  return make_recycled<RequestersRoute>(*this, std::move(requester));
}

void ReadRouter::count_access(Extent range, const Requester& requester) {
  blockcache::Cache& cache = context_.cache;
  if (requester.is_own() || context_.options.placement == Placement::kOptimal) {
    if (!requester.is_prefetch) cache.touch(cached_.id(), range);
  } else if (context_.sites.is_partner(requester.name) && context_.sites.keeper(volume_, range.offset) &&
             !cached_.is_pinned()) {
    // The site's one copy has gone back to its keeper.
    cache.drop(cached_.id(), range);
  } else {
    cache.hand_over(cached_.id(), range, spare_for(requester.name).client);
  }
}

Task<Status> ReadRouter::fetch(Fetch& fetch, const Requester& requester) {
  const Extent range = fetch.extent();
  if (requester.cache_only) {
    fetch.stop_sharing();
    co_return Status::kBusy;
  }
  // A copy from off the chain is registered while it is being fetched.
  std::optional<Claimed> claimed;
  Gate claiming(context_.scheduler);
  const auto is_wanted = [&] {
    return requester.is_own() &&
           (cached_.is_pinned() || admission_for(fetch, requester).kind != Admission::Kind::kNothing);
  };
  const std::function<void()> start_claim = [&] {
    if (is_wanted()) claiming.spawn(claim(range, claimed));
  };
  Task<Data> first_try =
      requester.pushed ? requester.pushed(fetch) : ask_off_the_chain(fetch, requester, start_claim);
  Data reply = co_await first_try;
  bool chosen = true;
  if (reply.status != Status::kOk && !requester.pushed) {
    reply = co_await ask_source(fetch, requester);
    chosen = fetch.miss.prefetch_handle || (reply.keepers >> requester.hops.size() & 1) != 0;
  }
  // Another way may be found.
  if (!reply.status || reply.status == Status::kUnreachable) co_return Status::kBusy;
  if (reply.status != Status::kOk) co_return *reply.status;
  if (size_of(reply.data) != range.length) co_return Status::kFailed;

  fetch.data = std::move(reply.data);
  fetch.provenance = {reply.source, reply.version, reply.registered, reply.keepers, chosen};
  note_source(fetch, reply.registered && !requester.pushed);
  if (reply.registered || !keeps(Rule::kRegisterEveryCopy)) co_return Status::kOk;

  fetch.stop_sharing();
  fetch.finish(Status::kOk);
  const std::optional<Grant> memory =
      is_wanted() && fetch.current() ? context_.incoming.try_take(range.length) : std::nullopt;
  if (memory && !claimed && claiming.empty()) claiming.spawn(claim(range, claimed));
  if (memory) co_await claiming.drained();
  check_claim(fetch, memory ? *claimed : Claimed());
  co_return Status::kOk;
}

void ReadRouter::note_source(Fetch& fetch, bool is_typical) {
  const Name& source = fetch.provenance.source;
  if (served_by_.size() >= kMaxSourcesCounted && !served_by_.contains(source)) return;
  Tally& tally = served_by_[source];
  ++tally.requests;
  tally.bytes += fetch.extent().length;
  tally.baseline.is_scheduled = source_->is_scheduled();
  if (is_typical) fetch.baseline = &tally.baseline;
}

// Yields no status if there is nobody to ask, or they do not have it.
Task<Data> ReadRouter::ask_off_the_chain(Fetch& fetch, const Requester& requester,
                                         std::function<void()> on_asking) {
  // The read decides the keeper, even if the fetch is wider.
  const uint64_t offset = fetch.miss.range.offset;
  Borrow request{.volume = volume_,
                 .range = fetch.extent(),
                 .prefetch_priority = priority_of(fetch.miss.prefetch_handle),
                 .io_class = fetch.io_class(),
                 .initiator = flow_of(fetch)};
  LinkPtr keeper;
  if (requester.is_own()) {
    const Sites::Keeper next = context_.sites.next_keeper(volume_, offset, requester.site_depth);
    keeper = next.link;
    request.as = Borrow::As::kSiteMember;
    request.site_depth = next.depth;
  } else if (!context_.sites.is_partner(requester.name)) {
    keeper = context_.sites.keeper(volume_, offset);
  }
  // A prefetch is in no hurry, and on the chain a read can share it.
  const bool broadcasts = requester.is_own() && !fetch.miss.prefetch_handle &&
                          context_.options.lookup == Lookup::kBroadcast &&
                          context_.peers.states().path_to(source_->home()).size() > 1;
  if (!source_->current() || (!keeper && !broadcasts)) co_return Data();

  fetch.stop_sharing();
  on_asking();
  if (keeper)
    co_return co_await borrow(keeper, std::move(request), requester.deadline, fetch.miss.prefetch_handle);
  co_return co_await broadcast(fetch, requester.deadline);
}

// Asks every node between here and the home at once, and borrows from the nearest holder, or else the home.
Task<Data> ReadRouter::broadcast(const Fetch& fetch, Time deadline) {
  const Extent range = fetch.extent();
  std::vector<LinkPtr> links;
  for (const Step& step : context_.peers.states().path_to(source_->home()))
    links.push_back(context_.peers.link_to(step.next));
  if (std::count(links.begin(), links.end(), nullptr) > 0) co_return Data();

  std::vector<std::optional<bool>> holds(links.size() - 1);
  Signal answered(context_.scheduler);
  Gate probing(context_.scheduler);
  for (size_t i = 0; i < holds.size(); ++i)
    probing.spawn(probe(links[i], {volume_, range}, deadline, holds[i], answered));
  size_t nearest = 0;
  while (nearest < holds.size() && holds[nearest] != true) {
    if (holds[nearest].has_value()) {
      ++nearest;
    } else {
      co_await answered.wait();
    }
  }
  // The parent is best asked in the session, which registers the copy by itself.
  if (nearest == 0) co_return Data();
  Borrow request{.volume = volume_,
                 .range = range,
                 .as = Borrow::As::kDescendant,
                 .io_class = fetch.io_class(),
                 .initiator = flow_of(fetch)};
  co_return co_await borrow(links[nearest], std::move(request), deadline, nullptr);
}

Task<Data> ReadRouter::borrow(LinkPtr link, Borrow request, Time deadline,
                              std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) {
  if (!request.prefetch_priority) prefetch_handle.reset();
  const DeadlineExtender* extender = this;
  Data reply = co_await link->call(std::move(request), deadline, std::move(prefetch_handle), extender);
  reply.registered = false;
  if (reply.version.log_id != source_->version().log_id) reply = {};
  co_return reply;
}

Task<Data> ReadRouter::ask_source(const Fetch& fetch, const Requester& requester) {
  if (!source_->current()) co_return Data();
  Read request{{{}, 0, requester.hops_made},
               fetch.extent(),
               {},
               priority_of(fetch.miss.prefetch_handle),
               fetch.io_class(),
               flow_of(fetch)};
  if (source_->is_scheduled() && fetch.extent().length >= kBulkBytes)
    request.like = context_.traffic.content().find_like(volume_, fetch.extent());
  if (context_.rates != nullptr && !fetch.miss.prefetch_handle) {
    request.hops = requester.hops;
    // The home keeps what it reads in any case, so it is where the others' distances end.
    if (!source_->parent().empty() && request.hops.size() + 1 < kMaxHops)
      request.hops.push_back(own_hop(fetch.extent()));
  }
  std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle =
      request.prefetch_priority ? fetch.miss.prefetch_handle : nullptr;
  co_return co_await source_->read(std::move(request), requester.deadline, std::move(prefetch_handle));
}

Duration ReadRouter::least_fetch_time() const {
  Duration least{};
  for (const auto& [source, tally] : served_by_) {
    const Duration shortest = tally.baseline.shortest.best();
    if (shortest != Duration() && (least == Duration() || shortest < least)) least = shortest;
  }
  return least;
}

Hop ReadRouter::own_hop(Extent range) {
  const std::vector<Step>& path = context_.peers.states().path_to(source_->home());
  const double distance = path.empty() ? 0 : static_cast<double>(path.front().cost) / kCostScale;
  const blockcache::Block* victim = context_.cache.victim_for(range.length);
  const double victim_rate =
      victim != nullptr ? context_.rates->rate(victim->volume(), victim->extent().offset, context_.now()) : 0;
  // Against a victim, the present request does not count: with it, any block would beat one that has faded.
  const double rate = context_.rates->rate(cached_.id(), range.offset, context_.now());
  const double own_rate =
      victim != nullptr ? std::max(0.0, rate - context_.rates->rate_of_one_request()) : rate;
  // What is evicted migrates, so its next copy is one link away.
  return {own_rate, victim_rate * distance, distance};
}

Admission ReadRouter::admission_for(const Fetch& fetch, const Requester& requester) const {
  const bool for_the_site = requester.is_own() || context_.sites.is_partner(requester.name);
  if (!cached_.options().mode.keeps_reads ||
      (for_the_site && context_.sites.keeper(volume_, fetch.miss.range.offset)))
    return {};
  if (requester.kind == Requester::Kind::kSelf && fetch.is_predicted()) return {Admission::Kind::kPrefetched};
  const bool is_home = source_->parent().empty();
  if (context_.options.placement == Placement::kOptimal &&
      (requester.is_own() || !fetch.miss.prefetch_handle || is_home)) {
    return {fetch.provenance.chosen || is_home ? Admission::Kind::kFull : Admission::Kind::kNothing};
  }
  return requester.is_own() ? Admission{Admission::Kind::kFull} : spare_for(requester.name);
}

Task<> ReadRouter::claim(Extent range, std::optional<Claimed>& result) {
  Claim request{{}, range};
  result = co_await source_->claim(std::move(request));
}

Task<> ReadRouter::register_copy(Fetch& fetch) {
  std::optional<Claimed> claimed;
  co_await claim(fetch.extent(), claimed);
  check_claim(fetch, *claimed);
}

}  // namespace splaygate::chain
