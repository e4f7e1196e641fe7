#include "base/traffic/pacer.h"

#include <algorithm>
#include <cmath>

#include "base/extent.h"

namespace splaygate::traffic {
namespace {

using namespace std::chrono_literals;

constexpr double kLeastRate = 16'000;
// A shaper lets a first burst pass at any speed. So the rate is never taken for more than this many times
// what has really been delivered.
constexpr double kMostGrowth = 4;
constexpr double kClearlyFaster = 2;
constexpr uint64_t kLeastMeasuredBytes = kKiB;

constexpr Duration kDemandQueue = 100ms;
// Where others keep the modem's queue full, demand holds on to its window, up to this much of its own share.
constexpr Duration kLongestDemandQueue = 1s;
constexpr double kLeastDemandWindow = 32 * kKiB;
// The least round trip can be measured only on an empty link.
constexpr Duration kEmptyLinkInterval = 10s;

constexpr double kJudgedBytes = 128 * kKiB;
constexpr Duration kTimingNoise = 300us;
constexpr Duration kJudgementLasts = 60s;

double rate_of(uint64_t bytes, Duration time) {
  return static_cast<double>(bytes) / seconds_of(std::max<Duration>(time, 1us));
}

}  // namespace

void Pacer::on_sent(uint64_t bytes, Time now) {
  if (in_flight_ == 0) last_empty_ = now;
  in_flight_ += bytes;
  // A burst of demand beyond a rate that is still too low must not leave a debt for long.
  if (pace_.free_at() < now + kDemandQueue) pace_.charge(bytes, rate_ * gain(), now);
}

// The link was busy with a frame from when it had both the frame and the time for it, until the frame
// arrived. So even a frame that travels alone shows the rate, and no queue has to be built to find it.
void Pacer::on_delivered(const Delivery& delivery, Time now) {
  in_flight_ -= delivery.bytes;
  least_round_trip_ = delivery.least_round_trip;
  const Duration wait = std::max(delivery.queueing - time_to_send(delivery.bytes, rate_), Duration());
  delay_ += (wait - delay_) / (in_flight_ == 0 ? 1 : 4);
  flight_time_ = std::max(flight_time_ + (now - delivery.sent - delivery.queueing - flight_time_) / 8,
                          least_round_trip_);
  if (delivery.bytes < kLeastMeasuredBytes) return;

  const Time start = std::max(last_arrival_, delivery.sent);
  if (round_.bytes > 0 && start - round_.begin >= round_length()) end_round(now);
  if (round_.bytes == 0) round_.begin = start;
  last_arrival_ = std::max(start, delivery.sent + delivery.lateness);
  round_.bytes += delivery.bytes;
  round_.busy += last_arrival_ - start;
  round_.least_wait = std::min(round_.least_wait, wait);
  judge_width(delivery.bytes, last_arrival_ - start, now);

  const Duration span = last_arrival_ - round_.begin;
  // A part of a round is too little to measure, unless the link is clearly faster.
  if (rate_of(round_.bytes, round_.busy) > kClearlyFaster * rate_) raise_rate();
  if (span >= round_length()) end_round(now);
}

void Pacer::raise_rate() {
  if (round_.least_wait >= target_delay() / 2) return;
  const double proven = rate_of(round_.bytes, std::max(last_arrival_ - round_.begin, least_round_trip_));
  rate_ = std::max(rate_, std::min(rate_of(round_.bytes, round_.busy), kMostGrowth * proven));
}

// A lower rate is believed only when there was a queue. Otherwise it may be noise, or a lack of traffic.
void Pacer::end_round(Time now) {
  const double delivered = rate_of(round_.bytes, std::max(last_arrival_ - round_.begin, round_length()));
  const double measured = std::min(rate_of(round_.bytes, round_.busy), std::max(rate_, delivered));
  const bool had_queue = round_.least_wait >= target_delay() / 2;
  if (round_.least_wait > target_delay()) {
    rate_ = std::max({measured, rate_ / 2, kLeastRate});
  } else if (had_queue) {
    rate_ = std::max((rate_ + measured) / 2, kLeastRate);
  }
  raise_rate();
  idle_rounds_ = round_.held_back && !had_queue ? idle_rounds_ + 1 : 0;
  peak_.note(delivered, now);
  round_ = {};
}

// A vote, since a stall of either process spoils a mean, and a shaper's burst a maximum.
void Pacer::judge_width(uint64_t bytes, Duration busy, Time now) {
  if (now - judged_ > kJudgementLasts) slow_share_ = 0;
  judged_ = now;
  const double vote = busy >= time_to_send(bytes, kNarrowRate) + kTimingNoise ? 1 : 0;
  slow_share_ += (vote - slow_share_) * std::min(static_cast<double>(bytes) / kJudgedBytes, 0.25);
}

bool Pacer::is_narrow(Time now) const {
  return slow_share_ > 0.7 && now - judged_ <= kJudgementLasts && capacity() < kNarrowRate;
}

void Pacer::forget_link() {
  const uint64_t in_flight = in_flight_;
  *this = {};
  in_flight_ = in_flight;
}

Rate Pacer::capacity() const { return static_cast<Rate>(std::max(rate_, peak_.best())); }

Duration Pacer::target_delay() const { return std::clamp<Duration>(least_round_trip_ / 5, 8ms, 60ms); }

Duration Pacer::round_length() const {
  return std::max<Duration>(
      {least_round_trip_, 20ms, time_to_send(3 * kLeastFrameBytes, static_cast<double>(capacity()))});
}

// Takes the queue to its target in three round trips. Jitter can hide that a link is faster than its traffic,
// so the gain doubles for as long as no queue comes of it.
double Pacer::gain() const {
  constexpr int kPatience = 4;
  const double steering = seconds_of(target_delay() - delay_) / seconds_of(3 * round_length());
  const double probing =
      idle_rounds_ < kPatience ? 0 : std::ldexp(1.0, std::min(idle_rounds_ - kPatience - 3, 0));
  return std::max(1 + steering, 0.5) + probing;
}

bool Pacer::has_room_for_demand() const {
  const Duration queue = std::max(kDemandQueue, least_round_trip_);
  const double window = std::min(static_cast<double>(capacity()) * seconds_of(flight_time_ + queue),
                                 rate_ * seconds_of(flight_time_ + kLongestDemandQueue));
  return static_cast<double>(in_flight_) < std::max(window, kLeastDemandWindow);
}

// A quarter of what the link can hold is kept even beside other traffic, so that a journal still drains.
bool Pacer::has_room_for_the_rest(Time now) const {
  if (in_flight_ > 0 && now - last_empty_ > kEmptyLinkInterval + 10 * least_round_trip_) return false;
  const double window = rate_ * std::max(gain(), 1.0) * seconds_of(flight_time_ + 2 * target_delay());
  const double least = peak_.best() * seconds_of(least_round_trip_) / 4;
  return static_cast<double>(in_flight_) < std::max(window, least) + kLeastFrameBytes;
}

}  // namespace splaygate::traffic
