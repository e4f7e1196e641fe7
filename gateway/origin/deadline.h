#pragma once

#include <algorithm>
#include <cstdint>

#include "base/time.h"

namespace splaygate::origin {

// How an origin has been getting on.
struct Progress {
  Time last{};         // when a data command last ended well
  Time last_change{};  // the same, of those that change the disk
  uint64_t links = 0;  // that have become fit for commands
};

// When a request is given up. It measures silence, and so moves on for as long as data does.
//
// Others' progress does not keep a request waiting for ever: it counts only over a few links, and for a
// bounded time.
class Deadline {
 public:
  Deadline(const Progress& progress, Duration timeout, Time now) : progress_(progress), timeout_(timeout) {
    renew(now);
  }
  // One that does not move.
  Deadline(const Progress& progress, Time at) : progress_(progress), at_(at) {}

  Time at() {
    if (moves() && progress_.links - links_ <= kMostLinks)
      at_ = std::max(at_, std::min(progress_.last + timeout_, since_ + kMostTimeouts * timeout_));
    return at_;
  }
  // For a wait that reads bring no nearer to its end.
  Time at_by_changes() { return std::min(at(), std::max(since_, progress_.last_change) + timeout_); }

  // For when a part of the request itself is done.
  void renew(Time now) {
    if (!moves()) return;
    since_ = now;
    at_ = now + timeout_;
    links_ = progress_.links;
  }

  // The silence that it bears. Zero if it does not move.
  Duration timeout() const { return timeout_; }

 private:
  static constexpr uint64_t kMostLinks = 3;
  static constexpr int kMostTimeouts = 100;

  bool moves() const { return timeout_ > Duration(); }

  const Progress& progress_;
  Duration timeout_{};
  Time since_{};
  Time at_{};
  uint64_t links_ = 0;
};

}  // namespace splaygate::origin
