#include "chain/protocol/graph.h"
#include "tests/chain/enterprise.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

// Bellman and Ford's way, over the costs of the arcs that work; 0 is none.
std::vector<chain::Name> plain_path(const std::vector<std::vector<chain::Cost>>& costs, size_t from,
                                    size_t home) {
  constexpr chain::Cost kFar = 1'000'000;
  std::vector<chain::Cost> distance(costs.size(), kFar);
  distance[home] = 0;
  for (size_t round = 0; round < costs.size(); ++round) {
    for (size_t a = 0; a < costs.size(); ++a) {
      for (size_t b = 0; b < costs.size(); ++b) {
        if (costs[a][b] != 0) distance[a] = std::min(distance[a], costs[a][b] + distance[b]);
      }
    }
  }
  std::vector<chain::Name> path;
  while (from != home && distance[from] != kFar) {
    size_t next = 0;
    while (costs[from][next] == 0 || costs[from][next] + distance[next] != distance[from]) ++next;
    path.push_back(std::to_string(from = next));
  }
  return path;
}

TEST(Graph, ItFindsTheWaysThatAPlainSearchFinds) {
  constexpr size_t kNodes = 10;  // so that names sort as numbers do
  for (uint64_t seed = 1; seed <= 300; ++seed) {
    Random random(seed);
    chain::Topology topology;
    std::vector costs(kNodes, std::vector<chain::Cost>(kNodes));
    for (size_t a = kNodes; a-- > 0;) {
      topology.nodes.push_back({std::to_string(a)});
      for (size_t b = 0; b < a; ++b) {
        if (!random.percent(30)) continue;
        const chain::Cost cost = random.between(1, 3);
        topology.links.push_back({std::to_string(a), std::to_string(b), cost});
        costs[a][b] = random.percent(80) ? cost : 0;
        costs[b][a] = random.percent(80) ? cost : 0;
      }
    }
    chain::Graph graph(topology);
    for (chain::Graph::Index a = 0; a < kNodes; ++a)
      graph.set_working(a, [&](const chain::Name& b) { return costs[a][std::stoul(b)] != 0; });
    const auto from = static_cast<chain::Graph::Index>(random.below(kNodes));
    for (size_t home = 0; home < kNodes; ++home) {
      std::vector<chain::Name> path;
      for (const chain::Step& step : graph.path(graph.name(from), std::to_string(home)))
        path.push_back(step.next);
      ASSERT_EQ(path, plain_path(costs, from, home)) << seed;
      ASSERT_EQ(graph.reached_from(from)[home], from == home || !path.empty()) << seed;
    }
  }
}

TEST(LargeChain, GossipStaysLightAndStillCarriesWordOfADeadRegion) {
  constexpr size_t kNodes = 80;
  Enterprise firm(kNodes, 1);
  const Enterprise::Traffic traffic = firm.idle(10s);
  EXPECT_GT(traffic.gossip, 0);
  EXPECT_LT(traffic.gossip, traffic.others / 2);
  EXPECT_LT(traffic.leases_at_home, traffic.leases / 4);
  EXPECT_EQ(firm.write(false).invalidations, 2U) << "only the writer's own way";
  EXPECT_EQ(firm.write(true).invalidations, kNodes - 1);
  EXPECT_LT(firm.lose_a_region(), 1s);
}

}  // namespace
}  // namespace splaygate::test
