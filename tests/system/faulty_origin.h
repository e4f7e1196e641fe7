#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <thread>

#include "base/block/device.h"
#include "tests/support/bytes.h"
#include "tools/rig/lun.h"
#include "tools/rig/ports.h"

namespace splaygate::test {

// An iSCSI origin on a thread of this process. Its write cache is volatile, and it fails as it is told to.
class FaultyOrigin : Immovable {
 public:
  enum class Operation { kRead, kWrite, kFill, kFlush, kVerify };
  using Faults = std::function<Status(Operation)>;

  explicit FaultyOrigin(uint64_t bytes) : medium_(bytes) { start(); }
  ~FaultyOrigin() { cut_power(); }

  // Closes its connections, and forgets each write that was neither FUA nor flushed. Returns how many bytes
  // that changed.
  size_t cut_power();
  void start();
  void set_faults(Faults faults);

  rig::Lun lun() const { return {port_.number(), "iqn.2026-12.test:faulty", 0}; }
  Data medium() const;

 private:
  class Disk;

  void serve();

  rig::Port port_;
  mutable std::mutex mutex_;
  Data medium_;
  Data with_cache_;
  Faults faults_;
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> listening_ = false;
  std::thread thread_;
};

}  // namespace splaygate::test
