#include "tools/splaysim/placements.h"

#include <gtest/gtest.h>

#include <set>

namespace splaygate::sim {
namespace {

// Nodes 0 to 3 in a row, with room for four objects each. Node 3 is every object's home.
class FourInARow {
 public:
  explicit FourInARow(Scheme scheme) : network_(make_network(scheme, {routes_, homes_, 4})) {}

  CacheNetwork::Lookup read(NodeIndex requester, uint32_t object) {
    now_ += std::chrono::seconds(1);
    return network_->read(requester, Object{object}, now_);
  }

  void read_each(NodeIndex requester, uint32_t first, uint32_t last) {
    for (uint32_t object = first; object <= last; ++object) read(requester, object);
  }

  std::string holders(uint32_t object) {
    std::string nodes;
    for (NodeIndex node = 0; node < 4; ++node) {
      if (network_->holds(node, Object{object})) nodes += std::to_string(node);
    }
    return nodes;
  }

 private:
  Routes routes_{{{{"a"}, {"b"}, {"c"}, {"d"}}, {{"a", "b", 1000}, {"b", "c", 2000}, {"c", "d", 4000}}}};
  std::vector<NodeIndex> homes_ = std::vector<NodeIndex>(100, 3);
  std::unique_ptr<CacheNetwork> network_;
  Time now_;
};

TEST(Placements, ALookupEndsAtTheFirstCopyOrMissesAtTheHome) {
  FourInARow row(Scheme::kLru);
  const CacheNetwork::Lookup miss = row.read(1, 7);
  EXPECT_FALSE(miss.hit);
  EXPECT_EQ(miss.hops(), 2);
  EXPECT_EQ(miss.link_cost, 6);
  const CacheNetwork::Lookup hit = row.read(0, 7);
  EXPECT_TRUE(hit.hit);
  EXPECT_EQ(hit.hops(), 1);
  EXPECT_EQ(hit.link_cost, 1);
}

TEST(Placements, LruKeepsACopyEverywhereAndMigratesNothing) {
  FourInARow row(Scheme::kLru);
  row.read(0, 0);
  EXPECT_EQ(row.holders(0), "0123");
  row.read_each(0, 1, 4);
  EXPECT_EQ(row.holders(0), "");
}

TEST(Placements, ModuloKeepsOneCopyInThreeNodesAtAPlaceThatDependsOnTheObject) {
  FourInARow row(Scheme::kModulo);
  std::set<std::string> seen;
  for (uint32_t object = 0; object < 30; ++object) {
    row.read(1, object);
    row.read(0, object);
    seen.insert(row.holders(object));
  }
  EXPECT_EQ(seen, (std::set<std::string>{"03", "13", "23"}));
}

TEST(Placements, EaKeepsACopyOnlyWhereBlocksLastLongerThanAtTheServer) {
  FourInARow row(Scheme::kEa);
  row.read_each(0, 0, 4);
  EXPECT_EQ(row.holders(4), "03");
  // The home now stays idle for a while, so its blocks grow old.
  for (int i = 0; i < 50; ++i) row.read(0, 4);
  row.read_each(3, 10, 13);
  row.read(0, 20);
  EXPECT_EQ(row.holders(20), "3");
}

TEST(Placements, NearestAddsUpTheCachesAlongThePath) {
  FourInARow row(Scheme::kNearest);
  row.read(0, 0);
  EXPECT_EQ(row.holders(0), "0123");
  row.read_each(0, 1, 11);
  for (uint32_t object = 0; object <= 11; ++object) EXPECT_NE(row.holders(object), "") << object;
  row.read_each(0, 12, 30);
  EXPECT_EQ(row.holders(0), "");
}

TEST(Placements, OptimalEvictsABusyBlockOnlyForABusierOneAndMigratesIt) {
  FourInARow row(Scheme::kOptimal);
  for (int round = 0; round < 10; ++round) row.read_each(2, 0, 3);
  row.read_each(3, 10, 19);
  for (int i = 0; i < 5; ++i) row.read(2, 50);
  EXPECT_EQ(row.holders(50), "3");
  uint32_t migrations = 0;
  for (int i = 0; i < 10; ++i) migrations += row.read(2, 50).migrations;
  EXPECT_EQ(row.holders(50), "23");
  EXPECT_EQ(row.holders(0), "3");
  EXPECT_EQ(migrations, 1);
}

TEST(Placements, OptimalGivesAFirstRequestFreeRoomButEvictsOnlyForASecond) {
  FourInARow row(Scheme::kOptimal);
  row.read_each(2, 0, 4);
  EXPECT_EQ(row.holders(3), "23");
  EXPECT_EQ(row.holders(4), "3");
  row.read(2, 4);
  EXPECT_EQ(row.holders(4), "23");
}

}  // namespace
}  // namespace splaygate::sim
