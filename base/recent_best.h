#pragma once

#include <algorithm>
#include <functional>
#include <optional>
#include <utility>

#include "base/time.h"

namespace splaygate {

// The best value of the last one to two minutes. It forgets only when it is given a new one.
template <class T, class Better = std::less<>>
class RecentBest {
 public:
  void note(T value, Time now) {
    if (now - since_ > kMemory) {
      earlier_ = std::exchange(latest_, std::nullopt);
      since_ = now;
    }
    latest_ = std::min(latest_.value_or(value), value, Better());
  }

  bool empty() const { return !latest_; }
  // Zero while it is empty.
  T best() const { return latest_ ? std::min(*latest_, earlier_.value_or(*latest_), Better()) : T(); }

 private:
  static constexpr Duration kMemory = std::chrono::seconds(60);

  std::optional<T> latest_;
  std::optional<T> earlier_;
  Time since_{};
};

}  // namespace splaygate
