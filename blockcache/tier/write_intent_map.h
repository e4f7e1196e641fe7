#pragma once

#include "blockcache/tier/store.h"

namespace splaygate::tier {

// The regions of a disk cache whose blocks a restart cannot trust. An intent is raised before a change, and
// lowered once its drops are durable in the tier and, if the disk cache is guarded, the change at the origin.
class WriteIntentMap : Immovable {
 public:
  // How long a change waits for the medium before the tier is given up.
  static constexpr Duration kPatience = std::chrono::seconds(4);

  WriteIntentMap(Store& store, uint32_t disk_cache)
      : store_(store), disk_cache_(disk_cache), raised_(store.scheduler) {}

  void raise(Extent range);
  // For a new disk, whose regions have another size and whose unflushed writes are unknown.
  void raise_anew();
  // Whether `range` can be changed now, as far as a restart goes.
  bool cover(Extent range) const;
  // Raises the range's intents, or else the generation. False if neither can be made durable.
  Task<bool> secure(Extent range);

  bool any() const { return store_.directory.is_open() && record().intents.any(); }
  // Adds all that they cover.
  void list(RangeSet& ranges) const;

  Signal& raised() { return raised_; }

  // Lowering takes three steps, of which one series runs at a time. First: choose all intents, or those that
  // were not raised since the last choice.
  void choose(bool all);
  // Second: leave out the changes in flight.
  void spare(Extent range);
  bool any_chosen() const { return chosen_.any(); }
  // Third, after a flush: lower those that have not been raised again meanwhile.
  Task<> lower_chosen();

 private:
  const DiskCacheRecord& record() const { return store_.directory.record(disk_cache_); }

  Store& store_;
  uint32_t disk_cache_;
  Regions recent_;
  Regions chosen_;
  Signal raised_;
};

}  // namespace splaygate::tier
