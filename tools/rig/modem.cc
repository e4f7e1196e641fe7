#include "tools/rig/modem.h"

#include <algorithm>

#include "tools/rig/process.h"

namespace splaygate::rig {

// On a fast link a millisecond's worth, so that a relay need not wake more often.
size_t Modem::Lane::packet_bytes() const { return std::max<size_t>(1500, rate / 1000); }

size_t Modem::Lane::next_bytes() const {
  return rate == 0 ? queue.front().rest : std::min(queue.front().rest, packet_bytes());
}

Time Modem::Lane::next_departure() const {
  if (queue.empty()) return kNever;
  const Time start = std::max(free_at, queue.front().arrival);
  return rate == 0 ? start : start + Duration(next_bytes() * 1'000'000'000 / rate);
}

void Modem::Lane::add_competing(Time time) {
  const auto competing_rate = static_cast<uint64_t>(competing_share * static_cast<double>(rate));
  if (competing_rate == 0) {
    competing_at = time;
    return;
  }
  const size_t size = packet_bytes();
  for (; competing_at <= time; competing_at += Duration(size * 1'000'000'000 / competing_rate)) {
    queue.push_back({{}, competing_at, {}, size, true});
    queued += size;
  }
}

void Modem::Lane::advance(Time time) {
  add_competing(time);
  while (next_departure() <= time) {
    Entry& entry = queue.front();
    const size_t size = next_bytes();
    free_at = next_departure();
    if (const std::shared_ptr<Outlet> outlet = entry.outlet.lock()) {
      const size_t start = entry.bytes.size() - entry.rest;
      const bool whole = size == entry.bytes.size();
      outlet->push_back({free_at, whole ? std::move(entry.bytes) : entry.bytes.substr(start, size)});
    }
    queued -= size;
    if (!entry.competes) carried += size;
    entry.rest -= size;
    if (entry.rest == 0) queue.pop_front();
  }
}

Modem::Modem(Rates rates, uint64_t queue_bytes) : queue_bytes_(queue_bytes) { set_rates(rates); }

std::unique_lock<std::mutex> Modem::catch_up() {
  std::unique_lock lock(mutex_);
  const Time time = now();
  for (Lane& each : lanes_) each.advance(time);
  return lock;
}

void Modem::set_rates(Rates rates) {
  const auto lock = catch_up();
  lane(Way::kUp).rate = rates.up;
  lane(Way::kDown).rate = rates.down;
  // A higher rate must not reach back to when the packet at the head began.
  for (Lane& each : lanes_) each.free_at = now();
}

void Modem::set_competing_share(double share) {
  const auto lock = catch_up();
  for (Lane& each : lanes_) each.competing_share = share;
}

Modem::Counts Modem::carried() {
  const auto lock = catch_up();
  return {lane(Way::kUp).carried, lane(Way::kDown).carried};
}

Modem::Counts Modem::queued() {
  const auto lock = catch_up();
  return {lane(Way::kUp).queued, lane(Way::kDown).queued};
}

void Modem::enqueue(Way way, const std::shared_ptr<Outlet>& outlet, Time arrival, std::string bytes) {
  const auto lock = catch_up();
  const size_t size = bytes.size();
  lane(way).queue.push_back({outlet, arrival, std::move(bytes), size});
  lane(way).queued += size;
}

Modem::Outlook Modem::collect(Way way, Outlet& outlet, std::deque<Packet>& into) {
  const auto lock = catch_up();
  std::move(outlet.begin(), outlet.end(), std::back_inserter(into));
  outlet.clear();
  const Lane& ours = lane(way);
  return {ours.next_departure(), ours.queued < queue_bytes_, ours.rate != 0};
}

void Modem::drop_abandoned() {
  const auto lock = catch_up();
  for (Lane& each : lanes_) {
    std::erase_if(each.queue, [](const Lane::Entry& entry) { return entry.outlet.expired(); });
    each.queued = 0;
    for (const Lane::Entry& entry : each.queue) each.queued += entry.rest;
  }
}

}  // namespace splaygate::rig
