#pragma once

#include <set>

#include "base/gate.h"
#include "chain/routing/host.h"

namespace splaygate::chain {

// A node's State, and the saving of it.
class NodeStateStore : Immovable {
 public:
  NodeStateStore(Scheduler& scheduler, Host& host, State stored)
      : host_(host), state_(stored), saved_(std::move(stored)), idle_(scheduler), gate_(scheduler) {}

  // After a change, call one of the two below.
  State& state() { return state_; }
  const State& state() const { return state_; }

  // Yields whether the state as it is now is durable.
  Task<bool> save() {
    while (saving_) co_await idle_.wait();
    if (state_ == saved_) co_return true;
    co_return co_await write(state_);
  }
  // Stores roles that nobody may hear of before they are durable, and then has them adopted. After a failure
  // a restart may find them all the same.
  Task<bool> save_ahead(Name volume, Roles roles, std::function<void()> adopt) {
    while (saving_) co_await idle_.wait();
    State ahead = state_;
    Roles& stored = ahead.volumes[volume].roles;
    if (roles.outranks(stored)) stored = std::move(roles);
    const bool durable = co_await write(std::move(ahead));
    if (durable) adopt();
    co_return durable;
  }
  void save_soon() { gate_.spawn(save_and_forget()); }
  Task<> drained() { return gate_.drained(); }

  // Whether a restart would know to ask `node` about its leases. If not, that is being seen to.
  bool may_lease_to(const Name& node) {
    if (std::count(state_.neighbours.begin(), state_.neighbours.end(), node) == 0) {
      state_.neighbours.push_back(node);
      unsaved_.insert(node);
      gate_.spawn(save_neighbour(node));
    }
    return !unsaved_.contains(node) &&
           std::count(state_.neighbours.begin(), state_.neighbours.end(), node) > 0;
  }
  // No other node can hold a lease.
  void keep_neighbours(const std::set<Name>& nodes) {
    const auto is_gone = [&](const Name& node) { return !nodes.contains(node) && !unsaved_.contains(node); };
    if (std::erase_if(state_.neighbours, is_gone) > 0) save_soon();
  }

 private:
  Task<bool> write(State snapshot) {
    saving_ = true;
    const bool durable = co_await host_.save(snapshot);
    if (durable) saved_ = std::move(snapshot);
    saving_ = false;
    idle_.notify();
    co_return durable;
  }
  Task<> save_neighbour(Name node) {
    const bool durable = co_await save();
    if (!durable) std::erase(state_.neighbours, node);
    unsaved_.erase(node);
  }
  Task<> save_and_forget() { co_await save(); }

  Host& host_;
  State state_;
  State saved_;
  std::set<Name> unsaved_;  // among the neighbours
  bool saving_ = false;
  Signal idle_;
  Gate gate_;
};

}  // namespace splaygate::chain
