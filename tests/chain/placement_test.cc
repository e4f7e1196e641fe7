#include "chain/protocol/placement.h"

#include <gtest/gtest.h>

#include "chain/protocol/graph.h"
#include "chain/routing/rate_sketch.h"
#include "tests/support/random.h"

namespace splaygate::chain {
namespace {

using namespace std::chrono_literals;

// The paper's sum, node by node.
double cost_of_placing(const std::vector<Hop>& hops, HopSet copies, Reach reach) {
  const auto has_copy = [&](size_t i) { return i == hops.size() || (copies >> i & 1) != 0; };
  double cost = 0;
  for (size_t i = 0; i < hops.size(); ++i) {
    if (has_copy(i)) cost += hops[i].eviction_cost;
    double nearest = 0;
    for (size_t up = i; !has_copy(up); ++up) nearest += hops[up].distance;
    double back = 0;
    for (size_t down = i; down-- > 0 && reach == Reach::kEitherWay;) {
      back += hops[down].distance;
      if (has_copy(down)) nearest = std::min(nearest, back);
    }
    cost += nearest * std::max(0.0, hops[i].rate - (i > 0 ? hops[i - 1].rate : 0));
  }
  return cost;
}

TEST(Placement, OptimalEqualsBruteForceOnRandomPathsOfUpToTwelveNodes) {
  test::Random random(1);
  const auto up_to = [&](uint64_t limit) { return static_cast<double>(random.below(limit + 1)); };
  for (size_t round = 0; round < 520; ++round) {
    std::vector<Hop> hops(round % 13);
    double rate = 0;
    for (Hop& hop : hops) {
      rate = std::max(0.0, rate + up_to(12) - 3);
      hop = {rate, up_to(200), 1 + up_to(20)};
    }
    const Reach reach = round % 2 == 0 ? Reach::kTowardsHome : Reach::kEitherWay;
    double least = cost_of_placing(hops, 0, reach);
    for (HopSet copies = 1; copies < HopSet{1} << hops.size(); ++copies)
      least = std::min(least, cost_of_placing(hops, copies, reach));
    ASSERT_EQ(cost_of_placing(hops, optimal_placement(hops, reach), reach), least) << "round " << round;
  }
}

TEST(RateSketch, ConvergesOnASteadyRateAndFades) {
  RateSketch sketch(1024, 10s);
  const blockcache::VolumeId volume{3};
  for (int tick = 0; tick < 1000; ++tick) sketch.note(volume, kMiB + 512, Time(tick * 100ms));
  EXPECT_NEAR(sketch.rate(volume, kMiB, Time(100s)), 10, 0.2);
  EXPECT_NEAR(sketch.rate(volume, kMiB, Time(120s)), 2.5, 0.1);
  EXPECT_EQ(sketch.rate(volume, 0, Time(100s)), 0);
}

TEST(Topology, TiesBreakAlikeInAnyOrderAndADeadLinkIsRoutedRound) {
  Topology topology{{{"branch"}, {"west"}, {"east"}, {"dc"}, {"island"}},
                    {{"branch", "west", 5},
                     {"west", "dc", 5},
                     {"dc", "east", 7},
                     {"branch", "east", 3},
                     {"branch", "dc", 11}}};
  for (int order = 0; order < 2; ++order) {
    EXPECT_EQ(shortest_paths(topology, "dc").at("branch").next, "east");
    std::reverse(topology.nodes.begin(), topology.nodes.end());
    std::reverse(topology.links.begin(), topology.links.end());
  }
  Graph graph(topology);
  for (Graph::Index from = 0; from < graph.size(); ++from)
    graph.set_working(from, [&](const Name& to) { return graph.name(from) != "east" || to != "dc"; });
  EXPECT_EQ(graph.path("branch", "dc").at(0).next, "west");
  EXPECT_EQ(graph.path("east", "dc").size(), 3U);
  EXPECT_TRUE(graph.path("island", "dc").empty());
}

}  // namespace
}  // namespace splaygate::chain
