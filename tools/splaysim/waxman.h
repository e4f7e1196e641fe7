#pragma once

#include "chain/protocol/topology.h"
#include "tools/splaysim/random.h"

namespace splaygate::sim {

// Nodes at random in a square of side 100. Two at distance d are linked, at cost d, with probability
// 0.2 * exp(-d / (0.5 * L)), where L is the largest distance (Waxman, 1988). Parts that this leaves
// unconnected are joined by the shortest links that do it.
chain::Topology waxman_graph(uint32_t nodes, Random& random);

}  // namespace splaygate::sim
