#pragma once

#include <chrono>

namespace splaygate {

using Duration = std::chrono::nanoseconds;

// Time since boot, suspension included. It has no now(): a Scheduler is told the time.
struct BootClock {};
using Time = std::chrono::time_point<BootClock, Duration>;

inline constexpr Time kNever = Time::max();

inline double seconds_of(Duration duration) { return std::chrono::duration<double>(duration).count(); }

}  // namespace splaygate
