#pragma once

#include "base/gate.h"
#include "chain/host.h"

namespace splaygate::chain {

// A node's State, and the saving of it.
class Registry : Immovable {
 public:
  Registry(Scheduler& scheduler, Host& host, State stored)
      : host_(host), state_(stored), saved_(std::move(stored)), idle_(scheduler), gate_(scheduler) {}

  // After a change, call one of the two below.
  State& state() { return state_; }

  // Yields whether the state as it is now is durable.
  Task<bool> save() {
    while (saving_) co_await idle_.wait();
    if (state_ == saved_) co_return true;
    saving_ = true;
    State snapshot = state_;
    const bool durable = co_await host_.save(snapshot);
    if (durable) saved_ = std::move(snapshot);
    saving_ = false;
    idle_.notify();
    co_return durable;
  }
  void save_soon() { gate_.spawn(save_and_forget()); }
  Task<> drained() { return gate_.drained(); }

 private:
  Task<> save_and_forget() { co_await save(); }

  Host& host_;
  State state_;
  State saved_;
  bool saving_ = false;
  Signal idle_;
  Gate gate_;
};

}  // namespace splaygate::chain
