#pragma once

#include "base/range_lock.h"
#include "tests/tier/rig.h"

namespace splaygate::test {

// Concurrent puts, reads, drops, changes and marks on both volumes, with delays that a seed picks. Each
// read, and each block that is evicted, is checked against the origin.
class TierLoad {
 public:
  TierLoad(TierRig& rig, uint64_t seed);

  // Starts the tier, takes `steps` steps in each of several tasks, and stops it.
  Task<bool> run(int steps);

  uint64_t hits = 0;
  uint64_t evictions = 0;

 private:
  Duration pause();
  Extent pick(uint64_t max_length);
  void check(blockcache::DiskCache& disk_cache, uint64_t offset, Bytes data);
  Task<> act(int steps);
  Task<> change();
  Task<> read(blockcache::DiskCache& disk_cache);

  TierRig& rig_;
  Random random_;
  Duration slowest_;
  std::vector<Extent> recent_;
  RangeLock order_;
  Gate gate_;
};

}  // namespace splaygate::test
