#pragma once

#include "chain/routing/peers.h"

namespace splaygate::chain {

// The leases that this node granted before it restarted, and has forgotten. They are over when every
// neighbour has said that none is left with it or below it, or when a lease time has passed.
//
// A neighbour that has restarted too does not know, and asks its own. One such wave asks each node once,
// so two restarted neighbours do not wait for each other. Among very many, a node lets the later waves wait
// for its own, and so at worst for a lease time.
class RestartGracePeriod : Immovable {
 public:
  RestartGracePeriod(Scheduler& scheduler, const Options& options, Incarnation incarnation, Peers& peers);

  // `last_run` is what the node had stored.
  void start(const State& last_run);
  void stop();
  Task<> drained() { return gate_.drained(); }

  bool is_over() const { return over_; }
  Task<> await_end(Time deadline = kNever);
  // This node's part in another's wave.
  Task<> relay(uint64_t wave, Name requester);

 private:
  struct Wave {
    Name first_requester;
    bool settled = false;
  };

  Task<> outlive();
  Task<> ask_all(uint64_t wave);
  Task<> ask(Name neighbour, uint64_t wave, Time until);

  Scheduler& scheduler_;
  const Options& options_;
  uint64_t own_wave_;
  Peers& peers_;
  std::vector<Name> suspects_;
  Duration patience_{};
  bool stopping_ = false;
  bool over_ = false;
  std::map<uint64_t, Wave> waves_;
  Signal changed_;
  Gate gate_;
};

}  // namespace splaygate::chain
