// What takes how long, and what travels on which lane, in simulated time.

#include "tests/chain/world.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

// branch - region - dc, with a costlier way round the region.
class SimulatedChain : public testing::Test {
 protected:
  static constexpr Duration kLeaseTime = 5s;

  SimulatedChain() {
    for (const char* node : {"dc", "region", "branch"}) world.start(node);
    world.run_for(1s);
  }

  // Gives up after four lease times.
  Duration time_for(const std::function<Task<Status>(chain::Volume&)>& operation) {
    const Time start = world.now();
    const auto status = std::make_shared<std::optional<Status>>();
    results.push_back(status);
    world.on("branch",
             [&](World::Run& run) { run.clients.spawn(store_result(operation(*run.volume), *status)); });
    while (!*status && world.now() < start + 4 * kLeaseTime) world.run_for(1ms);
    EXPECT_EQ(*status, Status::kOk);
    return world.now() - start;
  }
  Duration time_to_write() {
    return time_for([](chain::Volume& volume) {
      return volume.change(Change::write(0, Slice::copy_of(filled(4096, 1))));
    });
  }
  Duration time_to_load(Extent range) {
    return time_for([=](chain::Volume& volume) { return volume.load(range); });
  }

  std::vector<std::shared_ptr<std::optional<Status>>> results;
  World world{{.options = {.node = {},
                           .topology = {{{"dc"}, {"region"}, {"branch"}},
                                        {{"branch", "region", 1}, {"region", "dc", 1}, {"branch", "dc", 5}}},
                           .lease = kLeaseTime},
               .home = "dc",
               .exporters = {"branch"},
               .disk_bytes = 4 * kMiB,
               .cache_bytes = 256 * kKiB,
               .longest_delay = 4ms},
              1};
};

TEST_F(SimulatedChain, WritesResumeWithinTwoLeaseTimesOfAFrozenMiddleNode) {
  EXPECT_LT(time_to_write(), 30ms);
  world.pause("region", 10 * kLeaseTime);
  EXPECT_LT(time_to_write(), 2 * kLeaseTime);
}

TEST_F(SimulatedChain, WritesGoOnWhileTwoNodesTakeEachOtherForTheirParent) {
  time_to_write();
  chain::Topology next = world.setup().options.topology;
  next.links[1].cost = 20;
  world.set_topology("region", next);
  EXPECT_LT(time_to_write(), kLeaseTime);
  world.set_topology("branch", next);
  world.run_for(10 * kLeaseTime);
  EXPECT_EQ(world.run_of("region")->node->volumes().at(World::kVolume)->source().parent(), "branch");
}

TEST_F(SimulatedChain, ANodeThatHasDroppedALinkServesOneThatHasNotAndRemembersTheLease) {
  chain::Topology next = world.setup().options.topology;
  next.links.erase(next.links.begin() + 1);
  world.crash("region", true);
  world.set_topology("dc", next);
  world.run_for(3 * kLeaseTime);
  world.start("region");
  world.run_for(kLeaseTime);
  time_to_load({0, 4096});
  EXPECT_EQ(world.run_of("dc")->volume->children().names(), std::vector<chain::Name>{"region"});

  // Only the region can say whether its lease is over.
  world.pause("region", 10 * kLeaseTime);
  world.crash("dc", true);
  world.start("dc");
  EXPECT_GT(time_to_write(), kLeaseTime);
}

Task<> close_and_note(chain::Node& node, bool& closed) {
  co_await node.close_volume(World::kVolume);
  closed = true;
}

TEST_F(SimulatedChain, AVolumeIsClosedOnlyOnceNoLeaseOnItIsLeft) {
  bool closed = false;
  world.pause("region", 10 * kLeaseTime);
  world.on("dc", [&](World::Run& run) { run.clients.spawn(close_and_note(*run.node, closed)); });
  world.run_for(kLeaseTime / 2);
  EXPECT_FALSE(closed);
  world.run_for(kLeaseTime);
  EXPECT_TRUE(closed);
}

