#pragma once

#include "tests/chain/world.h"

namespace splaygate::test {

struct StormKind {
  bool reloads = false;
  bool moving_roles = false;
  bool owner_outages = false;  // there is an owner with a disk tier, which often restarts alone
};

struct StormReport {
  std::string fault;  // what went wrong first, or nothing
  uint64_t reads = 0;
  uint64_t writes = 0;
  uint64_t swaps = 0;
  uint64_t topologies = 0;
  uint64_t relistings = 0;
  uint64_t generations = 0;
  uint64_t moves = 0;
  uint64_t disk_tier_hits = 0;
  uint64_t hinted_bytes_read = 0;
  uint64_t refreshes = 0;
  uint64_t revalidated_bytes = 0;
  uint64_t reads_offline = 0;  // by an owner that has restarted, and has not joined since
};

// A seed picks the topology, the load and the faults, and every read is checked against the latest
// acknowledged write.
StormReport run_storm(uint64_t seed, StormKind kind);

}  // namespace splaygate::test
