#pragma once

#include <functional>

#include "base/task.h"

namespace splaygate {

// Computes off the loop, first come first served.
class Workers {
 public:
  // `work` may run on any thread, so it must not copy or drop a Slice. The task must be awaited to its end.
  virtual Task<> run(const std::function<void()>& work) = 0;
  // Whether the loop is so busy that work for them would slow it.
  virtual bool is_loop_busy() { return false; }

 protected:
  ~Workers() = default;
};

}  // namespace splaygate
