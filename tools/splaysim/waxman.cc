#include "tools/splaysim/waxman.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace splaygate::sim {
namespace {

constexpr double kSquareSide = 100;
constexpr double kWaxmanDensity = 0.2;
constexpr double kWaxmanReach = 0.5;

struct NodePair {
  double distance = 0;
  uint32_t a = 0;
  uint32_t b = 0;
};

// Nearest first.
std::vector<NodePair> pairs_of_scattered_nodes(uint32_t nodes, Random& random) {
  std::vector<double> x;
  std::vector<double> y;
  std::vector<NodePair> pairs;
  for (uint32_t b = 0; b < nodes; ++b) {
    x.push_back(kSquareSide * random.fraction());
    y.push_back(kSquareSide * random.fraction());
    for (uint32_t a = 0; a < b; ++a) pairs.push_back({std::hypot(x[a] - x[b], y[a] - y[b]), a, b});
  }
  std::stable_sort(pairs.begin(), pairs.end(),
                   [](const NodePair& p, const NodePair& q) { return p.distance < q.distance; });
  return pairs;
}

}  // namespace

chain::Topology waxman_graph(uint32_t nodes, Random& random) {
  chain::Topology graph;
  for (uint32_t node = 0; node < nodes; ++node) graph.nodes.push_back({std::to_string(node)});

  std::vector<uint32_t> part_of(nodes);
  std::iota(part_of.begin(), part_of.end(), 0);
  const auto link = [&](const NodePair& pair) {
    const auto cost = static_cast<chain::Cost>(pair.distance * chain::kCostScale) + 1;
    graph.links.push_back({graph.nodes[pair.a].name, graph.nodes[pair.b].name, cost});
    const uint32_t absorbed = part_of[pair.a];
    const uint32_t joined = part_of[pair.b];
    if (absorbed != joined) std::replace(part_of.begin(), part_of.end(), absorbed, joined);
  };

  const std::vector<NodePair> pairs = pairs_of_scattered_nodes(nodes, random);
  for (const NodePair& pair : pairs) {
    const double falloff = std::exp(-pair.distance / (kWaxmanReach * pairs.back().distance));
    if (random.fraction() < kWaxmanDensity * falloff) link(pair);
  }
  for (const NodePair& pair : pairs) {
    if (part_of[pair.a] != part_of[pair.b]) link(pair);
  }
  return graph;
}

}  // namespace splaygate::sim
