#pragma once

#include <optional>
#include <string>

#include "base/time.h"

namespace splaygate::blockcache {

// How far a long piece of background work has got.
struct JobProgress {
  // At its pace so far. Nothing before it has one.
  std::optional<Duration> time_left(Time now) const {
    if (worked_bytes == 0 || done_bytes > total_bytes) return std::nullopt;
    constexpr double kLongest = 1e9;
    const double seconds = seconds_of(now - began) * static_cast<double>(total_bytes - done_bytes) /
                           static_cast<double>(worked_bytes);
    return std::chrono::duration_cast<Duration>(std::chrono::duration<double>(std::min(seconds, kLongest)));
  }

  uint64_t done_bytes = 0;
  uint64_t total_bytes = 0;
  uint64_t worked_bytes = 0;  // those of the first that took any time
  Time began{};
  std::string problem{};  // why it is waiting, if it is
};

}  // namespace splaygate::blockcache
