#pragma once

#include "base/scheduler.h"
#include "base/task.h"

namespace splaygate {

// Owns tasks that run on their own. An object that starts work holds a gate as its last member, and
// awaits drained() before it goes. Tasks that are left then are destroyed where they wait, which is
// right for a wait on a Signal or a time, and stops the process for a wait on the kernel.
class Gate : Immovable {
 public:
  explicit Gate(Scheduler& scheduler) : drained_(scheduler) {}
  ~Gate();

  // Runs `task` up to its first wait.
  void spawn(Task<> task);

  bool empty() const { return running_.empty(); }
  Task<> drained();

 private:
  struct Runner {
    struct promise_type : Linked, Recycled {
      promise_type(Gate& owner, Task<>& /*task*/) : gate(owner) { gate.running_.push_back(*this); }

      static Runner get_return_object() { return {}; }
      static std::suspend_never initial_suspend() noexcept { return {}; }
      static std::suspend_never final_suspend() noexcept { return {}; }
      static void unhandled_exception() noexcept { std::terminate(); }
      void return_void() {
        unlink();
        if (gate.empty()) gate.drained_.notify();
      }

      Gate& gate;
    };
  };

  static Runner run(Gate& gate, Task<> task);

  Signal drained_;
  LinkedList<Runner::promise_type> running_;
};

}  // namespace splaygate
