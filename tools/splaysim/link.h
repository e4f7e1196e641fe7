#pragma once

#include "base/extent.h"
#include "base/time.h"

namespace splaygate::sim {

// The way to the origin: a fixed round trip, and one transfer at a time.
struct Link {
  Duration round_trip{};
  uint64_t bytes_per_second = 0;  // 0 for no limit
  Duration busy_until{};

  // When a command that is sent `now` completes. Commands complete in the order in which they are sent.
  Duration send(Duration now, uint64_t bytes) {
    const Duration transfer(
        bytes_per_second == 0 ? 0 : static_cast<int64_t>(bytes * std::nano::den / bytes_per_second));
    busy_until = std::max(now + round_trip, busy_until) + transfer;
    return busy_until;
  }
};

}  // namespace splaygate::sim
