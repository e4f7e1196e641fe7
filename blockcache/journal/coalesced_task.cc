#include "blockcache/journal/coalesced_task.h"

namespace splaygate::journal {

void CoalescedTask::ask_within(Duration delay) {
  if (stopped_ || scheduler_.now() + delay >= due_) return;
  due_ = scheduler_.now() + delay;
  asked_.notify();
  if (gate_.empty()) gate_.spawn(serve());
}

Task<bool> CoalescedTask::run(Time deadline) {
  const uint64_t wanted = begun_ + 1;
  ask_within({});
  while (ended_ < wanted && !stopped_ && scheduler_.now() < deadline)
    co_await ended_one_.wait_until(deadline);
  co_return succeeded_ >= wanted;
}

void CoalescedTask::stop() {
  stopped_ = true;
  due_ = kNever;
  asked_.notify();
  ended_one_.notify();
}

Task<> CoalescedTask::serve() {
  // Whoever asked is not re-entered.
  co_await scheduler_.yield();
  while (due_ != kNever) {
    if (scheduler_.now() < due_) {
      co_await asked_.wait_until(due_);
      continue;
    }
    due_ = kNever;
    ++begun_;
    const bool done = co_await work_();
    ended_ = begun_;
    if (done) succeeded_ = ended_;
    ended_one_.notify();
  }
}

}  // namespace splaygate::journal
