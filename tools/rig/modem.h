#pragma once

#include <array>
#include <deque>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "base/extent.h"
#include "base/immovable.h"
#include "base/time.h"

namespace splaygate::rig {

// In bytes a second.
constexpr uint64_t mbit(double megabits) { return static_cast<uint64_t>(megabits * 125'000); }

// The narrow part of a link: in each direction one queue, first in and first out, for all the connections
// that Relays send through it. Any thread may use it. It has none of its own, and catches up at each call.
class Modem : Immovable {
 public:
  enum class Way { kUp, kDown };
  // In bytes a second. 0 is no limit.
  struct Rates {
    uint64_t up = 0;
    uint64_t down = 0;
  };
  struct Counts {
    uint64_t total() const { return up + down; }
    Counts operator-(const Counts& earlier) const { return {up - earlier.up, down - earlier.down}; }

    uint64_t up = 0;
    uint64_t down = 0;
  };

  // A full queue loses nothing: its senders wait.
  explicit Modem(Rates rates, uint64_t queue_bytes = 32 * kMiB);

  // Also for what is already queued.
  void set_rates(Rates rates);
  // Other people's packets join each queue steadily, at this share of its rate, which must be below 1. They
  // never back off.
  void set_competing_share(double share);
  // What has left the queues so far, without the competing traffic.
  Counts carried();
  // What waits in them, with it.
  Counts queued();

  // The rest is for Relay.

  struct Packet {
    Time left;
    std::string bytes;  // empty at the end of a stream
  };
  // Where one stream's packets come out. Once it is gone, those still queued take their time and are lost.
  using Outlet = std::vector<Packet>;
  struct Outlook {
    Time next_departure = kNever;  // of any stream's packet
    bool has_room = true;
    bool has_rate = false;
  };

  void enqueue(Way way, const std::shared_ptr<Outlet>& outlet, Time arrival, std::string bytes);
  // Moves the outlet's packets to the end of `into`.
  Outlook collect(Way way, Outlet& outlet, std::deque<Packet>& into);
  // Forgets all that has no outlet.
  void drop_abandoned();

 private:
  struct Lane {
    struct Entry {
      std::weak_ptr<Outlet> outlet;
      Time arrival;
      std::string bytes;
      size_t rest = 0;
      bool competes = false;
    };

    size_t packet_bytes() const;
    size_t next_bytes() const;
    Time next_departure() const;
    void add_competing(Time time);
    void advance(Time time);

    uint64_t rate = 0;
    double competing_share = 0;
    std::deque<Entry> queue{};
    uint64_t queued = 0;
    uint64_t carried = 0;
    Time free_at{};
    Time competing_at{};
  };

  Lane& lane(Way way) { return lanes_[static_cast<size_t>(way)]; }
  std::unique_lock<std::mutex> catch_up();

  uint64_t queue_bytes_;
  std::mutex mutex_;
  std::array<Lane, 2> lanes_;
};

}  // namespace splaygate::rig
