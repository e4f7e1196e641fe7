#pragma once

#include "base/block/device.h"
#include "base/gate.h"

namespace splaygate {

// Runs operations side by side, and reports the first failure once all have ended.
class Parallel {
 public:
  explicit Parallel(Scheduler& scheduler) : gate_(scheduler) {}

  void start(Task<Status> operation) { gate_.spawn(collect(std::move(operation))); }

  Task<Status> finish() {
    co_await gate_.drained();
    co_return status_;
  }

 private:
  Task<> collect(Task<Status> operation) {
    const Status status = co_await operation;
    if (status_ == Status::kOk) status_ = status;
  }

  Status status_ = Status::kOk;
  Gate gate_;
};

}  // namespace splaygate
