#pragma once

#include <algorithm>

#include "base/time.h"

namespace splaygate {

// The time limit of a command that is tried again and again. It measures silence, but only for a few timeouts
// past the first look at progress: other commands' data may move for ever.
class RetryDeadline {
 public:
  RetryDeadline(Time now, Duration timeout) : timeout_(timeout), at_(now + timeout) {}

  Time at() const { return at_; }

  void follow_progress(Time now, Time last_progress) {
    constexpr int kTimeouts = 3;
    latest_ = std::min(latest_, now + kTimeouts * timeout_);
    at_ = std::max(at_, std::min(last_progress + timeout_, latest_));
  }

 private:
  Duration timeout_;
  Time at_;
  Time latest_ = kNever;
};

}  // namespace splaygate
