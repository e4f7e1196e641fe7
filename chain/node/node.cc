#include "chain/node/node.h"

namespace splaygate::chain {
namespace {

// A lone account can take two thirds of its budget.
constexpr uint64_t kOutgoingBudgetBytes = 12 * kMiB;
constexpr uint64_t kIncomingBudgetBytes = 6 * kMiB;
constexpr uint64_t kUnflushedBudgetBytes = 12 * kMiB;
constexpr uint64_t kDrainStepBytes = 2 * kMiB;
constexpr uint64_t kDrainStepBlocks = 4096;

Task<> keep_until_drained(ChannelPtr channel) { co_await channel->drained(); }

}  // namespace

Node::Node(Scheduler& scheduler, Log& log, blockcache::Cache& cache, blockcache::PrefetchQueue& prefetches,
           Host& host, Setup setup)
    : options_(std::move(setup.options)),
      state_store_(scheduler, host, std::move(setup.stored)),
      peers_(scheduler, log, options_, setup.incarnation, host, *this),
      fleet_(scheduler, options_, setup.incarnation, peers_),
      sites_(options_, peers_,
             [this](const Name& name, const Name& node) {
               const Volume* volume = volumes_.find(name);
               return volume != nullptr && volume->access().admits(node);
             }),
      grace_period_(scheduler, options_, setup.incarnation, peers_),
      rates_(options_.placement == Placement::kOptimal ? std::make_unique<RateSketch>() : nullptr),
      outgoing_memory_(scheduler, kOutgoingBudgetBytes),
      incoming_memory_(scheduler, kIncomingBudgetBytes),
      unflushed_memory_(scheduler, kUnflushedBudgetBytes),
      outgoing_(outgoing_memory_),
      incoming_(incoming_memory_),
      traffic_(scheduler, log, content_, host.workers(), [&host] { return host.local_time(); }),
      context_{scheduler,    log,          host,      options_,  setup.incarnation,
               cache,        prefetches,   peers_,    sites_,    grace_period_,
               state_store_, rates_.get(), outgoing_, incoming_, unflushed_memory_,
               tracking_,    traffic_},
      changed_(scheduler),
      gate_(scheduler) {
  traffic_.set_policies(options_.links);
  cache.set_eviction_hook(
      [this](const blockcache::Block& block, Bytes data) {
        if (Volume* volume = volumes_.find(block.volume()))
          volume->migration().take_evicted(block.extent(), data);
      },
      [this] { return outgoing_.held() >= kDrainStepBytes; });
}

Node::~Node() { context_.cache.set_eviction_hook(nullptr); }

void Node::set_topology(Topology topology) {
  if (topology == options_.topology) return;
  peers_.on_topology_changed(std::exchange(options_.topology, std::move(topology)));
  fleet_.on_topology_changed();
  sites_.set_topology(options_.topology);
  sites_.start();
  for (const Name& neighbour : peers_.neighbours()) state_store_.may_lease_to(neighbour);
  on_links_changed();
}

void Node::set_link_policies(LinkPolicies policies) {
  options_.links = std::move(policies);
  traffic_.set_policies(options_.links);
}

Result<ChannelPtr> Node::attach(Link::Peer peer, Connection& connection) {
  if (std::optional<Failure> refusal = peers_.make_way_for(peer)) return std::move(*refusal);
  const auto channel =
      std::make_shared<Channel>(traffic_.with(peer.name), connection, peer.features, dispatcher_);
  channel->set_link(peers_.attach(std::move(peer), *channel));
  fleet_.introduce(*channel->link());
  gate_.spawn(keep_until_drained(channel));
  return channel;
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
    return !volumes_.all().contains(entry.first) && (roles.home != options_.node || roles.owner.empty());
  });
  for (auto& [name, stored] : state.volumes) {
    if (volumes_.all().contains(name)) continue;
    stored.disk.reset();
    stored.change_log = 0;
    if (!stored.login) ++stored.roles.generation;
  }
  grace_period_.start(state);
  state.lease = std::max(state.lease, options_.lease);
  for (const Name& neighbour : peers_.neighbours()) {
    if (std::count(state.neighbours.begin(), state.neighbours.end(), neighbour) == 0)
      state.neighbours.push_back(neighbour);
  }
  co_await state_store_.save();
  gate_.spawn(note_promises());
  peers_.start();
  sites_.start();
  volumes_.start();
}

Task<> Node::note_promises() {
  // The grace period can end early, but no neighbour answers for a lease that a mirror has granted.
  Duration& stored_lease = state_store_.state().lease;
  const Time outlived = context_.now() + stored_lease;
  co_await grace_period_.await_end();
  while (!stopping_) {
    if (context_.now() >= outlived && std::exchange(stored_lease, options_.lease) != options_.lease)
      state_store_.save_soon();
    std::set<Name> holders(peers_.neighbours().begin(), peers_.neighbours().end());
    for (const auto& entry : volumes_.all()) entry.second->lease_table().add_holders(holders);
    volumes_.note_needs();
    state_store_.keep_neighbours(holders);
    for (const Time next = context_.now() + options_.lease; !stopping_ && context_.now() < next;)
      co_await changed_.wait_until(next);
  }
}

Task<> Node::stop() {
  stopping_ = true;
  volumes_.stop();
  changed_.notify();
  Gate leaving(context_.scheduler);
  for (const auto& entry : volumes_.all()) leaving.spawn(entry.second->leave());
  co_await leaving.drained();
  // The links close first: the waits that end next must not be taken for confirmations.
  peers_.stop();
  grace_period_.stop();
  incoming_.close();
  for (const auto& entry : volumes_.all()) leaving.spawn(entry.second->stop());
  co_await leaving.drained();
  co_await gate_.drained();
  co_await dispatcher_.stop();
  co_await volumes_.drained();
  co_await grace_period_.drained();
  co_await peers_.drained();
  co_await state_store_.drained();
}

void Node::on_links_changed() {
  for (const auto& entry : volumes_.all()) entry.second->on_links_changed();
}

void Node::introduce(Gossip& gossip) {
  for (const auto& [name, volume] : volumes_.all()) {
    if (volume->roles().generation > 0) gossip.roles.push_back({name, volume->roles()});
  }
}

void Node::add_figures(NodeReport& report) {
  for (const auto& entry : volumes_.all()) {
    const Volume& volume = *entry.second;
    report.reads +=
        volume.cached().counts().hits + volume.cached().counts().misses + volume.peer_counts().reads;
    report.hits += volume.cached().counts().hits + volume.peer_counts().hits;
  }
}

// The least valuable blocks go first, so that the next node ends up with the most valuable.
Task<uint64_t> Node::drain_some() {
  uint64_t blocks = 0;
  while (blocks < kDrainStepBlocks && (blocks == 0 || outgoing_.held() < kDrainStepBytes) &&
         context_.cache.evict_one(true))
    ++blocks;
  std::list<VolumeTable::Use> uses;
  for (const auto& entry : volumes_.all()) uses.emplace_back(volumes_, entry.first);
  for (; !uses.empty(); uses.pop_front()) {
    if (Volume* volume = uses.front().volume()) co_await volume->migration().drained();
  }
  co_return blocks;
}

}  // namespace splaygate::chain
