#include "base/scheduler.h"

namespace splaygate {

void Wait::await_suspend(std::coroutine_handle<> coroutine) {
  coroutine_ = coroutine;
  if (queue_ != nullptr) queue_->push_back(*this);
  if (deadline_ != kNever) scheduler_.timed_.insert(*this);
}

void Scheduler::advance(Time now) {
  now_ = now;
  while (next_deadline() <= now) wake(*timed_.begin(), false);
}

void Scheduler::run() {
  run_ready();
  while (has_postponed() || has_deferred()) {
    if (has_postponed()) {
      run_postponed();
    } else {
      run_one_deferred();
    }
  }
}

void Scheduler::run_postponed() {
  while (has_postponed()) wake(postponed_.front(), true);
  run_ready();
}

void Scheduler::run_one_deferred() {
  if (has_deferred()) wake(deferred_.front(), true);
  run_ready();
}

void Scheduler::run_ready() {
  while (!ready_.empty()) {
    const std::coroutine_handle<> coroutine = ready_.front().coroutine_;
    ready_.pop_front();
    coroutine.resume();
  }
}

void Scheduler::wake(Wait& wait, bool signalled) {
  static_cast<Linked&>(wait).unlink();
  static_cast<boost::intrusive::set_base_hook<AutoUnlink>&>(wait).unlink();
  wait.signalled_ = signalled;
  ready_.push_back(wait);
}

}  // namespace splaygate
