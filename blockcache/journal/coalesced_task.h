#pragma once

#include <functional>

#include "base/gate.h"

namespace splaygate::journal {

// Work that runs on request, one run at a time. All who ask before a run begins share it.
class CoalescedTask : Immovable {
 public:
  CoalescedTask(Scheduler& scheduler, std::function<Task<bool>()> work)
      : scheduler_(scheduler),
        work_(std::move(work)),
        asked_(scheduler),
        ended_one_(scheduler),
        gate_(scheduler) {}

  void ask_within(Duration delay);
  // Yields whether a run that began after the call has succeeded by the deadline.
  Task<bool> run(Time deadline);
  // No further run begins.
  void stop();

  bool running() const { return begun_ > ended_; }

 private:
  Task<> serve();

  Scheduler& scheduler_;
  std::function<Task<bool>()> work_;
  Time due_ = kNever;
  uint64_t begun_ = 0;
  uint64_t ended_ = 0;
  uint64_t succeeded_ = 0;
  bool stopped_ = false;
  Signal asked_;
  Signal ended_one_;
  Gate gate_;
};

}  // namespace splaygate::journal
