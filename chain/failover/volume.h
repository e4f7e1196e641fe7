#pragma once

#include "chain/coherence/request_handler.h"
#include "chain/failover/home_role.h"
#include "chain/push/layout_prefetcher.h"
#include "chain/push/pusher.h"

namespace splaygate::chain {

// One volume at one node, put together: a coherent cache that follows the volume's roles as they move.
class Volume final : public CoherentVolume {
 public:
  // With an origin it is the home.
  Volume(const Context& context, VolumeOptions options, const OpenOrigin* origin);

  // Before start() or relist(). It lasts until stop() has ended.
  void set_host(VolumeHost* host) { host_ = host; }
  void start();
  // Under the same name. What it holds stays.
  void relist(VolumeOptions options);
  Task<> leave();
  // For a node whose links are closed, or once no child is left.
  Task<> stop();

  // Takes roles that outrank those it has, stores them and passes them on.
  void learn(const Roles& roles) override;
  // The same, from another node. False if they would outrank, and that node is not believed.
  bool learn_from(const Name& peer, const Roles& roles);
  // Exports it no more in that generation of its owner.
  void disown(uint64_t generation);
  // Exports it in the place of its owner, for as long as that generation lasts.
  void stand_in(uint64_t journal_generation);
  // Takes a disk that this node has objected to: its home's, or the one that it would use as the home.
  bool accept_other_disk(bool is_the_same);

  std::string problem() const override;
  HomeRole& home_role() { return home_role_; }
  const HomeRole& home_role() const { return home_role_; }
  RequestHandler& requests() { return requests_; }
  Puller& puller() { return puller_; }
  Pusher& pusher() { return pusher_; }
  const RequestHandler::Counts& peer_counts() const { return requests_.counts(); }

 private:
  Task<> propose(Roles roles) override { return home_role_.propose(std::move(roles)); }
  void apply_roles();

  std::string warned_;
  std::optional<uint64_t> stands_in_for_;
  VolumeHost* host_ = nullptr;
  RequestHandler requests_{*this};
  Puller puller_{*this};
  Pusher pusher_{*this, requests_, puller_};
  LayoutPrefetcher layout_prefetcher_{*this, puller_};
  HomeRole home_role_;
};

}  // namespace splaygate::chain
