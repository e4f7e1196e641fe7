#pragma once

#include <algorithm>
#include <cstdint>

#include "base/time.h"

namespace splaygate::traffic {

inline Duration time_to_send(uint64_t bytes, double rate) {
  return Duration(static_cast<int64_t>(static_cast<double>(bytes) * 1e9 / rate));
}

// Holds traffic to a rate. Anything may be sent while the bucket is not in debt.
class TokenBucket {
 public:
  Time free_at() const { return free_at_; }

  void charge(uint64_t bytes, double rate, Time now) {
    free_at_ = std::max(free_at_, now - kBurst) + time_to_send(bytes, rate);
  }

 private:
  // Makes up for a timer that goes off late.
  static constexpr Duration kBurst = std::chrono::milliseconds(3);

  Time free_at_{};
};

}  // namespace splaygate::traffic
