#pragma once

#include <ctime>

#include "base/traffic/limits.h"

namespace splaygate::io {

// The time zone is read once, at the first call.
inline traffic::LocalTime local_time() {
  const time_t now = time(nullptr);
  tm parts{};
  localtime_r(&now, &parts);
  return {static_cast<uint8_t>((parts.tm_wday + 6) % 7),
          static_cast<uint16_t>(parts.tm_hour * 60 + parts.tm_min)};
}

}  // namespace splaygate::io
