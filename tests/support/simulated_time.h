#pragma once

#include <optional>

#include "base/gate.h"
#include "base/log.h"

namespace splaygate::test {

// Moves the clock from one deadline to the next, until there is none or `until` is reached.
inline void run_clock(Scheduler& scheduler, Time until = kNever) {
  for (scheduler.run(); scheduler.next_deadline() != kNever && scheduler.next_deadline() <= until;
       scheduler.run()) {
    scheduler.advance(scheduler.next_deadline());
  }
  if (until != kNever) scheduler.advance(until);
}

template <class T>
Task<> store_result(Task<T> task, std::optional<T>& result) {
  result = co_await task;
}

// Runs a task to its end in simulated time. Throws if it never ends.
template <class T>
T finish(Scheduler& scheduler, Task<T> task) {
  std::optional<T> result;
  Gate gate(scheduler);
  gate.spawn(store_result(std::move(task), result));
  run_clock(scheduler);
  return std::move(result).value();
}

class KeptLog final : public Log {
 public:
  std::string text;

 private:
  void write(Level /*level*/, std::string_view line) override { text.append(line).append(1, '\n'); }
};

}  // namespace splaygate::test
