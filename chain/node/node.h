#pragma once

#include "chain/node/dispatcher.h"
#include "chain/node/local_content.h"
#include "chain/transport/channel.h"

namespace splaygate::chain {

// One node of a chain. It opens no socket and reads no clock: a Host carries its messages, and the scheduler
// has the time. Destroying it at any point, with no origin I/O in the kernel, is as a crash.
class Node : private Peers::Listener, Immovable {
 public:
  struct Setup {
    Options options;
    Incarnation incarnation;
    State stored;
  };

  // Takes the cache's eviction hook.
  Node(Scheduler& scheduler, Log& log, blockcache::Cache& cache, blockcache::PrefetchQueue& prefetches,
       Host& host, Setup setup);
  ~Node();

  // For a node that has started, and is among the topology's nodes. Other nodes may get theirs at any time:
  // leases, not routes, keep the data right.
  void set_topology(Topology topology);
  void set_strategy(Lookup lookup, Placement placement);
  void set_checks_identity(bool checks) { options_.checks_identity = checks; }

  void set_link_policies(LinkPolicies policies);
  std::map<Name, LinkFigures> link_figures() const { return traffic_.figures(options_.topology); }

  Task<> start();
  // Nothing of this node's may be acknowledged to an initiator from here on.
  Task<> stop();

  // A connection that the host has made or accepted, or why it is turned away.
  // The host gives the channel what it receives, and lets go of it before the node goes.
  Result<ChannelPtr> attach(Link::Peer peer, Connection& connection);

  // Evicts a few MiB, and ends once the next nodes have been offered them. Yields how many blocks went.
  Task<uint64_t> drain_some();

  const Options& options() const { return options_; }
  const Tracking& tracking() const { return tracking_; }
  Peers& peers() { return peers_; }
  Fleet& fleet() { return fleet_; }
  VolumeTable& volumes() { return volumes_; }
  const VolumeTable& volumes() const { return volumes_; }

 private:
  void on_links_changed() override;
  void introduce(Gossip& gossip) override;
  void add_figures(NodeReport& report) override;

  Task<> note_promises();

  Options options_;
  NodeStateStore state_store_;
  Peers peers_;
  Fleet fleet_;
  Sites sites_;
  RestartGracePeriod grace_period_;
  std::unique_ptr<RateSketch> rates_;
  Budget outgoing_memory_;
  Budget incoming_memory_;
  Budget unflushed_memory_;
  Account outgoing_;
  Account incoming_;
  Tracking tracking_{options_.tracking_bytes};
  LocalContent content_{volumes_};
  TrafficTable traffic_;
  Context context_;
  bool stopping_ = false;
  Signal changed_;
  VolumeTable volumes_{context_};
  Dispatcher dispatcher_{context_, volumes_, fleet_};
  Gate gate_;
};

}  // namespace splaygate::chain
