#pragma once

#include "base/log.h"
#include "base/result.h"
#include "blockcache/tier/label.h"
#include "blockcache/tier/volume_disk_cache.h"

namespace splaygate::tier {

// A cache on a local medium that outlasts the process. If the medium fails, fills or hangs, the tier warns
// once and is off for good: its disk caches still work, and hold nothing. For one thread only.
class Tier : Immovable {
 public:
  struct VolumeSpec {
    std::string name;
    // By a WriteIntentStage. Otherwise its owner checks the restored blocks against the restored token.
    bool guarded = false;
  };

  enum class Start : uint8_t { kRestoring, kEmpty };

  struct Usage {
    uint64_t capacity_bytes = 0;
    uint64_t held_bytes = 0;
    uint64_t damaged_blocks = 0;
    uint64_t pinned_bytes = 0;
  };

  // Takes the index's memory, and blocks to load `generation`. `seed` must be new and random for each run.
  Tier(Scheduler& scheduler, Log& log, LocalDevice& medium, StateFile& generation, uint64_t seed);

  // Restores the listed volumes' blocks, and durably forgets all others. Yields a refusal if the medium is
  // not the tier's to write; it is untouched then, and no volume may be changed. Names must differ.
  Task<std::optional<Failure>> open(std::vector<VolumeSpec> volumes, Start start = Start::kRestoring);
  // Of a listed volume, once open() has ended without a refusal.
  VolumeDiskCache& disk_cache(std::string_view name);

  // The same for any volume. One that was not listed gets an empty disk cache. Null if there is no room for
  // that.
  VolumeDiskCache* find_or_add(const std::string& name, bool guarded = false);
  // For a disk cache that nothing uses any more. The name is free as soon as this starts. At its end, no
  // restart can bring the blocks back, and another volume can have the place.
  Task<> remove(std::string name);

  // Ends once the next `bytes` that are put will not be ignored for lack of buffers, or at the deadline.
  Task<> room(uint64_t bytes = 64 * kKiB, Time deadline = kNever) {
    return store_.writer.room(BlockWriter::Kind::kOrdinary, bytes, deadline);
  }
  // Saves the blocks and validity tokens that are still in memory. Reads must have ended, and each
  // WriteIntentStage have stopped.
  Task<> close();
  // Turns it off for good, as a failure does. Yields whether no restart will restore anything from the
  // medium.
  Task<bool> disown();
  // Closes one that is disowned, and frees nearly all its memory. Its disk caches may still be called.
  Task<> retire();
  // After close(): false if the medium or the state file still hangs, so that neither they nor this can go.
  bool idle() const { return store_.drive.idle() && store_.generation.idle(); }

  // Why the tier is off.
  const std::optional<std::string>& problem() const { return store_.drive.problem(); }
  Usage usage() const;

 private:
  Task<bool> claim_medium(const Label& label, Start start);
  DiskCacheRecord fresh_record(const VolumeSpec& volume);
  uint32_t number_of(std::string_view name) const;
  VolumeDiskCache& add_disk_cache(const DiskCacheRecord& record);
  void renew_disk_cache(uint32_t number);
  void make_disk_caches(const std::vector<DiskCacheRecord>& found);
  void on_failure();

  Log& log_;
  std::string location_;
  bool is_disowned_ = false;
  Store store_;
  std::vector<VolumeSpec> volumes_;
  std::vector<std::unique_ptr<VolumeDiskCache>> disk_caches_;
  std::vector<uint32_t> vacant_;  // of the disk caches
};

}  // namespace splaygate::tier
