#pragma once

#include <array>
#include <boost/intrusive/set.hpp>
#include <map>

#include "base/block/device.h"
#include "base/gate.h"
#include "base/scheduler.h"
#include "base/traffic/limits.h"
#include "base/traffic/pacer.h"

namespace splaygate::traffic {

// Decides what is sent next in one direction of a link, and when: within the operator's limits, and as far
// as its Pacer has room. Classes have shares, the flows of a class take turns, and each flow keeps its order.
class LinkScheduler : Immovable {
 public:
  // One message or command. It leaves the queue when it is destroyed.
  class Sender : public boost::intrusive::set_base_hook<AutoUnlink>, Immovable {
   public:
    // The short senders of a flow pass its long ones.
    Sender(LinkScheduler& link, IoClass io_class, uint64_t flow, uint64_t bytes);

    // From now on it gets turns. The first may come within the call.
    void enqueue();
    void dequeue() { unlink(); }
    void promote();

    IoClass io_class() const { return io_class_; }
    friend bool operator<(const Sender& a, const Sender& b) { return a.order_ < b.order_; }

   protected:
    ~Sender() = default;

   private:
    friend class LinkScheduler;

    // Sends about `frame_bytes`, or dequeues itself, or both. Returns how many bytes went. It tells the pacer
    // of those whose delivery it will learn of.
    virtual uint64_t take_turn(uint64_t frame_bytes) = 0;

    LinkScheduler& link_;
    IoClass io_class_;
    uint64_t flow_;
    uint64_t order_;
  };

  // One direction, as the operator sees it.
  struct Figures {
    Rate rate = 0;  // 0 until it has been measured
    Duration queueing_delay{};
    Rate limit = 0;  // these two as they are in force
    Rate background_limit = 0;
    std::array<uint64_t, kIoClasses> bytes{};
  };

  LinkScheduler(Scheduler& scheduler, LocalClock clock)
      : scheduler_(scheduler), clock_(std::move(clock)), wake_changed_(scheduler), timer_(scheduler) {}

  void set_limits(Limits limits);
  // For bytes that were sent without waiting for a turn.
  void count(IoClass io_class, uint64_t bytes);
  // Gives the turns that are due. For after the pacer has been told of deliveries or losses.
  void give_turns();

  Pacer& pacer() { return pacer_; }
  const Pacer& pacer() const { return pacer_; }
  // What a class can expect, within its limits.
  Rate rate_for(IoClass io_class) const;
  // A few milliseconds' worth.
  uint64_t frame_bytes(IoClass io_class) const;
  bool is_limited(IoClass io_class) const { return limit_for(io_class) != 0; }
  bool is_narrow() const;
  // Short and wide. Delay there tells of busy processors, and not of a modem.
  bool is_local() const;
  Figures figures() const;

 private:
  // `served` is a virtual time, which passes with the bytes sent. The lowest goes next.
  struct Flow {
    uint64_t served = 0;
    boost::intrusive::set<Sender, boost::intrusive::constant_time_size<false>> senders;
  };
  struct ClassQueue {
    // Null if no sender waits.
    Flow* next_flow();

    uint64_t served = 0;
    uint64_t flow_time = 0;
    std::map<uint64_t, Flow> flows;
  };

  ClassQueue& queue_of(IoClass io_class) { return queues_[static_cast<size_t>(io_class)]; }
  void add(Sender& sender);
  std::optional<IoClass> choose_class(Time& wake);
  void serve(IoClass io_class);
  Rate background_limit() const;
  Rate limit_for(IoClass io_class) const;
  Task<> keep_time();

  Scheduler& scheduler_;
  LocalClock clock_;
  Limits limits_;
  mutable Rate scheduled_limit_ = 0;
  mutable Time scheduled_until_{};
  TokenBucket all_;
  TokenBucket background_;
  Pacer pacer_;
  std::array<ClassQueue, kIoClasses> queues_;
  uint64_t class_time_ = 0;
  uint64_t senders_made_ = 0;
  std::array<uint64_t, kIoClasses> bytes_{};
  bool giving_turns_ = false;
  Time wake_ = kNever;
  Signal wake_changed_;
  Gate timer_;
};

}  // namespace splaygate::traffic
