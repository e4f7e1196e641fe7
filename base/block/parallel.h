#pragma once

#include <functional>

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

using Job = std::function<Task<Status>(size_t index)>;

inline Task<Status> work_through(const Job& job, size_t count, size_t& next) {
  Status status = Status::kOk;
  while (status == Status::kOk && next < count) status = co_await job(next++);
  if (status != Status::kOk) next = count;
  co_return status;
}

// Runs `job` for each index below `count`, several at a time. Starts no more after a failure.
inline Task<Status> run_jobs(Scheduler& scheduler, size_t count, size_t at_once, const Job& job) {
  size_t next = 0;
  Parallel workers(scheduler);
  for (size_t i = 0; i < at_once && next < count; ++i) workers.start(work_through(job, count, next));
  co_return co_await workers.finish();
}

}  // namespace splaygate
