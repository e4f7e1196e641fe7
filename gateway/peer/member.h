#pragma once

#include "chain/election_store.h"
#include "gateway/config/cluster_map.h"
#include "gateway/peer/network.h"
#include "gateway/peer/state_file.h"
#include "gateway/volume/prefetch.h"

namespace splaygate::etcd {
class Client;
class Seats;
class SharedTopology;
}  // namespace splaygate::etcd

namespace splaygate::peer {

// This process as a member of a chain: a chain::Node, with the network and the state file as its host.
class Member final : private chain::Host {
 public:
  // As in chain::Host.
  struct DiskCaches {
    std::function<blockcache::DiskCache*(const chain::Name& volume, bool is_home)> find;
    std::function<void(const chain::Name& volume)> release;
  };

  // Throws if its port or its state file cannot be used.
  Member(io::Loop& loop, Log& log, const config::Settings& settings, volume::Memory& memory,
         DiskCaches disk_caches);
  ~Member();

  chain::Node& node() { return node_; }
  // Null without etcd.
  chain::ElectionStore* election_store() override;
  etcd::SharedTopology* shared_topology() const { return shared_topology_.get(); }
  // Of each node in the topology that is in force.
  const config::Addresses& addresses() const { return cluster_map_.addresses; }

  Task<> start();
  Task<> stop();
  // Once it has stopped, and so have the origins, which may ask the election store until then.
  Task<> leave_etcd();

  // The rest is for a member that has started. This binds a new port, or throws.
  Network::Prepared prepare(const config::ChainSettings& chain) const;
  // All but the lease, etcd's keys, and a topology that etcd has. Yields a warning, or nothing.
  std::string apply(const config::ChainSettings& chain, Network::Prepared prepared);

 private:
  Task<std::string> dial(chain::Name peer) override { return network_.dial(std::move(peer)); }
  Task<bool> save(chain::State state) override { return state_.save(state); }
  blockcache::DiskCache* disk_cache_for(const chain::Name& volume, bool is_home) override {
    return disk_caches_.find(volume, is_home);
  }
  void release_disk_cache(const chain::Name& volume) override { disk_caches_.release(volume); }
  Network::Options network_options(const config::ChainSettings& chain) const;
  chain::Options node_options(const config::ChainSettings& chain) const;
  void set_topology(config::ClusterMap cluster_map);
  void follow_etcd();

  DiskCaches disk_caches_;
  chain::Incarnation incarnation_;
  StateFile state_;
  std::unique_ptr<etcd::Client> etcd_;
  std::unique_ptr<etcd::Seats> seats_;
  std::unique_ptr<etcd::SharedTopology> shared_topology_;
  io::Address listen_;
  config::Addresses via_;
  config::ClusterMap cluster_map_;  // always with this node in it
  Network network_;
  chain::Node node_;
};

}  // namespace splaygate::peer
