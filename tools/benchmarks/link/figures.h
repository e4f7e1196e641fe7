#pragma once

#include <fmt/core.h>

#include "base/time.h"
#include "tools/rig/modem.h"

namespace splaygate::bench::link {

inline double ratio_of(uint64_t part, uint64_t whole) {
  return static_cast<double>(part) / static_cast<double>(whole);
}
inline std::string as_percent(uint64_t part, uint64_t whole) {
  return fmt::format("{:.0f}%", 100 * ratio_of(part, whole));
}
inline std::string as_mbit(uint64_t rate) {
  return fmt::format("{:.1f} Mbit/s", ratio_of(rate, rig::mbit(1)));
}

// What passes in `time` at `rate`.
inline uint64_t bytes_in(Duration time, uint64_t rate) {
  return static_cast<uint64_t>(seconds_of(time) * static_cast<double>(rate));
}
// Enough data to keep a link busy for that long.
inline uint64_t supply_for(Duration time, uint64_t rate) {
  return round_up(bytes_in(time, rate), kMiB) + 2 * kMiB;
}

}  // namespace splaygate::bench::link
