#include "chain/coherence/read_router.h"

namespace splaygate::chain {
namespace {

constexpr size_t kMaxSourcesCounted = 1024;

ChangeVersion older(ChangeVersion a, ChangeVersion b) {
  return a.log_id == b.log_id ? ChangeVersion{a.log_id, std::min(a.change, b.change)} : ChangeVersion();
}

std::optional<uint8_t> priority_of(const std::shared_ptr<blockcache::PrefetchHandle>& prefetch_handle) {
  return prefetch_handle && prefetch_handle->in_background() ? std::optional(prefetch_handle->priority)
                                                             : std::nullopt;
}

Task<> probe(LinkPtr link, Probe request, Time deadline, std::optional<bool>& holds, Signal& answered) {
  const Done answer = co_await link->call(std::move(request), deadline);
  holds = answer.status == Status::kOk;
  answered.notify();
}

}  // namespace

Task<ReadRouter::Found> ReadRouter::read(Extent range, Requester requester,
                                         std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) {
  Found found;
  Data& reply = found.reply;
  reply = {.status = {}, .source = context_.options.node, .version = source_->version(), .registered = true};
  if (!prefetch_handle) note_request(range);
  local_cache_.reads().use_disk(*source_->disk());
  const Reads::Fetcher fetcher = fetcher_for(requester, range);
  const Reads::Outcome outcome =
      co_await local_cache_.reads().read(range, source_->disk()->bytes, fetcher, prefetch_handle, reply.data);
  reply.status = outcome.status;
  if (outcome.status != Status::kOk) {
    reply.data.clear();
    co_return found;
  }

  for (const auto* fetches : {&outcome.shared, &outcome.started}) {
    for (const Reads::FetchPtr& fetch : *fetches) {
      if (fetch->status != Status::kOk) continue;
      if (!reply.source.empty()) reply.source = fetch->note.source;
      if (!fetch->note.registered) reply.version = older(reply.version, fetch->note.version);
      reply.registered = reply.registered && fetch->note.registered;
    }
  }
  reply.keepers =
      outcome.started.empty() ? optimal_placement(requester.hops) : outcome.started.front()->note.keepers;
  found.hit_bytes = outcome.hit_bytes;
  found.shared_fetches = outcome.shared.size();
  if (outcome.started.empty() || !outcome.started.front()->note.counts_access)
    count_access(range, requester, prefetch_handle != nullptr);
  co_return found;
}

void ReadRouter::count_access(Extent range, const Requester& requester, bool is_prefetch) {
  blockcache::Cache& cache = context_.cache;
  if (requester.is_own() || context_.options.placement == Placement::kOptimal) {
    if (!is_prefetch) cache.touch(local_cache_.id(), range);
  } else if (context_.sites.is_partner(requester.name) &&
             context_.sites.keeper(options_.name, range.offset)) {
    // The site's one copy has gone back to its keeper.
    cache.drop(local_cache_.id(), range);
  } else {
    cache.hand_over(local_cache_.id(), range, Admission::spare_for(requester.name).client);
  }
}

void ReadRouter::prefetch(Extent range, const std::shared_ptr<blockcache::PrefetchHandle>& prefetch_handle) {
  const Requester requester{.deadline = context_.now() + options_.timeout};
  local_cache_.reads().use_disk(*source_->disk());
  local_cache_.reads().prefetch(range, source_->disk()->bytes, fetcher_for(requester, range),
                                prefetch_handle);
}

Reads::Fetcher ReadRouter::fetcher_for(Requester requester, Extent read) {
  return [this, requester = std::move(requester), read](Reads::FetchPtr wanted) {
    return fetch(std::move(wanted), requester, read);
  };
}

Task<> ReadRouter::fetch(Reads::FetchPtr fetch, Requester requester, Extent read) {
  const Extent range = fetch->extent();
  // It decides the keeper even if the fetch is wider.
  const uint64_t offset = read.offset;
  if (fetch->on_disk) fetch->on_disk = co_await local_cache_.reads().read_from_disk(*fetch);
  if (fetch->on_disk) {
    fetch->note = {context_.options.node, source_->version(), true, optimal_placement(requester.hops)};
    const Admission kept = admission_for(*fetch, requester, offset, true);
    co_await keep(*fetch, kept);
    co_return fetch->finish(Status::kOk);
  }
  if (requester.cache_only) {
    fetch->stop_sharing();
    co_return fetch->finish(Status::kUnreachable);
  }

  // A copy from off the chain is registered while it is being fetched.
  std::optional<Claimed> claimed;
  Gate claiming(context_.scheduler);
  const std::function<void()> start_claim = [&] {
    const bool wanted = requester.is_own() &&
                        admission_for(*fetch, requester, offset, true).kind != Admission::Kind::kNothing;
    if (wanted) claiming.spawn(claim(range, claimed));
  };
  Data reply = co_await ask_off_the_chain(*fetch, requester, offset, start_claim);
  bool chosen = true;
  if (reply.status != Status::kOk) {
    reply = co_await ask_source(*fetch, requester);
    chosen = fetch->prefetch_handle || (reply.keepers >> requester.hops.size() & 1) != 0;
  }
  if (reply.status != Status::kOk || size_of(reply.data) != range.length) {
    co_return fetch->finish(reply.status == Status::kOk ? Status::kFailed
                                                        : reply.status.value_or(Status::kUnreachable));
  }

  fetch->data = std::move(reply.data);
  fetch->note = {reply.source, reply.version, reply.registered, reply.keepers};
  if (served_by_.size() < kMaxSourcesCounted || served_by_.contains(reply.source)) {
    Tally& tally = served_by_[reply.source];
    ++tally.requests;
    tally.bytes += range.length;
    if (reply.registered) fetch->baseline = &tally.baseline;
  }
  const Admission admission = admission_for(*fetch, requester, offset, chosen);
  if (reply.registered && may_answer_first(*fetch, read)) {
    fetch->note.counts_access = true;
    fetch->finish(Status::kOk);
    co_await context_.scheduler.after_output();
    co_await keep(*fetch, admission);
    co_return count_access(read, requester, false);
  }
  if (reply.registered || !context_.options.rules.register_every_copy) {
    co_await keep(*fetch, admission);
    co_return fetch->finish(Status::kOk);
  }

  fetch->stop_sharing();
  fetch->finish(Status::kOk);
  if (!requester.is_own() || admission.kind == Admission::Kind::kNothing) co_return;
  const std::optional<Grant> memory = context_.incoming.try_take(range.length);
  if (!memory) co_return;
  if (!claimed && claiming.empty()) claiming.spawn(claim(range, claimed));
  co_await claiming.drained();
  store_if_unchanged(*fetch, admission, *claimed);
}

// A read that waits while its data is stored is what keeps long fetches, and the disk tier, from piling up.
bool ReadRouter::may_answer_first(const Reads::Fetch& fetch, Extent read) const {
  return fetch.extent() == read && read.length <= blockcache::kMaxBlockBytes && !fetch.prefetch_handle &&
         !fetch.joined && !local_cache_.reads().has_disk_cache();
}

Task<> ReadRouter::keep(const Reads::Fetch& fetch, Admission admission) {
  if (admission.kind == Admission::Kind::kNothing) co_return;
  co_await local_cache_.reads().store_in_steps(fetch, [this, admission](uint64_t offset, Bytes data) {
    local_cache_.store_part(offset, data, admission, source_->disk());
  });
}

// Yields no status if there is nobody to ask, or they do not have it.
Task<Data> ReadRouter::ask_off_the_chain(Reads::Fetch& fetch, const Requester& requester, uint64_t offset,
                                         std::function<void()> on_asking) {
  Borrow request{.volume = options_.name,
                 .range = fetch.extent(),
                 .prefetch_priority = priority_of(fetch.prefetch_handle)};
  LinkPtr keeper;
  if (requester.is_own()) {
    const Sites::Keeper next = context_.sites.next_keeper(options_.name, offset, requester.site_depth);
    keeper = next.link;
    request.as = Borrow::As::kSiteMember;
    request.site_depth = next.depth;
  } else if (!context_.sites.is_partner(requester.name)) {
    keeper = context_.sites.keeper(options_.name, offset);
  }
  // A prefetch is in no hurry, and on the chain a read can share it.
  const bool broadcasts = requester.is_own() && !fetch.prefetch_handle &&
                          context_.options.lookup == Lookup::kBroadcast &&
                          context_.peers.states().path_to(source_->home()).size() > 1;
  if (!source_->current() || (!keeper && !broadcasts)) co_return Data();

  fetch.stop_sharing();
  on_asking();
  if (keeper)
    co_return co_await borrow(keeper, std::move(request), requester.deadline, fetch.prefetch_handle);
  co_return co_await broadcast(fetch.extent(), requester.deadline);
}

// Asks every node between here and the home at once, and borrows from the nearest holder, or else the home.
Task<Data> ReadRouter::broadcast(Extent range, Time deadline) {
  std::vector<LinkPtr> links;
  for (const Step& step : context_.peers.states().path_to(source_->home()))
    links.push_back(context_.peers.link_to(step.next));
  if (std::count(links.begin(), links.end(), nullptr) > 0) co_return Data();

  std::vector<std::optional<bool>> holds(links.size() - 1);
  Signal answered(context_.scheduler);
  Gate probing(context_.scheduler);
  for (size_t i = 0; i < holds.size(); ++i)
    probing.spawn(probe(links[i], {options_.name, range}, deadline, holds[i], answered));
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
  Borrow request{.volume = options_.name, .range = range, .as = Borrow::As::kDescendant};
  co_return co_await borrow(links[nearest], std::move(request), deadline, nullptr);
}

Task<Data> ReadRouter::borrow(LinkPtr link, Borrow request, Time deadline,
                              std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) {
  if (!request.prefetch_priority) prefetch_handle.reset();
  Data reply = co_await link->call(std::move(request), deadline, std::move(prefetch_handle));
  reply.registered = false;
  if (reply.version.log_id != source_->version().log_id) reply = {};
  co_return reply;
}

Task<Data> ReadRouter::ask_source(const Reads::Fetch& fetch, const Requester& requester) {
  if (!source_->current()) co_return Data();
  Read request{{{}, 0, requester.hops_made}, fetch.extent(), {}, priority_of(fetch.prefetch_handle)};
  if (context_.rates != nullptr && !fetch.prefetch_handle) {
    request.hops = requester.hops;
    // The home keeps what it reads in any case, so it is where the others' distances end.
    if (!source_->parent().empty() && request.hops.size() + 1 < kMaxHops)
      request.hops.push_back(own_hop(fetch.extent()));
  }
  std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle =
      request.prefetch_priority ? fetch.prefetch_handle : nullptr;
  co_return co_await source_->read(std::move(request), requester.deadline, std::move(prefetch_handle));
}

Hop ReadRouter::own_hop(Extent range) {
  const std::vector<Step>& path = context_.peers.states().path_to(source_->home());
  const double distance = path.empty() ? 0 : static_cast<double>(path.front().cost) / kCostScale;
  const blockcache::Block* victim = context_.cache.victim_for(range.length);
  const double victim_rate =
      victim != nullptr ? context_.rates->rate(victim->volume(), victim->extent().offset, context_.now()) : 0;
  // Against a victim, the present request does not count: with it, any block would beat one that has faded.
  const double rate = context_.rates->rate(local_cache_.id(), range.offset, context_.now());
  const double own_rate =
      victim != nullptr ? std::max(0.0, rate - context_.rates->rate_of_one_request()) : rate;
  // What is evicted migrates, so its next copy is one link away.
  return {own_rate, victim_rate * distance, distance};
}

Admission ReadRouter::admission_for(const Reads::Fetch& fetch, const Requester& requester, uint64_t offset,
                                    bool chosen) const {
  const bool for_the_site = requester.is_own() || context_.sites.is_partner(requester.name);
  if (!options_.keeps_reads || (for_the_site && context_.sites.keeper(options_.name, offset))) return {};
  if (requester.kind == Requester::Kind::kSelf && fetch.is_predicted()) return {Admission::Kind::kPrefetched};
  const bool is_home = source_->parent().empty();
  if (context_.options.placement == Placement::kOptimal &&
      (requester.is_own() || !fetch.prefetch_handle || is_home)) {
    return {chosen || is_home ? Admission::Kind::kFull : Admission::Kind::kNothing};
  }
  return requester.is_own() ? Admission{Admission::Kind::kFull} : Admission::spare_for(requester.name);
}

Task<> ReadRouter::claim(Extent range, std::optional<Claimed>& result) {
  Claim request{{}, range};
  result = co_await source_->claim(std::move(request));
}

Task<> ReadRouter::register_and_store(Reads::FetchPtr fetch, Admission admission) {
  std::optional<Claimed> claimed;
  co_await claim(fetch->extent(), claimed);
  store_if_unchanged(*fetch, admission, *claimed);
}

// A change after the claim finds the copy registered, and a change before it shows in the answer.
void ReadRouter::store_if_unchanged(const Reads::Fetch& fetch, Admission admission, const Claimed& claimed) {
  const ChangeVersion version = fetch.note.version;
  if (claimed.status == Status::kOk && version.log_id == claimed.last_change.log_id &&
      version.change >= claimed.last_change.change) {
    local_cache_.store(fetch, admission, source_->disk());
  }
}

}  // namespace splaygate::chain
