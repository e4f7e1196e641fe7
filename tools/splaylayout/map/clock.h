#pragma once

#include <chrono>
#include <functional>
#include <utility>

namespace splaygate::layout {

using Instant = std::chrono::steady_clock::time_point;
using Clock = std::function<Instant()>;

class Deadline {
 public:
  Deadline(const Clock& clock, Instant::duration span) : clock_(clock), end_(clock() + span) {}
  bool has_passed() const { return clock_() >= end_; }

 private:
  const Clock& clock_;
  Instant end_;
};

// Keeps a chore that cannot be cut into steps to a twentieth of the time, however often it is called for.
class Throttle {
 public:
  explicit Throttle(const Clock& clock) : clock_(clock) {}

  bool is_ready() const { return clock_() >= next_; }
  template <class Chore>
  void run(Chore chore) {
    const Instant start = clock_();
    chore();
    next_ = start + 20 * (clock_() - start);
  }

 private:
  const Clock& clock_;
  Instant next_{};
};

}  // namespace splaygate::layout
