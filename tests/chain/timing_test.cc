// What takes how long, and what travels on which lane, in simulated time.

#include "tests/chain/world.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

// branch - region - dc, with a costlier way round the region.
class SimulatedChain : public testing::Test {
 protected:
  static constexpr Duration kLeaseTime = 5s;

  explicit SimulatedChain(const chain::Name& old_node = {}) : world(setup(old_node), 1) {
    for (const char* node : {"dc", "region", "branch"}) world.start(node);
    world.run_for(1s);
  }

  static World::Setup setup(const chain::Name& old_node) {
    return {.options = {.node = {},
                        .topology = {{{"dc"}, {"region"}, {"branch"}},
                                     {{"branch", "region", 1}, {"region", "dc", 1}, {"branch", "dc", 5}}},
                        .lease = kLeaseTime},
            .home = "dc",
            .exporters = {"branch"},
            .disk_bytes = 4 * kMiB,
            .cache_bytes = 256 * kKiB,
            .longest_delay = 4ms,
            .old_node = old_node};
  }

  // Gives up after four lease times.
  Duration time_for(const std::function<Task<Status>(chain::Volume&)>& operation,
                    const chain::Name& node = "branch") {
    const Time start = world.now();
    const auto status = std::make_shared<std::optional<Status>>();
    results.push_back(status);
    world.on(node,
             [&](World::Run& run) { run.clients.spawn(store_result(operation(*run.volume), *status)); });
    while (!*status && world.now() < start + 4 * kLeaseTime) world.run_for(1ms);
    EXPECT_EQ(*status, Status::kOk);
    return world.now() - start;
  }
  Duration time_to_write(const chain::Name& node = "branch") {
    return time_for(
        [](chain::Volume& volume) {
          return volume.cached().change(WriteOp::write(0, Slice::copy_of(filled(4096, 1))));
        },
        node);
  }
  Duration time_to_load(Extent range) {
    return time_for([=](chain::Volume& volume) { return volume.cached().load(range); });
  }
  void start_prefetch(Extent range, const chain::Name& node = "branch") {
    world.on(node, [=](World::Run& run) {
      const auto prefetch_handle = std::make_shared<blockcache::PrefetchHandle>(run.scheduler, 0);
      run.node->volumes().all().at(World::kVolume)->cached().prefetch(range, prefetch_handle);
    });
  }

  std::vector<std::shared_ptr<std::optional<Status>>> results;
  World world;
};

TEST_F(SimulatedChain, EachRequestReachesTheOriginWithItsClass) {
  time_to_load({0, 4096});
  time_for([](chain::Volume& volume) { return volume.cached().load({kMiB, 4096}, IoClass::kBackground); });
  start_prefetch({2 * kMiB, 4096});
  world.run_for(100ms);
  time_to_write();
  time_for([](chain::Volume& volume) { return volume.upstream().destage({{WriteOp::zero({0, 512})}}); });

  const MemoryDisk& origin = *world.run_of("dc")->origin;
  EXPECT_EQ(origin.read_classes, (std::vector{IoClass::kDemand, IoClass::kBackground, IoClass::kPrefetch}));
  EXPECT_EQ(origin.changes.front().io_class, IoClass::kDemand);
  EXPECT_EQ(origin.changes.back().io_class, IoClass::kBackground);
}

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
  EXPECT_EQ(world.run_of("region")->node->volumes().all().at(World::kVolume)->source().parent(), "branch");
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
  EXPECT_EQ(world.run_of("dc")->volume->lease_table().names(), std::vector<chain::Name>{"region"});

  // Only the region can say whether its lease is over.
  world.pause("region", 10 * kLeaseTime);
  world.crash("dc", true);
  world.start("dc");
  EXPECT_GT(time_to_write(), kLeaseTime);
}

