#pragma once

#include <functional>
#include <memory>

#include "base/task.h"
#include "gateway/io/loop.h"

namespace splaygate::io {

// For the few blocking calls that io_uring lacks. Each gets a thread of its own, one at a time.
class SideThread : Immovable {
 public:
  explicit SideThread(Loop& loop) : loop_(loop), idle_(loop.scheduler()) {}

  // Yields 0 once `work` has run, and otherwise an errno.
  Task<int> run(std::function<void()> work);

  // Ends the wait under way with ECANCELED. The work goes on, so it must own all that it uses.
  void cancel();

 private:
  struct Job;

  Loop& loop_;
  std::shared_ptr<Job> current_;
  Signal idle_;
};

}  // namespace splaygate::io
