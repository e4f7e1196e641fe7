#include <gtest/gtest.h>

#include "tools/splaysim/routes.h"
#include "tools/splaysim/waxman.h"
#include "tools/splaysim/zipf.h"

namespace splaygate::sim {
namespace {

TEST(Waxman, ConnectsEveryNodeEvenWhenLinksAreFew) {
  for (uint64_t seed = 0; seed < 20; ++seed) {
    Random random(seed);
    const chain::Topology graph = waxman_graph(12, random);
    EXPECT_EQ(chain::shortest_paths(graph, graph.nodes.front().name).size(), 11) << "seed " << seed;
  }
}

TEST(Waxman, LinksATenthOfAllPairsAndPrefersNearOnes) {
  Random random(1);
  const chain::Topology graph = waxman_graph(300, random);
  const auto links = static_cast<double>(graph.links.size());
  EXPECT_NEAR(links / (300.0 * 299 / 2), 0.1, 0.01);
  double length = 0;
  for (const chain::Topology::Edge& link : graph.links) length += static_cast<double>(link.cost);
  // Two points in the square are 52 apart on average.
  EXPECT_NEAR(length / links / chain::kCostScale, 43, 3);
}

TEST(Routes, AreTheDaemonsTreesOverAllLinksTiesIncluded) {
  Random random(2);
  chain::Topology graph = waxman_graph(60, random);
  for (chain::Topology::Edge& link : graph.links) link.cost = (1 + random.below(3)) * chain::kCostScale;
  const Routes routes(graph);
  for (NodeIndex home = 0; home < routes.nodes(); ++home) {
    const chain::Tree tree = chain::shortest_paths(graph, graph.nodes[home].name);
    for (NodeIndex from = 0; from < routes.nodes(); ++from) {
      const std::vector<chain::Step> path = chain::path_in(tree, graph.nodes[from].name);
      ASSERT_EQ(routes.hops(from, home), path.size());
      if (from == home) continue;
      ASSERT_EQ(graph.nodes[routes.step(from, home).next].name, path.front().next);
      ASSERT_EQ(routes.step(from, home).cost, path.front().cost / chain::kCostScale);
    }
  }
}

TEST(Zipf, DrawsEachRankInProportionToItsWeight) {
  Random random(3);
  const Zipf zipf(3, 2);
  std::vector<int> drawn(3);
  for (int i = 0; i < 49'000; ++i) ++drawn.at(zipf.draw(random));
  EXPECT_NEAR(drawn[0], 36'000, 400);
  EXPECT_NEAR(drawn[1], 9'000, 400);
  EXPECT_NEAR(drawn[2], 4'000, 400);
}

}  // namespace
}  // namespace splaygate::sim
