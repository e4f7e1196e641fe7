#pragma once

#include "blockcache/volume/prefetch_stage.h"
#include "chain/routing/election_store.h"
#include "gateway/config/settings.h"
#include "gateway/daemon/local_storage.h"
#include "gateway/io/local_time.h"
#include "gateway/io/worker_pool.h"
#include "gateway/peer/cluster_map.h"
#include "gateway/peer/network.h"
#include "gateway/peer/node_state_file.h"

namespace splaygate::etcd {
class Client;
class Elections;
class SharedTopology;
}  // namespace splaygate::etcd

namespace splaygate {

// This process as a member of a chain: a chain::Node, with the network and the state file as its host.
class ChainMember final : private chain::Host {
 public:
  // Throws if its port or its state file cannot be used.
  ChainMember(io::Loop& loop, Log& log, const config::Settings& settings, blockcache::Memory& memory,
              LocalStorage& storage);
  ~ChainMember();

  chain::Node& node() { return node_; }
  // Null without etcd.
  chain::ElectionStore* election_store() override;
  etcd::SharedTopology* shared_topology() const { return shared_topology_.get(); }
  // Of each node in the topology that is in force.
  const peer::Addresses& addresses() const { return cluster_map_.addresses; }
  std::optional<peer::Security> security_of(const chain::Name& peer) const {
    return network_.security_of(peer);
  }

  Task<> start();
  Task<> stop();
  // Once it has stopped, and so have the origins, which may ask the election store until then.
  Task<> leave_etcd();

  // The rest is for a member that has started. This binds a new port, or throws.
  peer::Network::Prepared prepare(const config::ChainSettings& chain) const;
  // All but the lease, etcd's keys, and a topology that etcd has. Yields a warning, or nothing.
  std::string apply(const config::ChainSettings& chain, peer::Network::Prepared prepared);

 private:
  Task<std::string> dial(chain::Name peer) override { return network_.dial(std::move(peer)); }
  Workers* workers() override { return &workers_; }
  traffic::LocalTime local_time() const override { return io::local_time(); }
  Task<bool> save(chain::State state) override { return state_.save(state); }
  blockcache::DiskCache* disk_cache_for(const chain::Name& volume, bool is_home) override {
    return storage_.disk_cache_for(volume, is_home);
  }
  std::unique_ptr<StateFile> change_log_file(const chain::Name& volume) override {
    return storage_.change_log_file(volume);
  }
  void release_disk_cache(const chain::Name& volume) override { storage_.release_disk_cache(volume); }
  peer::Network::Options network_options(const config::ChainSettings& chain) const;
  chain::Options node_options(const config::ChainSettings& chain) const;
  void set_topology(peer::ClusterMap cluster_map);
  void follow_etcd();

  LocalStorage& storage_;
  chain::Incarnation incarnation_;
  peer::NodeStateFile state_;
  std::unique_ptr<etcd::Client> etcd_;
  std::unique_ptr<etcd::Elections> elections_;
  std::unique_ptr<etcd::SharedTopology> shared_topology_;
  io::Address listen_;
  peer::Addresses via_;
  peer::ClusterMap cluster_map_;  // always with this node in it
  io::WorkerPool workers_;
  peer::Network network_;
  chain::Node node_;
};

}  // namespace splaygate
