#pragma once

#include <functional>

#include "base/task.h"

namespace splaygate {

// Computes off the loop, first come first served.
class Workers {
 public:
  // `work` may run on any thread, so it must not copy or drop a Slice. The task must be awaited to its end.
  virtual Task<> run(const std::function<void()>& work) = 0;

 protected:
  ~Workers() = default;
};

}  // namespace splaygate
