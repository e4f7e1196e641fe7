#pragma once

#include "tests/chain/world.h"

namespace splaygate::test {

// A firm's chain of any size, in which every node exports one volume. The home is at a data centre. About the
// square root of the nodes are regions, 10 to 40 ms from it and in a ring. The rest are branches, 2 to 10 ms
// from one region, and every other one has a slower link to the next region too. Those are round trips.
class Enterprise : Immovable {
 public:
  // In messages a second, unless it says otherwise.
  struct Traffic {
    double leases_at_home = 0;  // sent and received
    double leases_at_busiest = 0;
    double leases = 0;
    double gossip = 0;
    double gossip_bytes = 0;
    double gossip_bytes_at_busiest = 0;
    double others = 0;  // heartbeats and pings
  };
  struct Written {
    Duration latency{};
    uint64_t invalidations = 0;
  };

  // Starts the nodes one by one, and returns once all have a lease. This and the rest throw
  // std::runtime_error if the chain fails, stalls or returns old data.
  Enterprise(size_t nodes, uint64_t seed);

  Traffic idle(Duration duration);
  // From a branch, to a range of its own that no node has read, or that all have and then read again.
  Written write(bool held_by_all);
  // Kills a region. Returns the time until every branch that has another way has written again.
  Duration lose_a_region();

 private:
  struct Count {
    uint64_t leases = 0;
    uint64_t gossip_bytes = 0;
  };

  World::Setup draw(size_t nodes);
  void count(const chain::Name& from, const chain::Name& to, const chain::Message& message, size_t bytes);
  // Runs it on those nodes at once, and returns the time until the last has ended.
  Duration on_each(const std::vector<chain::Name>& nodes,
                   const std::function<Task<bool>(chain::Volume&)>& action);

  Random random_;
  std::vector<chain::Name> names_;  // the home, the regions, the branches
  size_t regions_ = 0;
  std::map<std::pair<chain::Name, chain::Name>, Duration> one_way_;
  uint64_t ranges_used_ = 0;
  std::map<chain::Name, Count> counts_;
  Traffic totals_;
  uint64_t invalidations_ = 0;
  World world_;
};

}  // namespace splaygate::test
