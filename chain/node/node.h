#pragma once

#include "chain/node/volume.h"

namespace splaygate::chain {

// The cache has 65,536 numbers for volumes, and uses none twice. Removing volumes can take the rest.
inline constexpr size_t kLastCacheIdForNewVolumes = 64'000;

// One node of a chain. It opens no socket and reads no clock: a Host carries its messages, and the scheduler
// has the time. Destroying it at any point, with no origin I/O in the kernel, is as a crash.
class Node : private Peers::Listener, Immovable {
 public:
  static constexpr size_t kMaxVolumes = 256;

  struct Setup {
    Options options;
    Incarnation incarnation;
    State stored;
  };

  // What serving a message holds in memory until it is answered.
  struct Need {
    uint64_t bytes = 0;
    const Volume* volume = nullptr;
    bool may_wait = false;
  };

  // Takes the cache's eviction hook.
  Node(Scheduler& scheduler, Log& log, blockcache::Cache& cache, blockcache::PrefetchQueue& prefetches,
       Host& host, Setup setup);
  ~Node();

  // Whether the volume is to be added with its origin open: its file has this node as the only home, and what
  // it has stored agrees. Any other home opens it later, through the VolumeHost.
  bool is_home_of(const VolumeOptions& options) const;
  // As stored, or else as the file has them.
  Roles roles_of(const VolumeOptions& options) const;

  // Once the node has started, make_way_for() comes just before, with no wait in between.
  Volume& add_volume(VolumeOptions options, const OpenOrigin* origin, VolumeHost* host = nullptr);
  Task<> make_way_for(Name volume, bool as_home);
  // Ends once no lease on the volume is left, and the node does nothing for it. It may be called again.
  Task<> close_volume(Name name);
  // Drops a closed volume that nothing else refers to, with its blocks. Its roles stay, and the node goes on
  // passing it on to others.
  void unlist_volume(const Name& name);

  // For a node that has started, and is among the topology's nodes. Other nodes may get theirs at any time:
  // leases, not routes, keep the data right.
  void set_topology(Topology topology);
  void set_strategy(Lookup lookup, Placement placement);

  Task<> start();
  // Nothing of this node's may be acknowledged to an initiator from here on.
  Task<> stop();

  // A connection that the host has made or accepted, or why it is turned away.
  Result<LinkPtr> attach(Link::Peer peer, Transport& transport) {
    return peers_.attach(std::move(peer), transport);
  }
  Need need_of(const Message& message) const;
  // Without `memory`, a request is answered as busy.
  void receive(const LinkPtr& link, Envelope envelope, std::optional<Grant> memory);

  // Evicts a few MiB, and ends once the next nodes have been offered them. Yields how many blocks went.
  Task<uint64_t> drain_some();

  const Options& options() const { return options_; }
  const Tracking& tracking() const { return tracking_; }
  Peers& peers() { return peers_; }
  const std::map<Name, std::unique_ptr<Volume>>& volumes() const { return volumes_; }

 private:
  // What the node keeps beside each volume.
  struct VolumeLifecycle {
    enum class State { kOpen, kClosing, kClosed };

    State state = State::kOpen;
    bool busy = false;  // close_volume() is at work
    size_t uses = 0;
    Time last_needed{};
  };
  // Keeps close_volume() from ending.
  class Use : Immovable {
   public:
    Use(Node& node, const Name& volume);
    ~Use();

    // Null if there is none, or it is closed.
    Volume* volume() const { return volume_; }

   private:
    Signal& changed_;
    VolumeLifecycle* lifecycle_ = nullptr;
    Volume* volume_ = nullptr;
  };

  Volume& make_volume(VolumeOptions options, const OpenOrigin* origin, bool with_disk_cache,
                      VolumeHost* host = nullptr);
  void discard_volume(const Name& name);
  bool make_room();
  Task<> forget_volume(Name name);
  void take_roles(Link& link, const VolumeRoles& news);

  void on_links_changed() override;
  void introduce(Gossip& gossip) override;
  void add_figures(NodeReport& report) override;

  Task<> note_promises();
  Task<> settle(LinkPtr link, uint64_t call, uint64_t wave);
  template <class Request>
  Task<> serve(LinkPtr link, uint64_t call, Request request, std::optional<Grant> memory);

  Options options_;
  Host& host_;
  blockcache::Cache& cache_;
  NodeStateStore state_store_;
  Peers peers_;
  Sites sites_;
  RestartGracePeriod grace_period_;
  std::unique_ptr<RateSketch> rates_;
  Budget outgoing_memory_;
  Budget incoming_memory_;
  Account outgoing_;
  Account incoming_;
  Tracking tracking_{options_.tracking_bytes};
  Context context_;
  bool started_ = false;
  bool stopping_ = false;
  Signal changed_;
  std::map<Name, VolumeLifecycle> lifecycles_;
  std::map<Name, std::unique_ptr<Volume>> volumes_;
  std::map<blockcache::VolumeId, Volume*> by_cache_id_;
  Gate gate_;
};

}  // namespace splaygate::chain
