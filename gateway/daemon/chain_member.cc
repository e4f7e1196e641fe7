#include "gateway/daemon/chain_member.h"

#include <openssl/rand.h>

#include "gateway/etcd/shared_topology.h"
#include "gateway/io/files.h"

namespace splaygate {
namespace {

chain::Incarnation new_incarnation() {
  chain::Incarnation incarnation;
  while (incarnation.id == 0) {
    if (RAND_bytes(reinterpret_cast<unsigned char*>(&incarnation.id), sizeof incarnation.id) != 1) {
      throw std::runtime_error("the system gives no random numbers");
    }
  }
  const auto calendar = std::chrono::system_clock::now().time_since_epoch();
  incarnation.calendar_ms =
      static_cast<uint64_t>(std::chrono::floor<std::chrono::milliseconds>(calendar).count());
  return incarnation;
}

std::unique_ptr<StateFile> open_state_file(io::Loop& loop, Log& log, const config::Settings& settings) {
  io::make_private_folder(settings.state_dir, "state_dir");
  return std::make_unique<io::LocalStateFile>(
      loop, log, peer::NodeStateFile::path_in(settings.state_dir, settings.node));
}

// A node that etcd does not list goes on without links, so that it can say so, and be added.
peer::ClusterMap including(const chain::Name& node, const io::Address& listen, peer::ClusterMap cluster_map) {
  if (cluster_map.addresses.emplace(node, *io::Endpoint::parse(listen.text(), listen.port())).second)
    cluster_map.topology.nodes.push_back({node});
  return cluster_map;
}

peer::ClusterMap cluster_map_in(const config::ChainSettings& chain) {
  return {chain.options.topology, chain.addresses};
}

etcd::SharedTopology::Configured configured_in(const config::ChainSettings& chain) {
  return {cluster_map_in(chain), !chain.credentials.empty()};
}

peer::Addresses as_dialled(peer::Addresses addresses, const peer::Addresses& via) {
  for (const auto& [node, address] : via) {
    if (addresses.contains(node)) addresses[node] = address;
  }
  return addresses;
}

}  // namespace

ChainMember::ChainMember(io::Loop& loop, Log& log, const config::Settings& settings,
                         blockcache::Memory& memory, LocalStorage& storage)
    : storage_(storage),
      incarnation_(new_incarnation()),
      state_(open_state_file(loop, log, settings)),
      etcd_(settings.chain->etcd ? std::make_unique<etcd::Client>(loop, *settings.chain->etcd) : nullptr),
      elections_(etcd_ ? std::make_unique<etcd::Elections>(loop.scheduler(), *etcd_, settings.node,
                                                           settings.chain->options.lease)
                       : nullptr),
      shared_topology_(etcd_ ? std::make_unique<etcd::SharedTopology>(loop, log, *etcd_, *elections_,
                                                                      settings.state_dir, settings.node,
                                                                      configured_in(*settings.chain))
                             : nullptr),
      listen_(settings.chain->listen),
      via_(settings.chain->via),
      cluster_map_(including(settings.node, listen_,
                             etcd_ ? shared_topology_->cluster_map() : cluster_map_in(*settings.chain))),
      workers_(loop),
      network_(loop, log, network_options(*settings.chain)),
      node_(loop.scheduler(), log, memory.cache, memory.queue, *this,
            {node_options(*settings.chain), incarnation_, state_.load()}) {}

ChainMember::~ChainMember() = default;

chain::ElectionStore* ChainMember::election_store() { return elections_.get(); }

// Nothing reaches the node before it has stored its promises: its first dial takes a turn of the loop.
Task<> ChainMember::start() {
  if (etcd_) etcd_->cluster().start();
  co_await node_.start();
  network_.start(node_);
  if (etcd_) shared_topology_->start([this] { follow_etcd(); });
}

peer::Network::Options ChainMember::network_options(const config::ChainSettings& chain) const {
  return {chain.options.node, incarnation_.id, as_dialled(cluster_map_.addresses, via_), chain.listen,
          chain.credentials};
}

chain::Options ChainMember::node_options(const config::ChainSettings& chain) const {
  chain::Options options = chain.options;
  options.topology = cluster_map_.topology;
  return options;
}

void ChainMember::set_topology(peer::ClusterMap cluster_map) {
  cluster_map_ = std::move(cluster_map);
  network_.set_addresses(as_dialled(cluster_map_.addresses, via_));
  node_.set_topology(cluster_map_.topology);
}

void ChainMember::follow_etcd() {
  set_topology(including(node_.options().node, listen_, shared_topology_->cluster_map()));
}

peer::Network::Prepared ChainMember::prepare(const config::ChainSettings& chain) const {
  if (etcd_ && chain.credentials.empty() && shared_topology_->serial() > 0 &&
      !peer::are_on_loopback(shared_topology_->cluster_map().addresses))
    throw std::runtime_error(
        "the topology in etcd has links off loopback, which need chain.key_file or chain.tls");
  return network_.prepare(network_options(chain));
}

std::string ChainMember::apply(const config::ChainSettings& chain, peer::Network::Prepared prepared) {
  listen_ = chain.listen;
  via_ = chain.via;
  network_.adopt(std::move(prepared));
  node_.set_strategy(chain.options.lookup, chain.options.placement);
  node_.set_checks_identity(chain.options.checks_identity);
  node_.set_link_policies(chain.options.links);
  if (etcd_) return shared_topology_->take_file(configured_in(chain));
  set_topology(cluster_map_in(chain));
  return {};
}

Task<> ChainMember::stop() {
  if (etcd_) shared_topology_->stop();
  network_.stop_connecting();
  co_await node_.stop();
  co_await network_.drained();
}

Task<> ChainMember::leave_etcd() {
  if (!etcd_) co_return;
  co_await shared_topology_->drained();
  co_await elections_->stop();
  co_await etcd_->cluster().stop();
}

}  // namespace splaygate
