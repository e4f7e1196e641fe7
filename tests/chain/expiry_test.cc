// Volumes that change behind the chain, stale copies that are worth fetching again, and coarser tracking.

#include "tests/chain/world.h"
#include "tests/support/changing_disk.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;
using blockcache::Consistency;

#ifdef __SANITIZE_ADDRESS__
constexpr uint64_t kAgeingSeeds = 4;
#else
constexpr uint64_t kAgeingSeeds = 80;
#endif

// Only the home's file says that copies expire.
class AgeingStorm {
 public:
  static constexpr Duration kLeaseTime = 300ms;
  static constexpr Duration kTtl = 500ms;

  explicit AgeingStorm(uint64_t seed) : world_(setup_for(seed), seed) {}

  void run() {
    world_.on_started = [this](World::Run& run) {
      if (run.volume != nullptr && run.volume->options().exported) run.clients.spawn(keep_reading(run));
    };
    for (const auto& node : world_.setup().options.topology.nodes) world_.start(node.name);
    for (Random& random = world_.random; world_.now() < Time(8s); world_.run_for(1ms * random.below(80))) {
      changes_.change(world_.origin_contents(), some_range(), static_cast<uint8_t>(random.below(4)),
                      world_.now());
      if (random.percent(6)) strike();
    }
  }

  Duration oldest{};
  uint64_t reads = 0;

 private:
  static World::Setup setup_for(uint64_t seed) {
    Random random(~seed);
    World::Setup setup{
        .options = {.node = {}, .topology = {}, .lease = kLeaseTime}, .home = "n0", .exporters = {}};
    chain::Topology& topology = setup.options.topology;
    const bool has_sites = random.percent(40);
    for (uint64_t i = 0, nodes = random.between(2, 5); i < nodes; ++i) {
      const chain::Name name = fmt::format("n{}", i);
      if (i > 0) topology.links.push_back({name, topology.nodes[random.between(i / 2, i - 1)].name, 1});
      if (i > 1 && topology.links.back().b != "n0" && random.percent(40))
        topology.links.push_back({name, "n0", 9});
      topology.nodes.push_back({name, has_sites && i > 0 ? "a" : ""});
      if (i + 1 == nodes || random.percent(50)) setup.exporters.push_back(name);
      if (i > 0 && random.percent(30)) setup.with_disk_tier.push_back(name);
    }
    if (random.percent(25)) setup.exporters = {setup.owner = topology.nodes.back().name};
    if (random.percent(30))
      setup.old_node = topology.nodes[random.between(1, topology.nodes.size() - 1)].name;
    setup.options.lookup = static_cast<chain::Lookup>(random.below(2));
    if (random.percent(30)) setup.options.tracking_bytes = 4;
    setup.disk_bytes = 4 * kMiB;
    setup.cache_bytes = random.percent(50) ? 64 * kKiB : 256 * kKiB;
    setup.longest_delay = random.between(2, 20) * 1ms;
    setup.largest_drift = 0.01;
    setup.consistency = {.kind = seed % 2 == 0 ? Consistency::Kind::kTtl : Consistency::Kind::kPoll,
                         .ttl = kTtl};
    return setup;
  }

  Extent some_range() {
    const Extent range = world_.random.extent(32 * kKiB, 12 * kKiB);
    return {world_.random.below(4) * kMiB + 240 * kKiB + range.offset, range.length};
  }

  void strike() {
    Random& random = world_.random;
    const chain::Topology& topology = world_.setup().options.topology;
    const chain::Name node =
        random.percent(40) ? "n0" : topology.nodes[random.below(topology.nodes.size())].name;
    const chain::Topology::Edge& link = topology.links[random.below(topology.links.size())];
    const Duration length = 1ms * random.between(1, random.percent(50) ? 200 : 1500);
    switch (random.below(5)) {
      case 0:
        world_.crash(node, random.percent(50));
        return world_.after(length / 4, [this, node] { world_.start(node); });
      case 1: return world_.pause(node, length);
      case 2: return world_.reset_links(link.a, link.b);
      case 3:
        return world_.stall(link.b, link.a, static_cast<chain::Lane>(random.below(chain::kLanes)), length);
      default: return world_.stall(link.b, link.a, std::nullopt, length);
    }
  }

  Task<> keep_reading(World::Run& run) {
    while (true) {
      co_await run.scheduler.sleep(1ms * world_.random.between(1, 12));
      const Extent range = some_range();
      if (world_.random.percent(10))
        run.volume->cached().prefetch(some_range(),
                                      std::make_shared<blockcache::PrefetchHandle>(run.scheduler, 0));
      const Time began = world_.now();
      SliceList pieces;
      const Status status = co_await run.volume->cached().read(range, pieces);
      if (status != Status::kOk) continue;
      ++reads;
      const Data data = data_of(pieces);
      for (uint64_t at = 0; at < range.length; at += ChangingDisk::kSector)
        oldest =
            std::max(oldest, changes_.age_of(world_.origin_contents(), range.offset + at, data[at], began));
    }
  }

