#include "chain/protocol/placement.h"

#include <algorithm>

#include "base/check.h"

namespace splaygate::chain {

// A shortest path through the vertices "the last copy so far is at x". All edges lead towards the server,
// so the vertices can be settled in order, with no priority queue.
HopSet optimal_placement(std::span<const Hop> hops, Reach reach) {
  SG_CHECK(hops.size() <= kMaxHops);
  const size_t server = hops.size();
  std::array<double, kMaxHops + 1> position{};
  std::array<double, kMaxHops + 1> own_rate{};
  for (size_t i = 0; i < server; ++i) {
    position[i + 1] = position[i] + hops[i].distance;
    own_rate[i] = std::max(0.0, hops[i].rate - (i == 0 ? 0 : hops[i - 1].rate));
  }

  // For the nodes from `first` up to a copy at `copy`. Unless `first` is 0, there is one just before it too.
  const auto access_cost = [&](size_t first, size_t copy) {
    double cost = 0;
    for (size_t i = first; i < copy; ++i) {
      double distance = position[copy] - position[i];
      if (first > 0 && reach == Reach::kEitherWay)
        distance = std::min(distance, position[i] - position[first - 1]);
      cost += own_rate[i] * distance;
    }
    return cost;
  };

  std::array<double, kMaxHops + 1> least{};
  std::array<HopSet, kMaxHops + 1> copies_before{};
  for (size_t copy = 0; copy <= server; ++copy) {
    least[copy] = access_cost(0, copy);
    for (size_t previous = 0; previous < copy; ++previous) {
      const double cost = least[previous] + hops[previous].eviction_cost + access_cost(previous + 1, copy);
      if (cost >= least[copy]) continue;
      least[copy] = cost;
      copies_before[copy] = copies_before[previous] | HopSet{1} << previous;
    }
  }
  return copies_before[server];
}

}  // namespace splaygate::chain
