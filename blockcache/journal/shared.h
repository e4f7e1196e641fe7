#pragma once

#include "base/budget.h"
#include "blockcache/journal/segment_pool.h"
#include "blockcache/journal/store.h"

namespace splaygate::journal {

// What the volumes of a journal have in common.
struct Shared : Immovable {
  // How long the table may lag behind what was synced and destaged.
  static constexpr Duration kSealDelay = std::chrono::milliseconds(250);

  Shared(Scheduler& its_scheduler, Log& its_log, LocalDevice* medium, uint64_t index_bytes,
         std::function<Task<bool>()> save_progress)
      : scheduler(its_scheduler),
        log(its_log),
        store(scheduler, log, medium),
        space(scheduler, index_bytes),
        commit_buffers(scheduler, kMiB),
        read_buffers(scheduler, kMiB),
        destage_buffers(scheduler, 6 * kMiB),
        progress(scheduler, std::move(save_progress)) {}

  Scheduler& scheduler;
  Log& log;
  uint64_t journal = 0;
  uint64_t run = 0;
  Time quiet_from;  // by then, no write of an earlier process can still land at an origin
  RecordStore store;
  SegmentPool space;
  Budget commit_buffers;
  Budget read_buffers;
  Budget destage_buffers;
  Account volumes{destage_buffers};  // what many volumes take themselves comes out of those
  CoalescedTask progress;            // makes each volume's marks durable, and releases what was destaged
};

}  // namespace splaygate::journal
