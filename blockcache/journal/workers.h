#pragma once

#include <functional>

#include "base/block/parallel.h"

namespace splaygate::journal {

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

}  // namespace splaygate::journal
