#pragma once

#include "base/block/changes.h"
#include "base/range_lock.h"

namespace splaygate::blockcache {

// Passes on overlapping changes one at a time, in their order of arrival, so that every cache below and
// the origin end with the same one.
class WriteOrder final : public Stage {
 public:
  // A change that has waited for `timeout` when its turn comes fails, so that timeouts do not add up.
  // With `sole_writer`, no change reaches the disk by another way, and conditions are checked here.
  WriteOrder(Scheduler& scheduler, Device& next, Duration timeout, bool sole_writer)
      : Stage(next), scheduler_(scheduler), timeout_(timeout), sole_writer_(sole_writer), lock_(scheduler) {}

  Task<Status> change(WriteOp change) override {
    RangeLock::Claim claim(lock_, change.extent);
    const Time deadline = scheduler_.now() + timeout_;
    co_await claim.granted();
    if (scheduler_.now() >= deadline) co_return Status::kUnreachable;
    if (sole_writer_ && change.condition != nullptr) {
      const Status status = co_await check_condition(next(), change);
      if (status != Status::kOk) co_return status;
    }
    co_return co_await next().change(std::move(change));
  }

 private:
  Scheduler& scheduler_;
  Duration timeout_;
  bool sole_writer_;
  RangeLock lock_;
};

}  // namespace splaygate::blockcache
