#pragma once

#include "blockcache/journal/bypass.h"
#include "blockcache/tier/write_intent_stage.h"

namespace splaygate {

// The place of a WriteIntentStage above an origin. The stage can come, and be replaced, under load.
class TierGuard final : public Stage {
 public:
  // `is_journaled` is for WriteIntentStage::exempt_destaging().
  TierGuard(Scheduler& scheduler, Device& next, std::function<bool()> is_journaled)
      : Stage(next), scheduler_(scheduler), is_journaled_(std::move(is_journaled)), changed_(scheduler) {}

  Task<Status> change(WriteOp change) override;
  Task<Status> flush() override;

  // Before the first change.
  void guard(tier::VolumeDiskCache& disk_cache);
  // The same at a moment when nothing is under way, for an empty one. The one that it had must be off. False
  // if it has stopped.
  Task<bool> switch_to(tier::VolumeDiskCache& disk_cache);
  // Null until it has had one.
  const tier::VolumeDiskCache* disk_cache() const { return disk_cache_; }

  // These two as a WriteIntentStage's.
  Task<bool> secure_drops(Extent range);
  Task<bool> stop();
  // Changes will no longer pass here.
  void give_up();

 private:
  Scheduler& scheduler_;
  std::function<bool()> is_journaled_;
  tier::VolumeDiskCache* disk_cache_ = nullptr;
  std::optional<tier::WriteIntentStage> stage_;
  uint64_t under_way_ = 0;
  bool is_switching_ = false;
  bool is_stopping_ = false;
  bool writes_lost_ = false;  // as a former stage was told
  Signal changed_;
};

}  // namespace splaygate
