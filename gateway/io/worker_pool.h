#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <vector>

#include "base/gate.h"
#include "base/workers.h"
#include "gateway/io/fd.h"
#include "gateway/io/loop.h"

namespace splaygate::io {

// Two threads that give way to the loop. They start with the first work. If they cannot, the loop does it.
class WorkerPool final : public Workers, Immovable {
 public:
  explicit WorkerPool(Loop& loop);
  // No work may be under way.
  ~WorkerPool();

  Task<> run(const std::function<void()>& work) override;
  bool is_loop_busy() override;

 private:
  struct Job {
    const std::function<void()>& work;
    Signal ended;
  };

  void start_threads();
  void work();
  Task<> collect();

  Loop& loop_;
  Fd doorbell_;
  std::vector<std::thread> threads_;
  size_t under_way_ = 0;
  Time sampled_{};
  Duration loop_time_{};  // on the processor, by then
  bool is_loop_busy_ = false;
  std::mutex mutex_;  // for the next three
  std::deque<Job*> waiting_;
  std::vector<Job*> done_;
  bool stopping_ = false;
  std::condition_variable has_work_;
  Gate collecting_;
};

}  // namespace splaygate::io
