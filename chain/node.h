#pragma once

#include "chain/volume.h"

namespace splaygate::chain {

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

  // Whether this node is to open the volume's origin: its file says so, and what it has stored agrees.
  bool is_home_of(const VolumeOptions& options);
  // Before start().
  Volume& add_volume(VolumeOptions options, const Volume::Origin* origin);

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
  Peers& peers() { return peers_; }
  const std::map<Name, std::unique_ptr<Volume>>& volumes() const { return volumes_; }

 private:
  void on_links_changed() override;
  void introduce(Gossip& gossip) override;
  void add_figures(NodeReport& report) override;

  Task<> note_promises();
  void take(const LinkPtr& link, const Gossip& gossip);
  Task<> settle(LinkPtr link, uint64_t call, uint64_t wave);
  template <class Request>
  Task<> serve(LinkPtr link, uint64_t call, Request request, std::optional<Grant> memory);

  Options options_;
  Host& host_;
  blockcache::Cache& cache_;
  Registry registry_;
  Peers peers_;
  Sites sites_;
  Predecessor predecessor_;
  std::unique_ptr<RateSketch> rates_;
  Budget outgoing_memory_;
  Budget incoming_memory_;
  Account outgoing_;
  Account incoming_;
  Context context_;
  bool stopping_ = false;
  std::map<Name, std::unique_ptr<Volume>> volumes_;
  std::map<blockcache::VolumeId, Volume*> by_cache_id_;
  Gate gate_;
};

}  // namespace splaygate::chain
