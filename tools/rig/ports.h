#pragma once

#include <cstdint>

#include "gateway/io/fd.h"

namespace splaygate::rig {

// A free port on 127.0.0.1. No other rig takes it while this object lives, even when nothing listens there.
class Port {
 public:
  Port();

  uint16_t number() const { return number_; }
  std::string address() const { return "127.0.0.1:" + std::to_string(number_); }

 private:
  uint16_t number_ = 0;
  io::Fd claim_;
};

// Blocking sockets on loopback, empty on failure.
io::Fd listen_on(uint16_t port, const std::string& host = "127.0.0.1");
io::Fd connect_to(uint16_t port);

}  // namespace splaygate::rig
