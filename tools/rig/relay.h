#pragma once

#include <atomic>
#include <list>
#include <thread>

#include "base/immovable.h"
#include "base/time.h"
#include "tools/rig/modem.h"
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

  // Each direction takes half of `round_trip`. With `bytes_per_second`, each direction of each connection has
  // that capacity, and a buffer of one round trip.
  Relay(uint16_t to_port, Duration round_trip, uint64_t bytes_per_second = 0);
  // All connections share `modem`, with each other and with its other relays. What the side that connects
  // sends goes the way `outward`.
  Relay(uint16_t to_port, Duration round_trip, std::shared_ptr<Modem> modem,
        Modem::Way outward = Modem::Way::kUp);
  ~Relay();

  uint16_t port() const { return port_.number(); }
  // In force when it returns.
  void set_state(State state);

 private:
  struct Flow;
  struct Pair;

  std::shared_ptr<Modem> modem_for_connection() const;
  void run();
  bool take_input(std::list<Pair>& pairs);

  Port port_;
  io::Fd listener_;
  uint16_t to_port_;
  Duration one_way_;
  uint64_t bytes_per_second_ = 0;
  std::shared_ptr<Modem> modem_;
  Modem::Way outward_ = Modem::Way::kUp;
  std::atomic<State> wanted_ = State::kOpen;
  std::atomic<State> in_force_ = State::kOpen;
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace splaygate::rig
