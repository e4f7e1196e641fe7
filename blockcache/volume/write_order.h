#pragma once

#include "base/block/device.h"
#include "base/range_lock.h"

namespace splaygate::blockcache {

// Passes on overlapping changes one at a time, in their order of arrival, so that every cache below and
// the origin end with the same one.
class WriteOrder final : public Stage {
 public:
  // A change that has waited for `timeout` with no data moving fails when its turn comes, so that timeouts do
  // not add up.
  WriteOrder(Scheduler& scheduler, Device& next, Duration timeout)
      : Stage(next), scheduler_(scheduler), timeout_(timeout), lock_(scheduler) {}

  void set_timeout(Duration timeout) { timeout_ = timeout; }

  // At a moment when no change is under way, it goes on to the device that `make` yields.
  Task<> put_in(std::function<Device&()> make) {
    RangeLock::Claim claim(lock_, kWholeVolume);
    co_await claim.granted();
    set_next(make());
  }

  Task<Status> change(WriteOp change) override {
    RangeLock::Claim claim(lock_, change.extent);
    const Time start = scheduler_.now();
    co_await claim.granted();
    if (scheduler_.now() >= std::max(start, last_progress()) + timeout_) co_return Status::kUnreachable;
    co_return co_await next().change(std::move(change));
  }

 private:
  Scheduler& scheduler_;
  Duration timeout_;
  RangeLock lock_;
};

}  // namespace splaygate::blockcache