// The home has lost its links to the region, which goes on trusting them.
class HalfOpenLinks : public SimulatedChain {
 protected:
  explicit HalfOpenLinks(const chain::Name& old_node = {}) : SimulatedChain(old_node) {
    time_to_load({0, 4096});
    // Word of a reset follows all that was sent before it.
    world.stall("dc", "region", chain::Lane::kDemand, 2 * kLeaseTime);
    world.run_for(kLeaseTime / 4);
    EXPECT_TRUE(branch_serves_the_old_data());
    world.reset_links("dc", "region");
    world.run_for(10ms);
  }

  bool branch_serves_the_old_data() {
    SliceList data;
    return world.run_of("branch")->volume->cached().try_read(Extent{0, 4096}, data) &&
           data_of(data) != filled(4096, 1);
  }
};

TEST_F(HalfOpenLinks, ALeaseThatIsRevokedOverAnotherLinkIsGivenUp) {
  EXPECT_LT(time_to_write("dc"), 200ms);
  EXPECT_FALSE(branch_serves_the_old_data());
}

class HalfOpenLinksToAnOldNode : public HalfOpenLinks {
 protected:
  HalfOpenLinksToAnOldNode() : HalfOpenLinks("region") {}
};

TEST_F(HalfOpenLinksToAnOldNode, ItsWordCountsOnlyOnceItHasDialledAgain) {
  const Duration time = time_to_write("dc");
  EXPECT_GT(time, kLeaseTime / 4);
  EXPECT_LT(time, kLeaseTime);
  EXPECT_FALSE(branch_serves_the_old_data());
}

