#pragma once

#include "base/gate.h"
#include "chain/coherence/home.h"

namespace splaygate {

class VolumeStack;

// What keeps a volume's origin still for a checkpoint: a hold on destaging at its owner, and one on all
// changes at its home. Each ends by itself unless it is renewed.
class Holds : Immovable {
 public:
  static constexpr Duration kLapseTime = std::chrono::seconds(5);

  Holds(VolumeStack& volume, Scheduler& scheduler)
      : volume_(volume), scheduler_(scheduler), changed_(scheduler), gate_(scheduler) {}

  // Each reply is kOk if the hold has lasted since it began, and has done its work. It is kBusy before that.
  Task<chain::AdminReply> hold_journal(chain::HoldStep step);
  Task<chain::AdminReply> hold_origin(chain::HoldStep step);
  bool any() const { return journal_.checkpoint != 0 || origin_.checkpoint != 0; }
  // Ends both. Await drained() once the origin is stopped.
  void stop();
  Task<> drained() { return gate_.drained(); }

 private:
  struct Hold {
    uint64_t checkpoint = 0;  // 0 while there is none
    Time until{};
    bool is_ready = false;
    std::string failure{};
    Time in_the_way_since = kNever;  // of a write
  };

  std::optional<std::string> obstacle_to(const Hold& hold) const;
  bool lasts(const Hold& hold) const { return scheduler_.now() < hold.until && hold.failure.empty(); }
  Task<chain::AdminReply> follow(Hold& hold, chain::HoldStep step);
  void give_way_if_due(Hold& hold, bool is_in_the_way) const;
  Task<> keep_journal_held();
  Task<> keep_origin_held();
  Task<> flush_origin(std::shared_ptr<chain::Home> home, uint64_t checkpoint);

  VolumeStack& volume_;
  Scheduler& scheduler_;
  Hold journal_;
  Hold origin_;
  std::function<bool()> is_still_home_;
  bool stopping_ = false;
  Signal changed_;
  Gate gate_;
};

}  // namespace splaygate
