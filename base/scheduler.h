#pragma once

#include <boost/intrusive/list.hpp>
#include <boost/intrusive/set.hpp>
#include <coroutine>

#include "base/immovable.h"
#include "base/time.h"

namespace splaygate {

class Scheduler;

using AutoUnlink = boost::intrusive::link_mode<boost::intrusive::auto_unlink>;
// A member of a LinkedList, which it leaves when it is destroyed.
using Linked = boost::intrusive::list_base_hook<AutoUnlink>;
template <class T>
using LinkedList = boost::intrusive::list<T, boost::intrusive::base_hook<Linked>,
                                          boost::intrusive::constant_time_size<false>>;

// One coroutine's wait for a signal, a deadline or the first of both. Yields false if the deadline came.
class [[nodiscard]] Wait : public Linked, public boost::intrusive::set_base_hook<AutoUnlink> {
 public:
  Wait(Scheduler& scheduler, LinkedList<Wait>* queue, Time deadline)
      : scheduler_(scheduler), queue_(queue), deadline_(deadline) {}

  static bool await_ready() { return false; }
  void await_suspend(std::coroutine_handle<> coroutine);
  bool await_resume() const { return signalled_; }

  friend bool operator<(const Wait& a, const Wait& b) { return a.deadline_ < b.deadline_; }

 private:
  friend class Scheduler;

  Scheduler& scheduler_;
  LinkedList<Wait>* queue_;
  Time deadline_;
  std::coroutine_handle<> coroutine_;
  bool signalled_ = false;
};

// Runs coroutines whose wait is over, in the order in which that happened. It reads no clock: the
// loop, or a simulation, tells it the time.
class Scheduler : Immovable {
 public:
  Time now() const { return now_; }
  Wait sleep(Duration duration) { return {*this, nullptr, now_ + duration}; }
  // Lets all that is ready run first.
  Wait yield() { return {*this, &ready_, kNever}; }
  // For short work that nobody waits for: lets this turn's output leave first, but no input come between.
  Wait after_output() { return {*this, &after_output_, kNever}; }
  // For work that takes long: lets what has arrived meanwhile be answered first. Such waits end in order.
  Wait when_idle() { return {*this, &when_idle_, kNever}; }
  Wait sleep_until(Time deadline) { return {*this, nullptr, deadline}; }

  // Sets the time, and ends the waits that are due.
  void advance(Time now);
  // Resumes coroutines until all are waiting again.
  void run();
  // The parts of that, for a loop that has its input and output between them.
  void run_ready();
  void run_after_output();
  void run_one_idle();
  bool has_work_after_output() const { return !after_output_.empty(); }
  bool has_idle_work() const { return !when_idle_.empty(); }
  Time next_deadline() const { return timed_.empty() ? kNever : timed_.begin()->deadline_; }

 private:
  friend class Wait;
  friend class Signal;

  void wake(Wait& wait, bool signalled);

  Time now_{};
  LinkedList<Wait> ready_;
  LinkedList<Wait> after_output_;
  LinkedList<Wait> when_idle_;
  boost::intrusive::multiset<Wait, boost::intrusive::constant_time_size<false>> timed_;
};

// A condition variable for coroutines: wait in a loop that checks the condition. Waiters resume from
// the scheduler, never inside notify(), so the notifier cannot be re-entered.
class Signal : Immovable {
 public:
  explicit Signal(Scheduler& scheduler) : scheduler_(scheduler) {}

  Wait wait() { return {scheduler_, &waiting_, kNever}; }
  Wait wait_until(Time deadline) { return {scheduler_, &waiting_, deadline}; }
  Wait wait_for(Duration duration) { return wait_until(scheduler_.now() + duration); }

  void notify() {
    while (!waiting_.empty()) scheduler_.wake(waiting_.front(), true);
  }

 private:
  Scheduler& scheduler_;
  LinkedList<Wait> waiting_;
};

}  // namespace splaygate
