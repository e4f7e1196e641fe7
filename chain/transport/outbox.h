#pragma once

#include <deque>
#include <map>

#include "chain/transport/connection.h"
#include "chain/transport/packer.h"

namespace splaygate::chain {

// The sending half of a channel. Short messages leave at once. Those with data wait for their turns, a
// fragment at a time, and the peer's receipts tell the pacer how they fared.
class Outbox : Immovable {
 public:
  Outbox(PeerTraffic& peer, Connection& connection, Features features);

  void send(const Traffic& traffic, const Envelope& envelope, Grant memory);
  void promote_reply(uint64_t call);
  void withdraw(uint64_t call);
  // Each is false if it is about something that was never sent.
  [[nodiscard]] bool take(const Receipt& receipt);
  [[nodiscard]] bool take(uint64_t transfer, const Missing& missing);

  bool is_paced() const { return (features_ & kFragments) != 0; }
  Time last_progress() const { return last_progress_; }

  // Nothing more is written.
  void close();
  Task<> drained() { return gate_.drained(); }

 private:
  class Transfer;

  struct InFlight {
    uint64_t bytes = 0;
    Time sent;
    bool is_probe = false;
  };
  struct LaneState {
    std::deque<InFlight> in_flight;
    uint64_t open_bytes = 0;
    std::deque<Transfer*> waiting_to_open;  // the long ones, in order
    bool is_full = false;                   // since a transfer last ended
  };

  Task<> carry(Packer::Input input, uint64_t call, bool is_reply, Grant memory);
  uint64_t write_fragment(Lane lane, uint64_t transfer, Fragment fragment, Grant memory);
  void probe_if_due(Lane lane);
  bool try_open(Transfer& transfer);
  void forget(Transfer& transfer);
  Time now() const { return peer_.context.scheduler.now(); }

  PeerTraffic& peer_;
  Connection* connection_;  // null once it is closed
  Features features_;
  std::array<LaneState, kLanes> lanes_;
  std::map<uint64_t, Transfer*> transfers_;
  uint64_t last_transfer_ = 0;
  Time next_probe_{};
  Time last_progress_{};
  Gate gate_;
};

}  // namespace splaygate::chain
