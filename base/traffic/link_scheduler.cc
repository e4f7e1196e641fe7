#include "base/traffic/link_scheduler.h"

#include <algorithm>

namespace splaygate::traffic {
namespace {

constexpr uint64_t kShortSenderBytes = 68 * kKiB;
constexpr uint64_t kFramesPerSecond = 250;
constexpr Duration kLocalRoundTrip = std::chrono::milliseconds(2);
constexpr Duration kScheduleInterval = std::chrono::seconds(1);

// Beside demand, each of the other two classes gets a tenth of the link.
constexpr uint64_t cost_of_a_byte(IoClass io_class) { return io_class == IoClass::kDemand ? 1 : 8; }

// A limit is meant for the wire, where TCP and IP add this to full packets.
constexpr uint64_t with_packet_headers(uint64_t bytes) { return bytes + bytes / 28; }

}  // namespace

LinkScheduler::Sender::Sender(LinkScheduler& link, IoClass io_class, uint64_t flow, uint64_t bytes)
    : link_(link),
      io_class_(io_class == IoClass::kControl ? IoClass::kDemand : io_class),
      flow_(2 * flow + (bytes <= kShortSenderBytes ? 1 : 0)),
      order_(link.senders_made_++) {}

void LinkScheduler::Sender::enqueue() {
  if (!is_linked()) link_.add(*this);
}

void LinkScheduler::Sender::promote() {
  io_class_ = IoClass::kDemand;
  if (!is_linked()) return;
  dequeue();
  enqueue();
}

LinkScheduler::Flow* LinkScheduler::ClassQueue::next_flow() {
  std::erase_if(flows, [](const auto& entry) { return entry.second.senders.empty(); });
  const auto next = std::min_element(flows.begin(), flows.end(), [](const auto& a, const auto& b) {
    return a.second.served < b.second.served;
  });
  return next != flows.end() ? &next->second : nullptr;
}

// What has been idle starts at the present: it goes next, but has saved nothing up.
void LinkScheduler::add(Sender& sender) {
  ClassQueue& queue = queue_of(sender.io_class_);
  Flow& flow = queue.flows[sender.flow_];
  flow.served = std::max(flow.served, queue.flow_time);
  flow.senders.insert(sender);
  give_turns();
}

void LinkScheduler::set_limits(Limits limits) {
  if (limits == limits_) return;
  limits_ = std::move(limits);
  scheduled_until_ = {};
  all_ = background_ = {};
  give_turns();
}

void LinkScheduler::count(IoClass io_class, uint64_t bytes) {
  bytes_[static_cast<size_t>(io_class)] += bytes;
  if (limits_.all != 0)
    all_.charge(with_packet_headers(bytes), static_cast<double>(limits_.all), scheduler_.now());
  if (const Rate limit = io_class == IoClass::kBackground ? background_limit() : 0)
    background_.charge(with_packet_headers(bytes), static_cast<double>(limit), scheduler_.now());
}

void LinkScheduler::give_turns() {
  if (std::exchange(giving_turns_, true)) return;
  Time wake = kNever;
  while (const std::optional<IoClass> io_class = choose_class(wake)) serve(*io_class);
  giving_turns_ = false;
  if (wake >= wake_) return;
  wake_ = wake;
  wake_changed_.notify();
  if (timer_.empty()) timer_.spawn(keep_time());
}

// While demand waits, the other classes get their shares within its window, which is the larger.
std::optional<IoClass> LinkScheduler::choose_class(Time& wake) {
  const Time now = scheduler_.now();
  std::optional<IoClass> chosen;
  bool has_demand = false;
  wake = kNever;
  for (const IoClass io_class : {IoClass::kDemand, IoClass::kPrefetch, IoClass::kBackground}) {
    ClassQueue& queue = queue_of(io_class);
    if (queue.next_flow() == nullptr) continue;
    has_demand = has_demand || io_class == IoClass::kDemand;
    queue.served = std::max(queue.served, class_time_);
    if (io_class == IoClass::kBackground && background_.free_at() > now) {
      wake = background_.free_at();
    } else if (!chosen || queue.served < queue_of(*chosen).served) {
      chosen = io_class;
    }
  }
  if (!chosen) return std::nullopt;
  if (all_.free_at() > now) {
    wake = all_.free_at();
    return std::nullopt;
  }
  const bool is_paced = !has_demand && !is_local();
  const bool has_room = is_paced ? pacer_.has_room_for_the_rest(now) : pacer_.has_room_for_demand();
  if (has_room && (!is_paced || pacer_.next_paced_send() <= now)) return chosen;
  if (has_room) wake = pacer_.next_paced_send();
  pacer_.note_held_back();
  return std::nullopt;
}

void LinkScheduler::serve(IoClass io_class) {
  ClassQueue& queue = queue_of(io_class);
  Flow& flow = *queue.next_flow();
  const uint64_t bytes = flow.senders.begin()->take_turn(frame_bytes(io_class));
  queue.flow_time = std::exchange(flow.served, flow.served + bytes);
  class_time_ = std::exchange(queue.served, queue.served + bytes * cost_of_a_byte(io_class));
  count(io_class, bytes);
}

Task<> LinkScheduler::keep_time() {
  while (wake_ != kNever) {
    co_await wake_changed_.wait_until(wake_);
    if (scheduler_.now() < wake_) continue;
    wake_ = kNever;
    give_turns();
  }
}

Rate LinkScheduler::background_limit() const {
  if (scheduler_.now() >= scheduled_until_) {
    scheduled_limit_ = limits_.background.lines.empty() ? 0 : limits_.background.at(clock_());
    scheduled_until_ = scheduler_.now() + kScheduleInterval;
  }
  return scheduled_limit_;
}

Rate LinkScheduler::limit_for(IoClass io_class) const {
  const Rate own = io_class == IoClass::kBackground ? background_limit() : 0;
  return own != 0 && (limits_.all == 0 || own < limits_.all) ? own : limits_.all;
}

Rate LinkScheduler::rate_for(IoClass io_class) const {
  const Rate limit = limit_for(io_class);
  return limit != 0 ? std::min(limit, pacer_.capacity()) : pacer_.capacity();
}

uint64_t LinkScheduler::frame_bytes(IoClass io_class) const {
  return std::max(std::min(rate_for(io_class), pacer_.rate()) / kFramesPerSecond, Pacer::kLeastFrameBytes);
}

bool LinkScheduler::is_narrow() const {
  return (limits_.all != 0 && limits_.all < Pacer::kNarrowRate) || pacer_.is_narrow(scheduler_.now());
}

bool LinkScheduler::is_local() const {
  const Duration round_trip = pacer_.least_round_trip();
  return round_trip != Duration() && round_trip < kLocalRoundTrip && !is_narrow();
}

LinkScheduler::Figures LinkScheduler::figures() const {
  return {pacer_.has_measured() ? pacer_.capacity() : 0, pacer_.queueing_delay(), limits_.all,
          background_limit(), bytes_};
}

}  // namespace splaygate::traffic
