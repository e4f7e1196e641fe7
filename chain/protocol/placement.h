#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string_view>

namespace splaygate::chain {

enum class Placement { kNearest, kOptimal };

// In the order of Placement.
inline constexpr std::array<std::string_view, 2> kPlacementNames{"nearest", "optimal"};

inline constexpr size_t kMaxHops = 64;

// What a node adds to a request that passes it.
struct Hop {
  double rate = 0;           // at which it sees requests for this data, those from below included
  double eviction_cost = 0;  // rate times distance to the next copy, of what it would have to evict
  double distance = 0;       // to the next node towards the server
};

// Bit i stands for hop i.
using HopSet = uint64_t;

// Where a node's lookup can find a copy. The chain's goes towards the home only.
enum class Reach { kTowardsHome, kEitherWay };

// The hops that should keep a copy, for the least cost of access and eviction: after Li, Chen and Lu,
// "Graph-Based Optimal Cache Deployment Algorithm for Distributed Caching Systems" (2010). The request was
// served just past the last of `hops`, which are at most kMaxHops.
HopSet optimal_placement(std::span<const Hop> hops, Reach reach = Reach::kTowardsHome);

}  // namespace splaygate::chain
