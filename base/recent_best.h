#pragma once

#include <algorithm>
#include <functional>
#include <optional>
#include <utility>

#include "base/time.h"

namespace splaygate {

// The best value of the last one to two periods, of a minute unless it is told. It forgets only when it is
// given a new one.
template <class T, class Better = std::less<>>
class RecentBest {
 public:
  RecentBest() = default;
  explicit RecentBest(Duration period) : period_(period) {}

  void note(T value, Time now) {
    if (now - since_ > period_) {
      earlier_ = std::exchange(latest_, std::nullopt);
      since_ = now;
    }
    latest_ = std::min(latest_.value_or(value), value, Better());
  }

  bool empty() const { return !latest_; }
  // Zero while it is empty.
  T best() const { return latest_ ? std::min(*latest_, earlier_.value_or(*latest_), Better()) : T(); }

 private:
  Duration period_ = std::chrono::minutes(1);

  std::optional<T> latest_;
  std::optional<T> earlier_;
  Time since_{};
};

}  // namespace splaygate
