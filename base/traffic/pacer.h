#pragma once

#include <cstdint>
#include <functional>

#include "base/recent_best.h"
#include "base/traffic/limits.h"
#include "base/traffic/token_bucket.h"

namespace splaygate::traffic {

// Finds the rate of one direction of a link, and says how much may be on its way, so that the queue in the
// modem stays short. docs/internals/link.md has the method.
//
// Traffic that can wait is paced to keep a few milliseconds queued, and so gives way to the office's other
// traffic. Demand is not paced, and may queue about 100 ms.
class Pacer {
 public:
  static constexpr uint64_t kLeastFrameBytes = 4096;
  // Up to this, a link counts as narrow: 150 Mbit/s.
  static constexpr Rate kNarrowRate = 18'750'000;

  struct Delivery {
    uint64_t bytes = 0;
    Time sent;
    Duration lateness;  // beyond the least that anything takes; its own time on the wire is part of it
    Duration queueing;  // the part of that which is the link's doing
    Duration least_round_trip;
  };

  // Each is followed by on_delivered() or on_lost().
  void on_sent(uint64_t bytes, Time now);
  void on_delivered(const Delivery& delivery, Time now);
  void on_lost(uint64_t bytes) { in_flight_ -= bytes; }
  // Something had to wait for the window or the pace.
  void note_held_back() { round_.held_back = true; }
  // For a link that may be another one now.
  void forget_link();

  bool has_room_for_demand() const;
  bool has_room_for_the_rest(Time now) const;
  Time next_paced_send() const { return pace_.free_at(); }

  uint64_t in_flight() const { return in_flight_; }
  // What this node gets now. `capacity()` is what the link has carried of late, if that is more.
  Rate rate() const { return static_cast<Rate>(rate_); }
  Rate capacity() const;
  bool has_measured() const { return !peak_.empty(); }
  Duration queueing_delay() const { return delay_; }
  Duration least_round_trip() const { return least_round_trip_; }
  // Whether most of the latest bytes took as long as they would at kNarrowRate.
  bool is_narrow(Time now) const;

 private:
  // The deliveries of about one round trip.
  struct Round {
    Time begin{};
    uint64_t bytes = 0;
    Duration busy{};  // for which the link was carrying them
    Duration least_wait = Duration::max();
    bool held_back = false;
  };

  static constexpr double kFirstRate = 512'000;

  Duration target_delay() const;
  Duration round_length() const;
  double gain() const;
  void raise_rate();
  void end_round(Time now);
  void judge_width(uint64_t bytes, Duration busy, Time now);

  uint64_t in_flight_ = 0;
  double rate_ = kFirstRate;
  RecentBest<double, std::greater<>> peak_;
  Duration least_round_trip_{};
  Duration flight_time_{};  // smoothed: until word of a delivery is here, without queueing
  Duration delay_{};        // smoothed
  Round round_;
  int idle_rounds_ = 0;  // in a row, in which traffic was held back from an empty link
  Time last_arrival_{};
  Time last_empty_{};
  double slow_share_ = 0;
  Time judged_{};
  TokenBucket pace_;
};

}  // namespace splaygate::traffic