  ChangingDisk changes_;
  World world_;
};

TEST(ChainExpiry, NoReadReturnsDataOlderThanTheTtlAndALeaseThroughAnyFault) {
  Duration oldest{};
  uint64_t reads = 0;
  for (uint64_t seed = 1; seed <= kAgeingSeeds; ++seed) {
    AgeingStorm storm(seed);
    storm.run();
    ASSERT_LE(storm.oldest, chain::with_margin(AgeingStorm::kTtl + AgeingStorm::kLeaseTime))
        << "seed " << seed;
    oldest = std::max(oldest, storm.oldest);
    reads += storm.reads;
  }
  fmt::print("{} reads, the oldest of {} ms\n", reads, oldest / 1ms);
  EXPECT_GT(reads, 100 * kAgeingSeeds);
  EXPECT_GT(oldest, AgeingStorm::kTtl / 2);
}

// east and west - region - dc
class AgeingChain : public testing::Test {
 protected:
  static constexpr Extent kPage{0, 4096};

  void start(const Consistency& consistency, const chain::Name& owner = {}, size_t tracking_bytes = kMiB) {
    World::Setup setup{
        .options = {.node = {},
                    .topology = {{{"dc"}, {"region"}, {"east"}, {"west"}},
                                 {{"east", "region", 1}, {"west", "region", 1}, {"region", "dc", 1}}},
                    .lease = 2s,
                    .tracking_bytes = tracking_bytes},
        .home = "dc",
        .owner = owner,
        .exporters = {"east"},
        .disk_bytes = 8 * kMiB,
        .cache_bytes = 256 * kKiB,
        .longest_delay = 20ms,
        .consistency = consistency};
    if (owner.empty()) setup.exporters = {"dc", "east", "west"};
    world.emplace(std::move(setup), 1);
    for (const char* node : {"dc", "region", "east", "west"}) world->start(node);
    world->run_for(3s);
  }

  chain::Volume& volume(const char* node) {
    return *world->run_of(node)->node->volumes().all().at(World::kVolume);
  }

  void perform(const char* node, const std::function<Task<Status>(chain::Volume&)>& operation) {
    std::optional<Status>& status = results.emplace_back();
    world->on(node,
              [&](World::Run& run) { run.clients.spawn(store_result(operation(*run.volume), status)); });
    world->run_for(200ms);
    EXPECT_EQ(status, Status::kOk);
  }
  void read(const char* node, Extent range = kPage) {
    perform(node, [&](chain::Volume& volume) { return volume.cached().read(range, received); });
    received.clear();
  }
  void write(const char* node, uint8_t value) {
    perform(node, [&](chain::Volume& volume) {
      return volume.cached().change(WriteOp::write(0, Slice::copy_of(filled(kPage.length, value))));
    });
  }
  // The first byte of a hit, or -1.
  int hit(const char* node) {
    int first = -1;
    world->on(node, [&](World::Run& run) {
      SliceList data;
      if (run.volume->cached().try_read(kPage, data)) first = data_of(data)[0];
    });
    return first;
  }
  void relist(const char* node, const Consistency& consistency) {
    world->on(node, [&](World::Run& run) {
      chain::VolumeOptions options = run.volume->options();
      options.consistency = consistency;
      run.volume->relist(options);
    });
    world->run_for(1s);
  }

  std::list<std::optional<Status>> results;
  SliceList received;
  std::optional<World> world;
};

TEST_F(AgeingChain, OnlyTheHomeChecksAndUnchangedDataCrossesNoLinkAgain) {
  start({.kind = Consistency::Kind::kPoll, .ttl = 4s});
  read("east");
  world->on("dc", [](World::Run& run) { run.cache.evict_one(); });
  world->run_for(60s);
  EXPECT_EQ(hit("east"), 0);
  EXPECT_EQ(volume("east").served_by().at("").requests, 1U);
  EXPECT_GT(volume("dc").home()->expiry().counts().checks, 15U);
  world->origin_contents()[0] = 1;
  world->run_for(4s);
  EXPECT_EQ(hit("east"), -1);
}

TEST_F(AgeingChain, AHomeThatWasFrozenServesNothingThatHasExpiredMeanwhile) {
  start({.kind = Consistency::Kind::kTtl, .ttl = 4s});
  read("dc");
  EXPECT_EQ(hit("dc"), 0);
  World::Run& home = *world->run_of("dc");
  home.scheduler.advance(home.scheduler.now() + 4s);
  SliceList data;
  EXPECT_FALSE(home.volume->cached().try_read(kPage, data));
  std::optional<chain::LeaseGrant> lease_grant;
  home.clients.spawn(store_result(home.volume->home()->grant_for_child(), lease_grant));
  EXPECT_EQ(home.volume->home()->expiry().counts().expired, 1U);
  home.scheduler.run();
}

