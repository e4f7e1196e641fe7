#pragma once

#include <string>
#include <thread>

#include "tools/rig/lun.h"
#include "tools/rig/ports.h"

namespace splaygate::bench {

// What is left of a disk's rate once its reads pass a socket: the gateway's loop with nothing on top. Each
// read is one direct read of a file, with no index, checksum or cache. It serves one session at a time.
class DiskFloor : Immovable {
 public:
  explicit DiskFloor(const std::string& path);
  ~DiskFloor();

  rig::Lun lun() const { return {port_.number(), "iqn.2026-12.test:floor", 0}; }

 private:
  rig::Port port_;
  io::Fd listener_;
  std::thread thread_;
};

}  // namespace splaygate::bench
