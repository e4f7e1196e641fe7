#pragma once

#include "base/device.h"
#include "base/scheduler.h"

namespace splaygate::volume {

// Counts what passes through it.
class Meter final : public Stage {
 public:
  // Of operations that succeeded.
  struct Tally {
    uint64_t requests = 0;
    uint64_t bytes = 0;
    Duration waited{};  // in total; what is answered within one turn of the loop adds nothing
  };
  struct Counts {
    Tally reads;
    Tally writes;
    Tally discards;
    Tally flushes;
    uint64_t errors = 0;
  };

  Meter(Scheduler& scheduler, Device& next) : Stage(next), scheduler_(scheduler) {}

  bool try_read(Reading reading, Gather& out) override;
  Task<Status> read(Reading reading, Gather& out) override;
  Task<Status> change(Change change) override;
  Task<Status> flush() override;

  const Counts& counts() const { return counts_; }

 private:
  Task<Status> measure(Task<Status> operation, Tally& tally, uint64_t bytes);

  Scheduler& scheduler_;
  Counts counts_;
};

}  // namespace splaygate::volume