Task<> close_and_note(chain::Node& node, bool& closed) {
  co_await node.volumes().close_volume(World::kVolume);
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

Task<> fill_the_prefetch_window(World::Run& run) {
  blockcache::PrefetchHandle prefetch_handle(run.scheduler, 0);
  blockcache::PrefetchQueue::Place place(run.prefetches, prefetch_handle, 1024 * kMiB);
  co_await place.turn();
  co_await run.scheduler.sleep(1h);
}

// The region has no room for prefetches.
class HeldBackPrefetches : public SimulatedChain {
 protected:
  HeldBackPrefetches() {
    world.on("region", [](World::Run& run) { run.clients.spawn(fill_the_prefetch_window(run)); });
    world.run_for(50ms);
  }

  void prefetch_at(const chain::Name& node) {
    start_prefetch({0, 4096}, node);
    world.run_for(50ms);
  }
  size_t waiting() { return world.run_of("region")->prefetches.waiting(); }
};

TEST_F(HeldBackPrefetches, DoNotKeepTheirVolumeFromClosingEvenIfAnotherNodeSharesThem) {
  prefetch_at("region");
  prefetch_at("branch");
  ASSERT_EQ(waiting(), 1);
  bool closed = false;
  world.on("region", [&](World::Run& run) { run.clients.spawn(close_and_note(*run.node, closed)); });
  world.run_for(kLeaseTime);
  EXPECT_TRUE(closed);
}

TEST_F(SimulatedChain, PrefetchesThatTheNextNodeHoldsBackDoNotKeepAVolumeFromClosing) {
  world.on("dc", [](World::Run& run) { run.clients.spawn(fill_the_prefetch_window(run)); });
  world.run_for(50ms);
  // The first of the branch's then shares the home's own.
  for (const auto& [node, offset] : {std::pair{"dc", 0U}, {"branch", 0U}, {"branch", 65'536U}}) {
    start_prefetch({offset, 4096}, node);
    world.run_for(50ms);
  }
  ASSERT_EQ(world.run_of("dc")->prefetches.waiting(), 2);
  bool closed = false;
  world.on("region", [&](World::Run& run) { run.clients.spawn(close_and_note(*run.node, closed)); });
  world.run_for(kLeaseTime);
  EXPECT_TRUE(closed);
}

TEST_F(HeldBackPrefetches, GoWithTheLinkThatAskedForThem) {
  prefetch_at("branch");
  ASSERT_EQ(waiting(), 1);
  world.crash("branch", true);
  world.run_for(50ms);
  EXPECT_EQ(waiting(), 0);
}

// As when a node restarts in the middle of a wave, and is then asked by one that it had asked.
TEST_F(SimulatedChain, AWaveThatComesBackToItsSenderIsNotPassedOnAgain) {
  constexpr uint64_t kWave = 7;
  for (const char* node : {"dc", "region", "branch"}) world.crash(node, true);
  for (const char* node : {"dc", "region"}) world.start(node);
  world.run_for(200ms);
  int questions = 0;
  world.on_sent = [&](const auto&, const auto&, const chain::Message& message, size_t) {
    const auto* settle = std::get_if<chain::Settle>(&message);
    questions += settle != nullptr && settle->wave == kWave ? 1 : 0;
  };
  world.on("region", [](World::Run& run) { run.node->peers().any_link("dc")->send(chain::Settle{kWave}); });
  world.run_for(2 * kLeaseTime);
  EXPECT_EQ(questions, 3);
}

TEST_F(SimulatedChain, NamesOfVolumesThatAreGoneMakeRoomForNewOnes) {
  const auto announce = [&](size_t first, size_t count) {
    chain::Gossip gossip;
    for (size_t i = first; i < first + count; ++i)
      gossip.roles.push_back({fmt::format("v{}", i), {.home = "dc", .generation = 1}});
    world.on("dc", [&](World::Run& run) { run.node->peers().flood(gossip); });
  };
  announce(0, 2 * chain::VolumeTable::kMaxVolumes);
  world.run_for(3 * kLeaseTime);
  announce(1000, 1);
  world.run_for(1s);
  const auto& volumes = world.run_of("region")->node->volumes().all();
  EXPECT_EQ(volumes.size(), chain::VolumeTable::kMaxVolumes);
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

bool is_data(const chain::Message& message) {
  const auto* fragment = std::get_if<chain::Fragment>(&message);
  return fragment != nullptr && fragment->io_class == IoClass::kDemand;
}

TEST_F(SimulatedChain, AShortMissIsAnsweredBeforeItIsStoredAndStillCountsAsARead) {
  std::map<chain::Name, uint64_t> held_when_answering;
  world.on_sent = [&](const chain::Name& from, const chain::Name&, const chain::Message& message, size_t) {
    if (is_data(message)) held_when_answering[from] = world.run_of(from)->cache.usage().used_bytes;
  };
  time_to_load({0, 4096});
  EXPECT_EQ(held_when_answering, (std::map<chain::Name, uint64_t>{{"dc", 0}, {"region", 0}}));
  EXPECT_EQ(world.run_of("region")->cache.usage().spare_bytes, 4096U);
  World::Run& branch = *world.run_of("branch");
  const auto uses = branch.cache.uses(branch.volume->cached().id(), {0, 4096});
  ASSERT_EQ(uses.size(), 1U);
  EXPECT_EQ(uses[0].reads, 1);

  time_to_load({kMiB, 64 * kKiB});
  EXPECT_EQ(held_when_answering["region"], 68 * kKiB);
  world.on_sent = nullptr;
}

TEST_F(SimulatedChain, APrefetchTravelsInTheBackgroundUntilAReadWaitsForIt) {
  start_prefetch({0, 64 * kKiB});
  world.run_for(100ms);
  EXPECT_GT(world.bytes_sent(chain::Lane::kBackground), 128 * kKiB);
  EXPECT_LT(world.bytes_sent(chain::Lane::kDemand), kKiB);

  world.run_of("dc")->origin->delay = [] { return 50ms; };
  start_prefetch({kMiB, 64 * kKiB});
  time_to_load({kMiB, 4096});
  EXPECT_GT(world.bytes_sent(chain::Lane::kDemand), 128 * kKiB);
  EXPECT_EQ(world.run_of("dc")->origin->reads.size(), 2U);
}

}  // namespace
}  // namespace splaygate::test