TEST_F(AgeingChain, AnOwnerNeedsALeaseOnceItsHomeLetsCopiesExpire) {
  start({}, "east");
  read("east");
  ASSERT_TRUE(volume("east").source().is_owner());
  relist("dc", {.kind = Consistency::Kind::kTtl, .ttl = 1h});
  world->run_for(3s);
  EXPECT_EQ(hit("east"), -1);
  read("east");
  EXPECT_EQ(hit("east"), 0);
  world->pause("region", 1min);
  world->run_for(2s);
  EXPECT_EQ(hit("east"), -1);
}

TEST_F(AgeingChain, ANodeLearnsTheHomesWordAndWarnsIfItsFileSaysOtherwise) {
  start({.kind = Consistency::Kind::kTtl, .ttl = 1s, .part_ttls = {2s, 7s}});
  EXPECT_EQ(volume("east").source().ageing().value().ttl, 7s);
  EXPECT_EQ(world->log.text.find("consistency"), std::string::npos);
  relist("east", {.kind = Consistency::Kind::kPoll});
  EXPECT_NE(world->log.text.find("'consistency: poll', but its home dc has ttl"), std::string::npos);
}

TEST_F(AgeingChain, AnotherNodesWriteRefreshesAMuchReadCopyOnceAndDropsALittleReadOne) {
  start({});
  for (int i = 0; i < 8; ++i) read("east");
  read("west");
  write("dc", 1);
  EXPECT_EQ(hit("east"), 1);
  EXPECT_EQ(hit("west"), -1);
  for (uint8_t value = 2; value < 10; ++value) write("dc", value);
  EXPECT_EQ(hit("east"), -1);
  EXPECT_EQ(volume("east").cached().refresher().counts().refreshed_bytes, kPage.length);
}

TEST_F(AgeingChain, AParentWithTooManyChildrenTracksThemMoreCoarselyAndStillInvalidates) {
  start({}, {}, 4096);
  const chain::Tracking::Usage usage = world->run_of("region")->node->tracking().usage();
  EXPECT_EQ(usage.sessions, 2U);
  EXPECT_EQ(usage.bytes, 4096U);
  EXPECT_EQ(usage.grain_bytes, 2 * kMiB);
  read("east");
  write("west", 1);
  EXPECT_EQ(hit("east"), -1);
}

TEST_F(AgeingChain, AChildThatFallsFarBehindWithInvalidationsLosesItsSessionAndIsStillOutwaited) {
  start({});
  read("east");
  world->stall("dc", "region", std::nullopt, 5s);
  world->on("dc", [](World::Run& run) {
    chain::LeaseTable& children = run.volume->lease_table();
    const auto expire = [&](int regions) {
      for (int i = 0; i < regions; ++i) children.invalidate({{}, {512 * kKiB, 4096}, {}, {}});
    };
    expire(1000);
    EXPECT_EQ(children.names().size(), 1U);
    expire(4000);
    EXPECT_EQ(children.names().size(), 0U);
  });
  std::optional<Status>& written = results.emplace_back();
  world->on("dc", [&](World::Run& run) {
    const WriteOp change = WriteOp::write(0, Slice::copy_of(filled(kPage.length, 1)));
    run.clients.spawn(store_result(run.volume->cached().change(change), written));
  });
  EXPECT_EQ(hit("east"), 0);
  for (int i = 0; i < 300 && !written; ++i) world->run_for(10ms);
  EXPECT_EQ(written, Status::kOk);
  EXPECT_EQ(hit("east"), -1);
  world->run_for(10s);
  read("east");
  EXPECT_EQ(hit("east"), 1);
}

TEST(Tracking, FoldedFiltersStayWithinTheLimitAndNeverSayNoWrongly) {
  constexpr size_t kLimit = 20'000;
  Random random(1);
  chain::Tracking tracking(kLimit);
  std::list<std::pair<chain::Tracking::Filter, std::vector<Extent>>> children;
  uint64_t false_alarms = 0;
  for (int step = 0; step < 400; ++step) {
    if (random.percent(30) && !children.empty()) children.pop_front();
    auto& [filter, held] =
        children.emplace_back(std::piecewise_construct, std::forward_as_tuple(tracking), std::tuple());
    chain::RangeFilter joined_with;
    joined_with.add(held.emplace_back(random.extent(100 * kGiB, 3 * kMiB)));
    filter.add_all(joined_with.bytes());
    filter.add(held.emplace_back(random.extent(100 * kGiB, 3 * kMiB)));
    false_alarms += filter.may_hold(random.extent(100 * kGiB, 4096)) ? 1U : 0U;

    size_t bytes = 0;
    for (const auto& [each, ranges] : children) {
      bytes += each.bytes().capacity();
      for (const Extent range : ranges)
        ASSERT_TRUE(each.may_hold(range.first(512)) && each.may_hold(range.from(range.end() - 512)));
    }
    ASSERT_EQ(tracking.usage().bytes, bytes);
    ASSERT_LE(bytes, kLimit);
  }
  EXPECT_EQ(tracking.usage().grain_bytes, 64 * kMiB);
  EXPECT_LT(false_alarms, 10U);
}

}  // namespace
}  // namespace splaygate::test
