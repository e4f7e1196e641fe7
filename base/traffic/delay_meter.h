#pragma once

#include <algorithm>

#include "base/recent_best.h"

namespace splaygate::traffic {

// Tells how much a frame was delayed on its way out, apart from any delay on the way back.
//
// The two ends' clocks differ, and drift. But the delay one way is at least zero, and at most the delay of
// the round trip. So the least one-way time moves only as far as those two bounds push it.
class DelayMeter {
 public:
  // `one_way` is the arrival by the receiver's clock, less the departure by the sender's. Only a probe, a
  // short frame with nothing ahead of it, can raise what counts as no delay: else a queue would hide itself
  // in time.
  Duration measure(Duration one_way, Duration round_trip, bool is_probe, Time now) {
    if (round_trips_.empty()) least_one_way_ = one_way;
    out_.note(one_way, now);
    back_.note(round_trip - one_way, now);
    if (round_trips_.empty() || round_trip < least_round_trip()) {
      round_trips_.note(round_trip, now);
    } else if (is_probe) {
      // With traffic both ways, each is empty now and then, but hardly ever both at once.
      round_trips_.note(std::max(least_round_trip(), out_.best() + back_.best()), now);
    }
    if (is_probe) least_one_way_ = std::max(least_one_way_, one_way - (round_trip - least_round_trip()));
    least_one_way_ = std::min(least_one_way_, one_way);
    return std::min(one_way - least_one_way_, round_trip - least_round_trip());
  }

  Duration least_round_trip() const { return round_trips_.best(); }

 private:
  // Longer than a sender goes without letting its way run empty, and too short for clocks to drift far.
  static constexpr Duration kOneWayPeriod = std::chrono::seconds(15);

  RecentBest<Duration> round_trips_;
  RecentBest<Duration> out_{kOneWayPeriod};
  RecentBest<Duration> back_{kOneWayPeriod};
  Duration least_one_way_{};
};

}  // namespace splaygate::traffic
