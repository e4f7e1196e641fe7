#pragma once

#include <map>
#include <memory>

#include "chain/coherence/coherent_volume.h"

namespace splaygate::chain {

// One pull that is under way. Its announcement and its data take different lanes, so either may come first.
class PendingPull : Immovable {
 public:
  PendingPull(Scheduler& scheduler, Requester requester, uint8_t priority);

  // Null if the pull has failed.
  Task<const Announce*> await_announcement();
  // Yields the status of the parent's reply, if there was one.
  Task<std::optional<Status>> await_reply();

 private:
  friend class Puller;

  Task<Data> await_part(blockcache::Fetch& fetch);
  Task<> watch_promotion(Scheduler& scheduler);

  Requester requester_;
  std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle_;
  std::optional<Announce> announcement_;
  std::optional<Pushed> reply_;
  bool is_overdue_ = false;  // a read has waited too long for it
  bool is_over_ = false;     // no announcement is to come
  Signal changed_;
};

// The child's end of pushing. What the parent announces becomes this node's fetches at once, so that reads
// wait for it and invalidations find it, as if the node had asked for each range.
class Puller : Immovable {
 public:
  explicit Puller(CoherentVolume& volume) : volume_(volume), gate_(volume.context().scheduler) {}

  bool is_available() const;
  // `requester` is whom the data is for.
  std::shared_ptr<PendingPull> pull(Pull request, Requester requester);
  void take(const Link& link, Announce announcement);

  // Gives up the pulls, and makes no more.
  void stop();
  Task<> drained() { return gate_.drained(); }

 private:
  Pull::Holding wanted_below() const;
  void note_hint(Extent range);
  Task<> exchange(Pull request, std::shared_ptr<PendingPull> pending);

  CoherentVolume& volume_;
  uint64_t last_number_ = 0;
  double lacked_share_ = 0;  // of the latest hints
  bool stopping_ = false;
  std::map<uint64_t, std::shared_ptr<PendingPull>> pending_;
  Gate gate_;
};

}  // namespace splaygate::chain
