#pragma once

#include <thread>

#include "base/mapping.h"
#include "tools/rig/lun.h"
#include "tools/rig/ports.h"

namespace splaygate::bench {

// The limit for a target: a thread that answers reads from a flat array, with no index and no checks.
// It serves one session at a time, and only what the rig's load sends.
class Floor : Immovable {
 public:
  explicit Floor(uint64_t bytes);
  ~Floor();

  rig::Lun lun() const { return {port_.number(), "iqn.2026-12.test:floor", 0}; }

 private:
  void serve(int socket) const;

  Mapping disk_;
  rig::Port port_;
  io::Fd listener_;
  std::thread thread_;
};

}  // namespace splaygate::bench
