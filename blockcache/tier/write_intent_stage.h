#pragma once

#include "blockcache/tier/volume_disk_cache.h"

namespace splaygate::tier {

// Keeps a guarded disk cache true to its volume, through any crash. Every change to the volume must pass it,
// and a disk cache has one. Reads go straight on.
//
// A change waits until the tier durably knows not to restore its range. If neither the medium nor the
// generation can be written, it fails untried. The stage flushes `next` by itself, a few seconds after a
// region's last change, and only then does the region become restorable again.
class WriteIntentStage final : public Stage {
 public:
  static constexpr Duration kSettleInterval = std::chrono::seconds(2);

  WriteIntentStage(Scheduler& scheduler, VolumeDiskCache& disk_cache, Device& next);

  Task<Status> change(WriteOp change) override;
  Task<Status> flush() override;
  void on_stale(Extent range) override;
  void on_disk_changed() override;
  // Ends once a crash would restore nothing of `range` that was dropped before. False if that cannot be had.
  Task<bool> secure_drops(Extent range) { return intents_.secure(range); }

  // While `is_journaled` holds, background changes come from this node's journal. That hides the range until
  // the disk cache has been committed, so they need no intent, which would cost a pinned volume a whole
  // region.
  void exempt_destaging(std::function<bool()> is_journaled) { is_journaled_ = std::move(is_journaled); }

  // Flushes a last time, so that all of the disk cache can be restored. To be awaited after the last change,
  // while `next` still works, and before the tier closes. False if writes were lost, and no flush has said
  // so.
  Task<bool> stop();

 private:
  struct InFlight : Linked {
    explicit InFlight(Extent changed) : range(changed) {}
    Extent range;
  };

  Task<> run();
  Task<> settle(bool everything);

  VolumeDiskCache& disk_cache_;
  WriteIntentMap& intents_;
  std::function<bool()> is_journaled_;
  LinkedList<InFlight> in_flight_;
  bool flushing_ = false;
  bool writes_lost_ = false;  // as its own flush was told, and its caller has not been yet
  bool stopping_ = false;
  Signal flushed_;
  Signal stopped_;
  Gate gate_;
};

}  // namespace splaygate::tier
