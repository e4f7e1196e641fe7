#pragma once

#include <memory>

#include "base/traffic/link_scheduler.h"
#include "gateway/origin/iscsi_link.h"

namespace splaygate::origin {

// The two directions of the way to an origin. The parts of a volume share one.
struct Way {
  explicit Way(Scheduler& scheduler);

  traffic::LinkScheduler up;
  traffic::LinkScheduler down;
  uint64_t sessions = 0;
};

// One session's use of a Way: whether its data commands take turns, how long they may be, and what their
// answers say about the link.
//
// A data command's round trip includes the disk's time and any R2T's, so the link's queue is measured by
// pings beside them.
class LinkTurns : Immovable {
 public:
  enum class Direction : uint8_t { kUp, kDown };

  // Gets turns from join() until leave().
  class Waiter : public traffic::LinkScheduler::Sender {
   public:
    Waiter(LinkTurns& turns, Direction direction, IoClass io_class, uint64_t initiator, uint64_t bytes);

    void join();
    void leave();
    bool has_joined() const { return place_.is_linked(); }
    Wait wait_to_leave(Time deadline) { return left_.wait_until(deadline); }

   protected:
    ~Waiter() = default;

   private:
    friend class LinkTurns;
    struct Place : Linked {
      Waiter* waiter = nullptr;
    };

    LinkTurns& turns_;
    Place place_;
    Signal left_;
  };

  // A command that has had its turn, from take_off() until land().
  struct Flight : Linked {
    Direction direction = Direction::kUp;
    uint64_t bytes = 0;
    Time sent{};
  };

  static constexpr Duration kFarRoundTrip = std::chrono::milliseconds(2);

  // Without `way` it has one of its own.
  LinkTurns(Scheduler& scheduler, std::shared_ptr<Way> way);

  // `link` lasts until end_link().
  void begin_link(const IscsiLink& link);
  void end_link();
  // Makes every waiter leave.
  void dismiss_waiters();

  void set_limit(traffic::Rate limit);
  // If not, commands go whole and at once.
  bool paces() const;
  // For one command: short enough that others need not wait long, and long enough that the target's window
  // of commands is not what limits the link.
  uint64_t piece_bytes(Direction direction, IoClass io_class, uint64_t frame_bytes) const;

  void take_off(Flight& flight);
  // Unless it went `smoothly`, its time says nothing about the link.
  void land(Flight& flight, bool smoothly);

  bool wants_ping() const;
  Wait wait_for_load() { return load_.wait(); }
  void on_ping_sent() { ping_sent_ = scheduler_.now(); }
  void on_ping_answered();

  // A silent session must not keep the window from the other parts. It is stalled, and may send nothing,
  // until it is heard again. Returns whether that has changed.
  bool check_silence();
  bool is_stalled() const { return stalled_since_.has_value(); }

  traffic::LinkScheduler& scheduler_of(Direction direction) const {
    return direction == Direction::kUp ? way_->up : way_->down;
  }

 private:
  bool is_far() const;
  Duration queueing() const;
  void write_off_flights();

  Scheduler& scheduler_;
  std::shared_ptr<Way> way_;
  uint64_t number_;  // among the way's sessions
  const IscsiLink* link_ = nullptr;
  bool has_limit_ = false;
  LinkedList<Waiter::Place> waiters_;
  LinkedList<Flight> flights_;  // oldest first
  uint64_t bytes_in_flight_ = 0;
  std::optional<Time> ping_sent_;
  Duration ping_delay_{};
  Time last_landing_{};  // a smooth one: a part may answer pings, and yet do no work
  std::optional<Time> stalled_since_;
  Signal load_;
};

}  // namespace splaygate::origin
