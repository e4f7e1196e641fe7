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

}  // namespace

PrefetchQueue::Place::Place(PrefetchQueue& queue, PrefetchHandle& prefetch_handle, uint64_t bytes)
    : queue_(queue), prefetch_handle_(prefetch_handle), bytes_(bytes) {
  queue.waiting_.insert(*this);
  if (queue.waiting_.size() <= kMaxWaitingPlaces) return;
  Place& oldest_of_the_least = *queue.waiting_.lower_bound(*queue.waiting_.rbegin());
  oldest_of_the_least.prefetch_handle_.cancel();
  queue.waiting_.erase(queue.waiting_.iterator_to(oldest_of_the_least));
}

PrefetchQueue::Place::~Place() {
  if (is_linked()) queue_.waiting_.erase(queue_.waiting_.iterator_to(*this));
  if (admitted_) {
    queue_.bytes_in_flight_ -= bytes_;
    --queue_.in_flight_;
  }
  queue_.admit();
}

Task<> PrefetchQueue::Place::turn() {
  co_await queue_.scheduler_.yield();
  queue_.admit();
  while (!admitted_ && prefetch_handle_.in_background()) co_await prefetch_handle_.changed.wait();
  if (is_linked()) queue_.waiting_.erase(queue_.waiting_.iterator_to(*this));
}

void PrefetchQueue::cancel(Guess guess) {
  for (Place& place : waiting_) {
    if (place.prefetch_handle_.guess == guess) place.prefetch_handle_.cancel();
  }
}

void PrefetchQueue::note_arrival(uint64_t bytes, Duration latency, Baseline& baseline) {
  const Time now = scheduler_.now();
  baseline.shortest.note(latency, now);
  const Duration shortest = baseline.shortest.best();
  const bool shared = !baseline.is_scheduled && now - last_demand_ < kDemandMemory * latency;
  if (latency <= shortest + std::max(baseline.is_scheduled ? kScheduledBacklog : kJitter,
                                     shared ? shortest / 10 : shortest)) {
    // It grows only when it is what holds prefetches back, and gently beside demand.
    if (!waiting_.empty() || congested())
      window_ = std::min(window_ + bytes / (shared ? 8 : 1), kMaxPrefetchInFlightBytes);
  } else if (now - last_shrink_ >= latency && (in_flight_ > 0 || !waiting_.empty())) {
    last_shrink_ = now;
    window_ = std::min(window_, std::max(bytes_in_flight_, Advice::kMaxPrefetchBytes)) / 4 * (shared ? 2 : 3);
  }
  if (!shared) window_ = std::max(window_, kIdleLinkWindow);
  admit();
}

void PrefetchQueue::admit() {
  while (!waiting_.empty() && in_flight_ < kMaxPlacesInFlight) {
    Place& place = *waiting_.begin();
    if (bytes_in_flight_ + std::min(place.bytes_, Advice::kMaxPrefetchBytes) > window_) break;
    waiting_.erase(waiting_.begin());
    place.admitted_ = true;
    bytes_in_flight_ += place.bytes_;
    ++in_flight_;
    place.prefetch_handle_.changed.notify();
  }
}

}  // namespace splaygate::blockcache
