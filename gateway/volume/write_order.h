#pragma once

#include "base/device.h"
#include "base/range_lock.h"

namespace splaygate::volume {

// Passes on overlapping changes one at a time, in their order of arrival, so that every cache below and
// the origin end with the same one.
class WriteOrder final : public Stage {
 public:
  WriteOrder(Scheduler& scheduler, Device& next) : Stage(next), lock_(scheduler) {}

  Task<Status> change(Change change) override {
    RangeLock::Claim claim(lock_, change.extent);
    co_await claim.granted();
    co_return co_await next().change(std::move(change));
  }

 private:
  RangeLock lock_;
};

}  // namespace splaygate::volume
