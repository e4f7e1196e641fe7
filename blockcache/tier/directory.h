#pragma once

#include <deque>
#include <vector>

#include "blockcache/tier/drive.h"
#include "blockcache/tier/format.h"

namespace splaygate::tier {

// The disk caches' records, which it writes in place as soon as they change. Changes made during one write
// share the next. There is no second copy to fall back on, as that could lack an intent.
class Directory : Immovable {
 public:
  Directory(Scheduler& scheduler, Drive& drive, Layout layout)
      : scheduler_(scheduler), drive_(drive), layout_(layout), written_(scheduler), gate_(scheduler) {}

  // The sound records on the medium.
  Task<std::vector<DiskCacheRecord>> load(uint64_t generation);
  // After start(), it reaches the medium when it is first edited.
  void add(const DiskCacheRecord& record) { disk_caches_.push_back({record}); }
  // Durably replaces all that the medium had. Edits are written from then on.
  Task<> start(uint64_t generation);
  // Writes what is left. Later edits stay in memory.
  Task<> close();
  // Ends once the edits so far are durable, or the drive has failed.
  Task<> flush() { return gate_.drained(); }

  bool is_open() const { return open_ && drive_.ok(); }

  const DiskCacheRecord& record(uint32_t disk_cache) const { return disk_caches_[disk_cache].record; }
  // For a change that is made before the caller next waits.
  DiskCacheRecord& edit(uint32_t disk_cache);

  // The intents that a crash now would find.
  const Regions& durable_intents(uint32_t disk_cache) const { return disk_caches_[disk_cache].durable; }
  // For when the disk cache's regions change their size.
  void forget_durable_intents(uint32_t disk_cache);
  Signal& written() { return written_; }

 private:
  struct OnDisk {
    DiskCacheRecord record;
    Regions durable{};
    Regions in_flight{};
  };

  Task<> write_edits();
  Task<> write(Extent records);

  Scheduler& scheduler_;
  Drive& drive_;
  Layout layout_;
  uint64_t generation_ = 0;
  bool open_ = false;
  std::deque<OnDisk> disk_caches_;
  Extent edited_;  // in records
  Signal written_;
  Gate gate_;
};

}  // namespace splaygate::tier
