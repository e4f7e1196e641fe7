#pragma once

#include <atomic>
#include <list>
#include <thread>

#include "base/immovable.h"
#include "base/time.h"
#include "tools/rig/ports.h"

namespace splaygate::rig {

// A TCP relay on loopback that makes a long link, and breaks it.
class Relay : Immovable {
 public:
  enum class State {
    kOpen,
    kSilent,  // keeps connections, and delivers nothing until it is open again
    kCut,     // closes all connections, and loses what was on the way
  };

  // Each direction takes half of `round_trip`. With `bytes_per_second`, each has that capacity.
  Relay(uint16_t to_port, Duration round_trip, uint64_t bytes_per_second = 0);
  ~Relay();

  uint16_t port() const { return port_.number(); }
  // In force when it returns.
  void set_state(State state);

 private:
  struct Flow;
  struct Pair;

  void run();
  bool take_input(std::list<Pair>& pairs);

  Port port_;
  io::Fd listener_;
  uint16_t to_port_;
  Duration one_way_;
  uint64_t bytes_per_second_;
  std::atomic<State> wanted_ = State::kOpen;
  std::atomic<State> in_force_ = State::kOpen;
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace splaygate::rig
