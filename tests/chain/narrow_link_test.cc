// A branch and its home behind a modem with a deep queue, in simulated time.

#include "base/record.h"
#include "tests/chain/world.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

constexpr traffic::Rate megabits(double count) { return static_cast<traffic::Rate>(count * 125'000); }

class NarrowLink {
 public:
  static constexpr uint64_t kDiskBytes = 32 * kMiB;
  // The first half is for long reads, and then come those for misses and for writes.
  static constexpr Extent kMissArea{16 * kMiB, 8 * kMiB};
  static constexpr uint64_t kWriteArea = 24 * kMiB;

  struct Way {
    traffic::Rate rate = megabits(10);
    Duration round_trip = 40ms;
    Duration jitter{};
    double drift = 0;
    uint64_t cache_bytes = 2 * kMiB;
  };

  explicit NarrowLink(Way way) : world(setup(way), 1) {
    world.distance = [this, way](const auto&, const auto&) {
      return way.round_trip / 2 + Duration(world.random.below(static_cast<uint64_t>(way.jitter.count()) + 1));
    };
    world.origin_contents() = world.random.bytes(kDiskBytes);
    for (const char* node : {"dc", "branch"}) world.start(node);
    world.run_for(3s);
  }

  World::Run& branch() { return *world.run_of("branch"); }
  World::Modem& up() { return world.modem("branch", "dc"); }
  World::Modem& down() { return world.modem("dc", "branch"); }
  chain::LinkFigures figures() { return branch().node->link_figures().at("dc"); }

  void set_policy(const chain::LinkPolicy& policy) {
    world.on("branch", [&](World::Run& run) { run.node->set_link_policies({{"dc", policy}}); });
    world.on("dc", [&](World::Run& run) { run.node->set_link_policies({{"branch", policy}}); });
  }

  // Yields how long it took.
  Duration await(const std::function<Task<Status>(chain::Volume&)>& operation,
                 Status expected = Status::kOk) {
    const Time start = world.now();
    std::optional<Status>& status = results_.emplace_back();
    world.on("branch",
             [&](World::Run& run) { run.clients.spawn(store_result(operation(*run.volume), status)); });
    while (!status && world.now() < start + 300s) world.run_for(500us);
    EXPECT_EQ(status, expected);
    return world.now() - start;
  }
  Duration write(uint64_t offset, const Data& data) {
    const Duration took = await([&](chain::Volume& volume) {
      return volume.cached().change(WriteOp::write(offset, Slice::copy_of(data), true));
    });
    EXPECT_TRUE(same(part_of(world.origin_contents(), {offset, data.size()}), data));
    return took;
  }
  Duration read(Extent range) {
    SliceList data;
    const Duration took = await([&](chain::Volume& volume) {
      return volume.cached().read({range, 1}, data);
    });
    EXPECT_TRUE(same(data_of(data), part_of(world.origin_contents(), range)));
    return took;
  }
  Duration mean_miss(uint64_t bytes, int count = 20) {
    Duration total{};
    for (int i = 0; i < count; ++i, next_miss_ = (next_miss_ + 32 * kKiB) % kMissArea.length) {
      total += read({kMissArea.offset + next_miss_, bytes});
      world.run_for(std::chrono::milliseconds(100 + world.random.below(100)));
    }
    return total / count;
  }

  void start_reading(IoClass io_class) {
    world.on("branch", [&](World::Run& run) {
      for (int i = 0; i < 8; ++i) run.clients.spawn(keep_reading(*run.volume, io_class));
    });
  }
  void start_destaging(uint64_t batch_bytes) {
    world.on("branch", [&](World::Run& run) { run.clients.spawn(keep_destaging(*run.volume, batch_bytes)); });
  }

  // Of each direction's rate, while `action` runs.
  struct Use {
    double up = 0;
    double down = 0;
  };
  Use use_during(const std::function<void()>& action) {
    const Time start = world.now();
    const World::Modem up_before = up();
    const World::Modem down_before = down();
    up().longest_queue = down().longest_queue = {};
    action();
    const auto share = [&](const World::Modem& now, const World::Modem& before) {
      return static_cast<double>(now.bytes - before.bytes) / seconds_of(world.now() - start) /
             static_cast<double>(now.rate);
    };
    return {share(up(), up_before), share(down(), down_before)};
  }
  Use use_for(Duration time) {
    return use_during([&] { world.run_for(time); });
  }
  // Both ways, for each byte of data.
  double cost_of(uint64_t bytes, const std::function<void()>& action) {
    const uint64_t before = up().bytes + down().bytes;
    action();
    return static_cast<double>(up().bytes + down().bytes - before) / static_cast<double>(bytes);
  }

  World world;

 private:
  static World::Setup setup(const Way& way) {
    return {.options = {.node = {}, .topology = {{{"dc"}, {"branch"}}, {{"branch", "dc", 1}}}},
            .home = "dc",
            .exporters = {"branch"},
            .disk_bytes = kDiskBytes,
            .cache_bytes = way.cache_bytes,
            .longest_delay = 2ms,
            .largest_drift = way.drift,
            .rate = way.rate};
  }

  Task<> keep_reading(chain::Volume& volume, IoClass io_class) {
    while (true) {
      const Extent range{std::exchange(next_read_, (next_read_ + kMiB) % kMissArea.offset), kMiB};
      const Status status = co_await volume.cached().load(range, io_class);
      EXPECT_EQ(status, Status::kOk);
    }
  }
  Task<> keep_destaging(chain::Volume& volume, uint64_t batch_bytes) {
    while (true) {
      std::vector<Epoch> epochs(1);
      epochs[0].push_back(WriteOp::write(kWriteArea, Slice::copy_of(world.random.bytes(batch_bytes))));
      const Status status = co_await volume.upstream().destage(std::move(epochs));
      EXPECT_EQ(status, Status::kOk);
    }
  }

  std::deque<std::optional<Status>> results_;
  uint64_t next_read_ = 0;
  uint64_t next_miss_ = 0;
};

TEST(NarrowLink, AMissPassesAWarmUpAndADrainThatFillTheLink) {
  for (const NarrowLink::Way way : {NarrowLink::Way{},
                                    {.rate = megabits(2)},
                                    {.rate = megabits(40)},
                                    {.round_trip = 300ms},
                                    {.rate = megabits(20), .jitter = 4ms},
                                    {.drift = 0.0005}}) {
    SCOPED_TRACE(fmt::format("{} B/s, {}, jitter {}", way.rate, format_duration(way.round_trip),
                             format_duration(way.jitter)));
    NarrowLink link(way);
    const Duration idle = link.mean_miss(16 * kKiB, 5);
    link.start_reading(IoClass::kBackground);
    link.start_destaging(std::min(3 * way.rate / 2 / 4096 * 4096, 4 * kMiB));
    link.world.run_for(1s + 5 * way.round_trip);
    Duration busy{};
    const NarrowLink::Use use = link.use_during([&] { busy = link.mean_miss(16 * kKiB); });
    EXPECT_LT(busy, 1.7 * idle);
    EXPECT_GT(use.up, 0.7);
    EXPECT_GT(use.down, 0.9);
    EXPECT_NEAR(static_cast<double>(link.figures().received.traffic.rate) / static_cast<double>(way.rate), 1,
                0.2);
  }
}

TEST(NarrowLink, TheQueueStaysShortForMinutes) {
  NarrowLink link({.rate = megabits(1), .drift = 0.0002});
  link.start_reading(IoClass::kBackground);
  link.start_destaging(256 * kKiB);
  // The first guess at the rate is four times too high.
  link.world.run_for(10s);
  link.up().longest_queue = link.down().longest_queue = {};
  link.world.run_for(290s);
  const NarrowLink::Use use = link.use_for(20s);
  EXPECT_GT(use.down, 0.85);
  // A fragment takes 33 ms here. If the queue came to count as no delay, it would be over a second by now.
  EXPECT_LT(std::max(link.up().longest_queue, link.down().longest_queue), 150ms);
}

TEST(NarrowLink, AShortReadPassesADeepScanAndBackgroundTrafficKeepsAShare) {
  NarrowLink link({});
  link.start_reading(IoClass::kDemand);
  link.start_reading(IoClass::kBackground);
  link.world.run_for(2s);
  const auto before = link.figures().received.traffic.bytes;
  Duration miss{};
  const NarrowLink::Use use = link.use_during([&] { miss = link.mean_miss(4 * kKiB, 10); });
  EXPECT_LT(miss, 200ms);
  EXPECT_GT(use.down, 0.95);
  const auto bytes_of = [&](IoClass io_class) {
    const auto index = static_cast<size_t>(io_class);
    return static_cast<double>(link.figures().received.traffic.bytes[index] - before[index]);
  };
  EXPECT_NEAR(bytes_of(IoClass::kBackground) / bytes_of(IoClass::kDemand), 0.125, 0.04);
}

TEST(NarrowLink, BackgroundTrafficGivesWayToOthersAndComesBack) {
  NarrowLink link({});
  link.start_reading(IoClass::kBackground);
  link.world.run_for(2s);
  // Like a download, the other traffic keeps 200 ms in the queue.
  uint64_t others = 0;
  const auto compete_for = [&](Duration time) {
    for (const Time end = link.world.now() + time; link.world.now() < end; link.world.run_for(1ms)) {
      for (; link.down().free_at < link.world.now() + 200ms; others += 1500)
        link.world.pass_through(link.down(), 1500);
    }
  };
  compete_for(2s);
  others = 0;
  compete_for(3s);
  const double their_share = static_cast<double>(others) / 3 / static_cast<double>(link.down().rate);
  link.world.run_for(1s);
  const NarrowLink::Use use = link.use_for(1s);
  EXPECT_GT(their_share, 0.85);
  EXPECT_LT(their_share, 0.99);
  EXPECT_GT(use.down, 0.9);
}

TEST(NarrowLink, ItFollowsARateThatFallsAndRises) {
  NarrowLink link({});
  link.start_reading(IoClass::kBackground);
  link.world.run_for(2s);
  for (const double rate : {1.0, 20.0}) {
    link.down().rate = megabits(rate);
    link.world.run_for(3s);
    const NarrowLink::Use use = link.use_for(1s);
    EXPECT_GT(use.down, 0.85);
    EXPECT_LT(link.down().longest_queue, 150ms);
  }
}

TEST(NarrowLink, AWideLinkIsInFullUseAfterAFewRoundTrips) {
  NarrowLink link({.rate = 0});
  const Duration first = link.read({0, 4 * kMiB});
  const Duration second = link.read({4 * kMiB, 4 * kMiB});
  EXPECT_LT(first, 5 * 40ms);
  EXPECT_LT(second, 45ms);
}

TEST(NarrowLink, ALimitHoldsAndItsScheduleSwitchesByItself) {
  NarrowLink link({});
  link.set_policy(
      {.limits = {megabits(5), {{{.days = 0x1f, .from = 8 * 60, .until = 18 * 60, .rate = megabits(1)}}}}});
  link.world.local_time = {4, 18 * 60 - 1};
  link.start_reading(IoClass::kBackground);
  link.world.run_for(1500ms);
  EXPECT_NEAR(link.use_for(2s).down, 0.097, 0.005);
  EXPECT_LT(link.read({NarrowLink::kMissArea.offset, 256 * kKiB}), 600ms);
  link.world.local_time = {4, 18 * 60};
  link.world.run_for(1500ms);
  EXPECT_NEAR(link.use_for(2s).down, 0.485, 0.015);
}

// The volume's timeout is 30 s.
TEST(NarrowLink, NothingTimesOutWhileBytesMoveButSilenceDoes) {
  NarrowLink link({.rate = megabits(0.25)});
  EXPECT_GT(link.write(0, link.world.random.bytes(1536 * kKiB)), 45s);
  EXPECT_GT(link.read({4 * kMiB, 1536 * kKiB}), 45s);
  EXPECT_EQ(link.world.log.text.find("silent"), std::string::npos);
  link.world.after(5s, [&] { link.world.crash("dc", false); });
  const Duration failure = link.await(
      [](chain::Volume& volume) {
        return volume.cached().load({8 * kMiB, kMiB});
      },
      Status::kUnreachable);
  EXPECT_NEAR(seconds_of(failure), 35, 1);
}

TEST(NarrowLink, ZeroesTextAndKnownContentCostLittleAndRandomDataNoMore) {
  NarrowLink link({.cache_bytes = NarrowLink::kDiskBytes});
  constexpr uint64_t kBytes = 2 * kMiB;
  const Data random = link.world.random.bytes(kBytes);
  Data text;
  while (text.size() < kBytes)
    append(text, bytes_of(fmt::format("line {} of {}\n", link.world.random.below(100), text.size() / 999)));
  text.resize(kBytes);
  const auto cost_to_write = [&](uint64_t offset, const Data& data) {
    return link.cost_of(kBytes, [&] { link.write(offset, data); });
  };
  const auto cost_to_read = [&](uint64_t offset) {
    return link.cost_of(kBytes, [&] { link.read({offset, kBytes}); });
  };

  EXPECT_LT(cost_to_write(0, filled(kBytes, 0)), 0.001);
  EXPECT_LT(cost_to_write(kBytes, text), 0.3);
  EXPECT_NEAR(cost_to_write(2 * kBytes, random), 1.01, 0.01);
  EXPECT_LT(cost_to_write(3 * kBytes + 512, random), 0.01);
  EXPECT_GT(link.figures().sent.saved.references, 0.99 * kBytes);
  EXPECT_EQ(link.figures().sent.saved.zeroes, kBytes);

  // The home's index knows what it sent, and the branch's what it received.
  const Data fetched = data_of(part_of(link.world.origin_contents(), {16 * kMiB, kMiB}));
  overwrite(link.world.origin_contents(), 20 * kMiB, fetched);
  link.read({16 * kMiB, kMiB});
  EXPECT_LT(link.cost_of(kMiB, [&] { link.read({20 * kMiB, kMiB}); }), 0.012);
  EXPECT_LT(link.cost_of(kMiB, [&] { link.write(24 * kMiB, fetched); }), 0.012);
  overwrite(link.world.origin_contents(), 28 * kMiB, filled(kBytes, 0));
  EXPECT_LT(cost_to_read(28 * kMiB), 0.001);

  link.set_policy({.compresses = false});
  EXPECT_GT(cost_to_write(kBytes, text), 1);
}

TEST(NarrowLink, BlocksMigrateOnlyWhereThatPays) {
  const auto migrated = [](NarrowLink::Way way, Duration origin_time) {
    way.cache_bytes = kMiB;
    NarrowLink link(way);
    link.world.run_of("dc")->origin->delay = [=] { return origin_time / 2; };
    for (uint64_t at = 0; at < 4 * kMiB; at += 256 * kKiB) link.read({at, 256 * kKiB});
    link.world.run_for(3s);
    return link.branch().volume->migration().counts().sent_bytes;
  };
  EXPECT_LT(migrated({}, 1ms), 600 * kKiB);
  EXPECT_GT(migrated({}, 40ms), 2 * kMiB);
  EXPECT_GT(migrated({.rate = 0}, 1ms), 2 * kMiB);
}

}  // namespace
}  // namespace splaygate::test
