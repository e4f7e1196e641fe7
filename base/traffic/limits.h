#pragma once

#include <cstdint>
#include <functional>
#include <vector>

namespace splaygate::traffic {

// In bytes a second. As a limit, 0 means none.
using Rate = uint64_t;

struct LocalTime {
  uint8_t day = 0;      // 0 is Monday
  uint16_t minute = 0;  // since midnight
};
using LocalClock = std::function<LocalTime()>;

// A limit that depends on the time. The first line that matches counts, and without one there is no limit.
struct RateSchedule {
  static constexpr uint8_t kEveryDay = 0x7f;
  static constexpr uint16_t kMinutesInDay = 24 * 60;

  struct Line {
    friend bool operator==(const Line&, const Line&) = default;

    // Hours that pass midnight belong to the day on which they begin.
    bool matches(LocalTime time) const {
      const auto has_day = [this](int day) { return (days >> day % 7 & 1) != 0; };
      if (from < until) return has_day(time.day) && time.minute >= from && time.minute < until;
      return time.minute >= from ? has_day(time.day) : time.minute < until && has_day(time.day + 6);
    }

    uint8_t days = kEveryDay;  // bit 0 is Monday
    uint16_t from = 0;
    uint16_t until = kMinutesInDay;
    Rate rate = 0;
  };

  friend bool operator==(const RateSchedule&, const RateSchedule&) = default;

  Rate at(LocalTime time) const {
    for (const Line& line : lines) {
      if (line.matches(time)) return line.rate;
    }
    return 0;
  }

  std::vector<Line> lines;
};

// What the operator allows in one direction of a link.
struct Limits {
  friend bool operator==(const Limits&, const Limits&) = default;

  Rate all = 0;
  RateSchedule background{};
};

}  // namespace splaygate::traffic
