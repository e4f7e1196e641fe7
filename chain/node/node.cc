#include "chain/node/node.h"

namespace splaygate::chain {
namespace {

// A lone account can take two thirds of its budget.
constexpr uint64_t kOutgoingBudgetBytes = 12 * kMiB;
constexpr uint64_t kIncomingBudgetBytes = 6 * kMiB;
constexpr uint64_t kDrainStepBytes = 2 * kMiB;
constexpr uint64_t kDrainStepBlocks = 4096;
constexpr uint64_t kRequestBytes = 2 * kKiB;

template <class Request>
const Name& volume_of(const Request& request) {
  if constexpr (requires { request.session; }) {
    return request.session.volume;
  } else {
    return request.volume;
  }
}

template <class Request>
constexpr bool kMayBePrefetch = std::is_same_v<Request, Read> || std::is_same_v<Request, Borrow>;

uint64_t data_bytes_of(const Destage& destage) {
  uint64_t bytes = 0;
  for (const Epoch& epoch : destage.epochs) {
    for (const WriteOp& change : epoch) bytes += change.data.size() + kRequestBytes / 4;
  }
  return bytes;
}

void steer_prefetch(Link& link, uint64_t call, void (blockcache::PrefetchHandle::*change)()) {
  const auto found = link.prefetches.find(call);
  if (const auto prefetch_handle = found != link.prefetches.end() ? found->second.lock() : nullptr)
    ((*prefetch_handle).*change)();
}

}  // namespace

Node::Node(Scheduler& scheduler, Log& log, blockcache::Cache& cache, blockcache::PrefetchQueue& prefetches,
           Host& host, Setup setup)
    : options_(std::move(setup.options)),
      host_(host),
      cache_(cache),
      state_store_(scheduler, host, std::move(setup.stored)),
      peers_(scheduler, log, options_, setup.incarnation, host, *this),
      sites_(options_, peers_),
      grace_period_(scheduler, options_, setup.incarnation, peers_),
      rates_(options_.placement == Placement::kOptimal ? std::make_unique<RateSketch>() : nullptr),
      outgoing_memory_(scheduler, kOutgoingBudgetBytes),
      incoming_memory_(scheduler, kIncomingBudgetBytes),
      outgoing_(outgoing_memory_),
      incoming_(incoming_memory_),
      context_{scheduler,    log,          host,      options_,  setup.incarnation,
               cache,        prefetches,   peers_,    sites_,    grace_period_,
               state_store_, rates_.get(), outgoing_, incoming_, tracking_},
      changed_(scheduler),
      gate_(scheduler) {
  cache.set_eviction_hook(
      [this](const blockcache::Block& block, Bytes data) {
        const auto volume = by_cache_id_.find(block.volume());
        if (volume != by_cache_id_.end()) volume->second->migration().take_evicted(block.extent(), data);
      },
      [this] { return outgoing_.held() >= kDrainStepBytes; });
}

Node::~Node() { cache_.set_eviction_hook(nullptr); }

void Node::set_topology(Topology topology) {
  if (topology == options_.topology) return;
  peers_.on_topology_changed(std::exchange(options_.topology, std::move(topology)));
  sites_.set_topology(options_.topology);
  sites_.start();
  for (const Name& neighbour : peers_.neighbours()) state_store_.may_lease_to(neighbour);
  on_links_changed();
}

void Node::set_strategy(Lookup lookup, Placement placement) {
  options_.lookup = lookup;
  if (std::exchange(options_.placement, placement) == placement) return;
  rates_ = placement == Placement::kOptimal ? std::make_unique<RateSketch>() : nullptr;
  context_.rates = rates_.get();
}

// What this run may promise is stored before it promises anything, beside what the last one may have.
Task<> Node::start() {
  State& state = state_store_.state();
  // Volumes that the file does not list are learnt afresh, so that one that was removed is forgotten. But an
  // owner serves without a lease, so its home keeps a later generation to tell it that the origin may have
  // changed.
  std::erase_if(state.volumes, [this](const auto& entry) {
    const Roles& roles = entry.second.roles;
    return !volumes_.contains(entry.first) && (roles.home != options_.node || roles.owner.empty());
  });
  for (auto& [name, stored] : state.volumes) {
    if (volumes_.contains(name)) continue;
    stored.disk.reset();
    if (!stored.login) ++stored.roles.generation;
  }
  grace_period_.start(state);
  state.lease = std::max(state.lease, options_.lease);
  for (const Name& neighbour : peers_.neighbours()) {
    if (std::count(state.neighbours.begin(), state.neighbours.end(), neighbour) == 0)
      state.neighbours.push_back(neighbour);
  }
  co_await state_store_.save();
  started_ = true;
  gate_.spawn(note_promises());
  peers_.start();
  sites_.start();
  for (const auto& entry : volumes_) entry.second->start();
}

Task<> Node::note_promises() {
  co_await grace_period_.await_end();
  if (stopping_) co_return;
  state_store_.state().lease = options_.lease;
  state_store_.save_soon();
  while (!stopping_) {
    std::set<Name> holders(peers_.neighbours().begin(), peers_.neighbours().end());
    for (const auto& [name, volume] : volumes_) {
      volume->lease_table().add_holders(holders);
      if (volume->source().current()) lifecycles_.at(name).last_needed = context_.now();
    }
    state_store_.keep_neighbours(holders);
    for (const Time next = context_.now() + options_.lease; !stopping_ && context_.now() < next;)
      co_await changed_.wait_until(next);
  }
}

Task<> Node::stop() {
  stopping_ = true;
  changed_.notify();
  Gate leaving(context_.scheduler);
  for (const auto& entry : volumes_) leaving.spawn(entry.second->leave());
  co_await leaving.drained();
  // The links close first: the waits that end next must not be taken for confirmations.
  peers_.stop();
  grace_period_.stop();
  incoming_.close();
  for (const auto& entry : volumes_) leaving.spawn(entry.second->stop());
  co_await leaving.drained();
  co_await gate_.drained();
  co_await grace_period_.drained();
  co_await peers_.drained();
  co_await state_store_.drained();
}

Node::Need Node::need_of(const Message& message) const {
  const auto need = [this](const auto& request, uint64_t data_bytes, bool may_wait) {
    const auto volume = volumes_.find(volume_of(request));
    return Need{kRequestBytes + std::min(data_bytes, kMaxTransferBytes),
                volume != volumes_.end() ? volume->second.get() : nullptr, may_wait};
  };
  if (const auto* read = std::get_if<Read>(&message))
    return need(*read, read->range.length, !read->prefetch_priority);
  if (const auto* write = std::get_if<Write>(&message)) return need(*write, write->change.data.size(), true);
  if (const auto* write = std::get_if<CompareAndWrite>(&message))
    return need(*write, 3 * write->expected.size(), true);
  if (const auto* destage = std::get_if<Destage>(&message))
    return need(*destage, data_bytes_of(*destage), true);
  // These may need reads from their own sender, so to wait could deadlock.
  if (const auto* borrow = std::get_if<Borrow>(&message)) return need(*borrow, borrow->range.length, false);
  if (const auto* deposit = std::get_if<Deposit>(&message))
    return need(*deposit, size_of(deposit->piece.data), false);
  return {};
}

void Node::receive(const LinkPtr& link, Envelope envelope, std::optional<Grant> memory) {
  if (!link->open()) return;
  if (is_reply(envelope.message)) return link->take_reply(std::move(envelope));
  const auto dispatch = [&]<class Request>(Request& request) {
    if constexpr (std::is_same_v<Request, Ping>) {
      link->send(Lane::kControl, Done{Status::kOk}, envelope.call);
    } else if constexpr (std::is_same_v<Request, Gossip>) {
      for (const VolumeRoles& news : request.roles) take_roles(*link, news);
      peers_.take_reports(*link, request.reports);
    } else if constexpr (std::is_same_v<Request, Settle>) {
      gate_.spawn(settle(link, envelope.call, request.wave));
    } else if constexpr (std::is_same_v<Request, DiskChanged>) {
      const Use use(*this, volume_of(request));
      if (use.volume() != nullptr) use.volume()->take(*link, request);
    } else if constexpr (std::is_same_v<Request, Promote>) {
      steer_prefetch(*link, request.call, &blockcache::PrefetchHandle::promote);
    } else if constexpr (std::is_same_v<Request, Cancel>) {
      steer_prefetch(*link, request.call, &blockcache::PrefetchHandle::cancel);
    } else if constexpr (requires { typename Request::Reply; }) {
      gate_.spawn(serve(link, envelope.call, std::move(request), std::move(memory)));
    }
  };
  std::visit(dispatch, envelope.message);
}

// The answer leaves in the same step as it is made: the order of the control lane depends on that.
template <class Request>
Task<> Node::serve(LinkPtr link, uint64_t call, Request request, std::optional<Grant> memory) {
  const Use use(*this, volume_of(request));
  Volume* volume = memory ? use.volume() : nullptr;
  typename Request::Reply reply;
  Lane lane = std::is_same_v<Request, Collect> ? Lane::kBackground : Lane::kControl;
  if constexpr (kMayBePrefetch<Request>) {
    std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle;
    if (request.prefetch_priority) {
      prefetch_handle =
          std::make_shared<blockcache::PrefetchHandle>(context_.scheduler, *request.prefetch_priority);
      link->prefetches[call] = prefetch_handle;
    }
    if (volume != nullptr) reply = co_await volume->answer(link, std::move(request), prefetch_handle);
    link->prefetches.erase(call);
    lane = prefetch_handle && prefetch_handle->in_background() ? Lane::kBackground : Lane::kDemand;
  } else if (volume != nullptr) {
    reply = co_await volume->answer(link, std::move(request));
  }
  if constexpr (requires { reply.status; }) {
    if (!memory) reply.status = Status::kBusy;
    if (reply.status && version_of(*reply.status) > link->version()) reply.status = Status::kUnreachable;
  }
  link->send(lane, std::move(reply), call, memory ? std::move(*memory) : Grant());
}

Task<> Node::settle(LinkPtr link, uint64_t call, uint64_t wave) {
  // Sessions with the sender's earlier run ended when this link was made.
  Gate settling(context_.scheduler);
  for (const auto& entry : volumes_) settling.spawn(entry.second->lease_table().released(link->peer()));
  settling.spawn(grace_period_.relay(wave, link->peer()));
  co_await settling.drained();
  link->send(Lane::kControl, Done{Status::kOk}, call);
}

void Node::on_links_changed() {
  for (const auto& entry : volumes_) entry.second->on_links_changed();
}

void Node::introduce(Gossip& gossip) {
  for (const auto& [name, volume] : volumes_) {
    if (volume->roles().generation > 0) gossip.roles.push_back({name, volume->roles()});
  }
}

void Node::add_figures(NodeReport& report) {
  for (const auto& entry : volumes_) {
    const Volume& volume = *entry.second;
    report.reads += volume.counts().hits + volume.counts().misses + volume.peer_counts().reads;
    report.hits += volume.counts().hits + volume.peer_counts().hits;
  }
}

// The least valuable blocks go first, so that the next node ends up with the most valuable.
Task<uint64_t> Node::drain_some() {
  uint64_t blocks = 0;
  while (blocks < kDrainStepBlocks && (blocks == 0 || outgoing_.held() < kDrainStepBytes) &&
         cache_.evict_one(true))
    ++blocks;
  std::list<Use> uses;
  for (const auto& entry : volumes_) uses.emplace_back(*this, entry.first);
  for (; !uses.empty(); uses.pop_front()) {
    if (Volume* volume = uses.front().volume()) co_await volume->migration().drained();
  }
  co_return blocks;
}

}  // namespace splaygate::chain
