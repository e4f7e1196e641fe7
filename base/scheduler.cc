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
  while (has_work_after_output() || has_idle_work()) {
    if (has_work_after_output()) {
      run_after_output();
    } else {
      run_one_idle();
    }
  }
}

void Scheduler::run_after_output() {
  while (has_work_after_output()) wake(after_output_.front(), true);
  run_ready();
}

void Scheduler::run_one_idle() {
  if (has_idle_work()) wake(when_idle_.front(), true);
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