TEST_F(SimulatedChain, NamesOfVolumesThatAreGoneMakeRoomForNewOnes) {
  const auto announce = [&](size_t first, size_t count) {
    chain::Gossip gossip;
    for (size_t i = first; i < first + count; ++i)
      gossip.roles.push_back({fmt::format("v{}", i), {.home = "dc", .generation = 1}});
    world.on("dc", [&](World::Run& run) { run.node->peers().flood(gossip); });
  };
  announce(0, 2 * chain::Node::kMaxVolumes);
  world.run_for(3 * kLeaseTime);
  announce(1000, 1);
  world.run_for(1s);
  const auto& volumes = world.run_of("region")->node->volumes();
  EXPECT_EQ(volumes.size(), chain::Node::kMaxVolumes);
  EXPECT_TRUE(volumes.contains("v1000"));
  EXPECT_LT(time_to_write(), 30ms);
}

TEST_F(SimulatedChain, WritesResumeWithinTwoLeaseTimesOfAKilledMiddleNode) {
  time_to_write();
  world.crash("region", true);
  EXPECT_LT(time_to_write(), 2 * kLeaseTime);
}

TEST_F(SimulatedChain, NodesThatRestartTogetherDoNotWaitOutALease) {
  time_to_write();
  for (const char* node : {"dc", "region"}) world.crash(node, true);
  for (const char* node : {"dc", "region"}) world.start(node);
  EXPECT_LT(time_to_write(), kLeaseTime / 5);
}

TEST_F(SimulatedChain, NothingWaitsBehindMigration) {
  world.stall("branch", "region", chain::Lane::kBackground, 4 * kLeaseTime);
  for (uint64_t at = 0; at < kMiB; at += 64 * kKiB) EXPECT_LT(time_to_load({at, 64 * kKiB}), 30ms);
  EXPECT_GT(world.bytes_sent(chain::Lane::kBackground), 0U);
  world.run_for(2 * kLeaseTime);
  EXPECT_LT(time_to_write(), 30ms);
  EXPECT_EQ(world.run_of("branch")->volume->source().parent(), "region");
}

TEST_F(SimulatedChain, MigrationSendsNoDataThatTheNextNodeHolds) {
  for (uint64_t at = 0; at < 256 * kKiB; at += 64 * kKiB) time_to_load({at, 64 * kKiB});
  world.on("branch", [](World::Run& run) { ASSERT_TRUE(run.cache.evict_one()); });
  world.run_for(100ms);
  EXPECT_EQ(world.run_of("branch")->volume->migration().counts().sent_bytes, 0U);
  const blockcache::Cache::Usage region = world.run_of("region")->cache.usage();
  EXPECT_EQ(region.used_bytes - region.spare_bytes, 16 * kKiB);
}

TEST_F(SimulatedChain, APrefetchTravelsInTheBackgroundUntilAReadWaitsForIt) {
  const auto prefetch = [&](Extent range) {
    world.on("branch", [&](World::Run& run) {
      run.volume->prefetch(range, std::make_shared<blockcache::Urgency>(run.scheduler, 0));
    });
  };
  prefetch({0, 64 * kKiB});
  world.run_for(100ms);
  EXPECT_GT(world.bytes_sent(chain::Lane::kBackground), 128 * kKiB);
  EXPECT_LT(world.bytes_sent(chain::Lane::kDemand), kKiB);

  world.run_of("dc")->origin->delay = [] { return 50ms; };
  prefetch({kMiB, 64 * kKiB});
  time_to_load({kMiB, 4096});
  EXPECT_GT(world.bytes_sent(chain::Lane::kDemand), 128 * kKiB);
  EXPECT_EQ(world.run_of("dc")->origin->reads.size(), 2U);
}

}  // namespace
}  // namespace splaygate::test
