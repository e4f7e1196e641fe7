#pragma once

#include <boost/intrusive/set.hpp>

#include "base/block/device.h"
#include "base/recent_best.h"
#include "base/scheduler.h"
#include "base/task.h"
#include "blockcache/prefetch/prediction.h"

namespace splaygate::blockcache {

// What is to become of a prefetch. It is shared by the fetches made for it, and changes once.
class PrefetchHandle : Immovable {
 public:
  enum class State { kBackground, kPromoted, kCancelled };

  PrefetchHandle(Scheduler& scheduler, uint8_t volume_priority, Guess rests_on = Guess::kNone,
                 PredictorKind asked_by = PredictorKind::kNone)
      : priority(volume_priority), guess(rests_on), predictor(asked_by), changed(scheduler) {}

  State state() const { return state_; }
  bool in_background() const { return state_ == State::kBackground; }
  // A read now waits for it.
  void promote() { become(State::kPromoted); }
  void cancel() { become(State::kCancelled); }

  uint8_t priority;
  Guess guess;
  PredictorKind predictor;
  IoClass io_class = IoClass::kPrefetch;  // until it is promoted. The volume's ledger counts only predictions
  Signal changed;

 private:
  void become(State state) {
    if (!in_background()) return;
    state_ = state;
    changed.notify();
  }

  State state_ = State::kBackground;
};

// The shortest time that fetches from one source have taken of late.
struct Baseline {
  RecentBest<Duration> shortest;
  bool is_scheduled = false;  // the way to the source lets demand pass prefetches by itself
};

// Where a node's prefetches wait: by priority, and then first come first served. Demand never waits here.
//
// What slows a demand read is the queue that prefetches build in the network. So they get a window, which
// shrinks when fetches take longer than their baseline: by a little while there is demand, and otherwise by
// enough to keep the link full. A scheduled link builds no such queue, and is only kept from a long backlog.
//
// A burst, which is the neighbourhood of a miss or the path that DLS expects, is wanted right after a miss,
// and the link is idle until then. So bursts have a lane of their own, whose window shrinks only when fetches
// take twice their baseline.
class PrefetchQueue : Immovable {
 public:
  // A place in the queue, and then in the window.
  class Place : public boost::intrusive::set_base_hook<>, Immovable {
   public:
    Place(PrefetchQueue& queue, PrefetchHandle& prefetch_handle, uint64_t bytes);
    ~Place();

    // Ends when it is admitted, promoted or cancelled, and never before the caller's other work is sent.
    Task<> turn();

    friend bool operator<(const Place& a, const Place& b) {
      return a.prefetch_handle_.priority > b.prefetch_handle_.priority;
    }

   private:
    friend class PrefetchQueue;

    PrefetchQueue& queue_;
    PrefetchHandle& prefetch_handle_;
    bool is_burst_;
    uint64_t bytes_;
    bool admitted_ = false;
  };

  explicit PrefetchQueue(Scheduler& scheduler) : scheduler_(scheduler) {}

  size_t waiting() const { return main_.waiting.size() + bursts_.waiting.size(); }
  void cancel(Guess guess);
  void note_demand() { last_demand_ = scheduler_.now(); }
  void note_arrival(uint64_t bytes, Duration latency, Baseline& baseline,
                    PredictorKind predictor = PredictorKind::kNone);
  // Whether even one long prefetch is more than the link should be given.
  bool congested() const { return main_.window < Advice::kMaxPrefetchBytes; }
  // About what the link carries in a round trip, beside its other traffic.
  uint64_t burst_window() const { return bursts_.window; }
  uint64_t burst_backlog() const { return bursts_.waiting_bytes; }
  // Whether fetches keep taking more than twice their baseline.
  bool overloaded() const { return bursts_.window < 2 * kMinBurstWindow; }

 private:
  static constexpr uint64_t kMinBurstWindow = 32 * kKiB;
  static constexpr uint64_t kFirstBurstWindow = 512 * kKiB;

  struct Lane {
    boost::intrusive::multiset<Place> waiting{};
    uint64_t window = 0;
    uint64_t waiting_bytes = 0;
    uint64_t bytes_in_flight = 0;
    Time last_shrink{};
  };

  Lane& lane_of(const Place& place) { return place.is_burst_ ? bursts_ : main_; }
  void stop_waiting(Place& place);
  void resize_main_window(uint64_t bytes, Duration latency, const Baseline& baseline);
  void resize_burst_window(uint64_t bytes, Duration latency, const Baseline& baseline);
  Place* next_to_admit();
  void admit();

  Scheduler& scheduler_;
  Lane main_{.window = kMaxPrefetchInFlightBytes};
  Lane bursts_{.window = kFirstBurstWindow};
  size_t in_flight_ = 0;
  Time last_demand_{};
};

}  // namespace splaygate::blockcache
