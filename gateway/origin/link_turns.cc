#include "gateway/origin/link_turns.h"

#include <bit>

#include "gateway/io/local_time.h"

namespace splaygate::origin {
namespace {

using namespace std::chrono_literals;

constexpr Duration kQueueOfDemand = 100ms;
constexpr double kPiecesInWindow = 16;
constexpr uint64_t kPingAboveBytes = 24 * kKiB;
constexpr Duration kStallTime = 1s;

}  // namespace

Way::Way(Scheduler& scheduler) : up(scheduler, io::local_time), down(scheduler, io::local_time) {}

// Each part has flows of its own, so that it makes progress whatever the others have queued.
LinkTurns::Waiter::Waiter(LinkTurns& turns, Direction direction, IoClass io_class, uint64_t initiator,
                          uint64_t bytes)
    : Sender(turns.scheduler_of(direction), io_class, initiator + (turns.number_ << 48), bytes),
      turns_(turns),
      left_(turns.scheduler_) {
  place_.waiter = this;
}

void LinkTurns::Waiter::join() {
  turns_.waiters_.push_back(place_);
  enqueue();
  if (turns_.wants_ping()) turns_.load_.notify();
}

void LinkTurns::Waiter::leave() {
  dequeue();
  place_.unlink();
  left_.notify();
}

LinkTurns::LinkTurns(Scheduler& scheduler, std::shared_ptr<Way> way)
    : scheduler_(scheduler),
      way_(way ? std::move(way) : std::make_shared<Way>(scheduler)),
      number_(way_->sessions++),
      load_(scheduler) {}

void LinkTurns::begin_link(const IscsiLink& link) {
  link_ = &link;
  ping_delay_ = {};
  stalled_since_.reset();
  if (!paces()) return;
  way_->up.pacer().forget_link();
  way_->down.pacer().forget_link();
}

void LinkTurns::end_link() {
  dismiss_waiters();
  write_off_flights();
  link_ = nullptr;
  load_.notify();
}

void LinkTurns::dismiss_waiters() {
  while (!waiters_.empty()) waiters_.front().waiter->leave();
}

void LinkTurns::write_off_flights() {
  while (!flights_.empty()) land(flights_.front(), false);
}

void LinkTurns::set_limit(traffic::Rate limit) {
  has_limit_ = limit != 0;
  way_->up.set_limits({.all = limit});
  way_->down.set_limits({.all = limit});
}

bool LinkTurns::is_far() const { return link_ != nullptr && link_->least_round_trip() >= kFarRoundTrip; }

bool LinkTurns::paces() const { return has_limit_ || is_far(); }

// A write may take a second round trip, for its R2T. A power of two keeps aligned data aligned.
uint64_t LinkTurns::piece_bytes(Direction direction, IoClass io_class, uint64_t frame_bytes) const {
  const traffic::LinkScheduler& link = scheduler_of(direction);
  const Duration round_trip = link_ != nullptr ? link_->least_round_trip() : Duration();
  const Duration flight =
      round_trip + (io_class == IoClass::kDemand ? std::max(round_trip, kQueueOfDemand) : round_trip);
  const auto rate = static_cast<double>(std::min(link.rate_for(io_class), link.pacer().rate()));
  return std::bit_floor(
      std::max(frame_bytes, static_cast<uint64_t>(rate * seconds_of(flight) / kPiecesInWindow)));
}

void LinkTurns::take_off(Flight& flight) {
  flight.sent = scheduler_.now();
  flights_.push_back(flight);
  bytes_in_flight_ += flight.bytes;
  scheduler_of(flight.direction).pacer().on_sent(flight.bytes, flight.sent);
  if (wants_ping()) load_.notify();
}

void LinkTurns::land(Flight& flight, bool smoothly) {
  if (!flight.is_linked()) return;
  flight.unlink();
  bytes_in_flight_ -= flight.bytes;
  traffic::LinkScheduler& link = scheduler_of(flight.direction);
  if (smoothly) {
    const Time now = last_landing_ = scheduler_.now();
    const Duration least = link_->least_round_trip();
    const Duration lateness = std::max(now - flight.sent - least, Duration());
    link.pacer().on_delivered({flight.bytes, flight.sent, lateness, std::min(lateness, queueing()), least},
                              now);
  } else {
    link.pacer().on_lost(flight.bytes);
  }
  link.give_turns();
  if (flights_.empty() && waiters_.empty()) ping_delay_ = {};
}

bool LinkTurns::wants_ping() const {
  return is_far() && (bytes_in_flight_ > kPingAboveBytes || !waiters_.empty());
}

void LinkTurns::on_ping_answered() {
  const Time sent = *std::exchange(ping_sent_, std::nullopt);
  ping_delay_ = wants_ping() ? scheduler_.now() - sent - link_->least_round_trip() : Duration();
}

Duration LinkTurns::queueing() const {
  const Duration overdue = ping_sent_ ? scheduler_.now() - *ping_sent_ - link_->least_round_trip() : 0s;
  return std::max({ping_delay_, overdue, Duration()});
}

bool LinkTurns::check_silence() {
  const Time now = scheduler_.now();
  if (stalled_since_) {
    if (link_->last_input() > *stalled_since_) stalled_since_.reset();
    return !stalled_since_;
  }
  if (way_->sessions == 1 || flights_.empty() ||
      now < std::max(flights_.front().sent, last_landing_) + link_->least_round_trip() + kStallTime)
    return false;
  stalled_since_ = now;
  dismiss_waiters();
  write_off_flights();
  return true;
}

}  // namespace splaygate::origin
