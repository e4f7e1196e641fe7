#pragma once

#include "base/block/device.h"
#include "base/scheduler.h"
#include "blockcache/volume/latencies.h"

namespace splaygate::blockcache {

// Counts and times what passes through it.
//
// The scheduler's time stands still within a turn of the loop, so this has a clock of its own. Reading that
// costs a good part of a hit, so of hits in quick succession only some are timed, and each stands for those
// up to the next.
class Meter final : public Stage {
 public:
  using Clock = Duration (*)();

  // Of operations that did not fail.
  struct Tally {
    uint64_t requests = 0;
    uint64_t bytes = 0;
    Duration waited{};  // in total
    Latencies waits;
  };
  struct Counts {
    Tally reads;
    Tally writes;
    Tally discards;
    Tally flushes;
    uint64_t errors = 0;
  };

  Meter(Scheduler& scheduler, Device& next, Clock clock)
      : Stage(next), scheduler_(scheduler), clock_(clock) {}

  bool try_read(ReadRequest request, SliceList& out) override;
  Task<Status> read(ReadRequest request, SliceList& out) override;
  Task<Status> change(WriteOp change) override;
  Task<Status> flush() override;

  const Counts& counts() const { return counts_; }

 private:
  struct TimedHit {
    Duration wait{};
    size_t bucket = 0;
    uint32_t stands_for = 0;  // so many more
    Time stands_until{};
  };

  bool try_timed_read(ReadRequest request, SliceList& out);
  Task<Status> measure(Task<Status> operation, Tally& tally, uint64_t bytes);

  Scheduler& scheduler_;
  Clock clock_;
  TimedHit hit_;
  Counts counts_;
};

}  // namespace splaygate::blockcache
