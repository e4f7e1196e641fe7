#include "blockcache/prefetch/prefetch_queue.h"

namespace splaygate::blockcache {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMaxWaitingPlaces = 1024;
// Half the usual command window of an origin, so that demand finds that open.
constexpr size_t kMaxPlacesInFlight = 64;
constexpr Duration kScheduledBacklog = 500ms;
// Delay up to this is taken for noise.
constexpr Duration kJitter = 2ms;
// Demand counts as present for this many times the latest latency.
constexpr int kDemandMemory = 8;
constexpr uint64_t kIdleLinkWindow = 2 * Advice::kMaxPrefetchBytes;
constexpr uint64_t kMaxBurstWindow = kMaxPrefetchInFlightBytes / 2;
// A reader of short blocks would take long to open the window again.
constexpr Duration kOverloadMemory = 30s;

bool is_burst(PredictorKind predictor) {
  return predictor == PredictorKind::kNeighbourhood || predictor == PredictorKind::kDls;
}

}  // namespace

PrefetchQueue::Place::Place(PrefetchQueue& queue, PrefetchHandle& prefetch_handle, uint64_t bytes)
    : queue_(queue),
      prefetch_handle_(prefetch_handle),
      is_burst_(is_burst(prefetch_handle.predictor)),
      bytes_(bytes) {
  Lane& lane = queue.lane_of(*this);
  lane.waiting.insert(*this);
  lane.waiting_bytes += bytes;
  if (lane.waiting.size() <= kMaxWaitingPlaces) return;
  Place& oldest_of_the_least = *lane.waiting.lower_bound(*lane.waiting.rbegin());
  oldest_of_the_least.prefetch_handle_.cancel();
  queue.stop_waiting(oldest_of_the_least);
}

PrefetchQueue::Place::~Place() {
  queue_.stop_waiting(*this);
  if (admitted_) {
    queue_.lane_of(*this).bytes_in_flight -= bytes_;
    --queue_.in_flight_;
  }
  queue_.admit();
}

Task<> PrefetchQueue::Place::turn() {
  co_await queue_.scheduler_.yield();
  queue_.admit();
  while (!admitted_ && prefetch_handle_.in_background()) co_await prefetch_handle_.changed.wait();
  queue_.stop_waiting(*this);
}

void PrefetchQueue::stop_waiting(Place& place) {
  if (!place.is_linked()) return;
  Lane& lane = lane_of(place);
  lane.waiting.erase(lane.waiting.iterator_to(place));
  lane.waiting_bytes -= place.bytes_;
}

void PrefetchQueue::cancel(Guess guess) {
  for (Lane* lane : {&main_, &bursts_}) {
    for (Place& place : lane->waiting) {
      if (place.prefetch_handle_.guess == guess) place.prefetch_handle_.cancel();
    }
  }
}

void PrefetchQueue::note_arrival(uint64_t bytes, Duration latency, Baseline& baseline,
                                 PredictorKind predictor) {
  baseline.shortest.note(latency, scheduler_.now());
  // The pieces of a burst are meant to wait for each other.
  if (!is_burst(predictor)) resize_main_window(bytes, latency, baseline);
  resize_burst_window(bytes, latency, baseline);
  admit();
}

void PrefetchQueue::resize_main_window(uint64_t bytes, Duration latency, const Baseline& baseline) {
  const Time now = scheduler_.now();
  const Duration shortest = baseline.shortest.best();
  const bool shared = !baseline.is_scheduled && now - last_demand_ < kDemandMemory * latency;
  uint64_t& window = main_.window;
  if (latency <= shortest + std::max(baseline.is_scheduled ? kScheduledBacklog : kJitter,
                                     shared ? shortest / 10 : shortest)) {
    // It grows only when it is what holds prefetches back, and gently beside demand.
    if (!main_.waiting.empty() || congested())
      window = std::min(window + bytes / (shared ? 8 : 1), kMaxPrefetchInFlightBytes);
  } else if (now - main_.last_shrink >= latency && (main_.bytes_in_flight > 0 || !main_.waiting.empty())) {
    main_.last_shrink = now;
    window =
        std::min(window, std::max(main_.bytes_in_flight, Advice::kMaxPrefetchBytes)) / 4 * (shared ? 2 : 3);
  }
  if (!shared) window = std::max(window, kIdleLinkWindow);
}

void PrefetchQueue::resize_burst_window(uint64_t bytes, Duration latency, const Baseline& baseline) {
  const Time now = scheduler_.now();
  const Duration shortest = baseline.shortest.best();
  uint64_t& window = bursts_.window;
  if (now - bursts_.last_shrink > kOverloadMemory) window = std::max(window, kFirstBurstWindow);
  if (latency <= shortest + std::max(baseline.is_scheduled ? kScheduledBacklog : kJitter, shortest)) {
    if (bursts_.bytes_in_flight + bursts_.waiting_bytes >= window / 2 || window < Advice::kMaxPrefetchBytes)
      window = std::min(window + bytes / 8, kMaxBurstWindow);
  } else if (now - bursts_.last_shrink >= latency) {
    bursts_.last_shrink = now;
    window = std::max(window / 4 * 3, kMinBurstWindow);
  }
}

// Of the lanes whose first place fits their window, the one with the higher priority. One burst always fits.
PrefetchQueue::Place* PrefetchQueue::next_to_admit() {
  const auto first_of = [](Lane& lane, bool has_room) -> Place* {
    if (lane.waiting.empty()) return nullptr;
    Place& place = *lane.waiting.begin();
    return has_room || lane.bytes_in_flight + std::min(place.bytes_, Advice::kMaxPrefetchBytes) <= lane.window
               ? &place
               : nullptr;
  };
  Place* main = first_of(main_, false);
  Place* burst = first_of(bursts_, bursts_.bytes_in_flight == 0);
  return main == nullptr || (burst != nullptr && *burst < *main) ? burst : main;
}

void PrefetchQueue::admit() {
  while (in_flight_ < kMaxPlacesInFlight) {
    Place* place = next_to_admit();
    if (place == nullptr) return;
    stop_waiting(*place);
    place->admitted_ = true;
    lane_of(*place).bytes_in_flight += place->bytes_;
    ++in_flight_;
    place->prefetch_handle_.changed.notify();
  }
}

}  // namespace splaygate::blockcache
