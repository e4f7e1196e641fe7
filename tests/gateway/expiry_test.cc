#include "blockcache/volume/memory.h"
#include "blockcache/volume/origin_upstream.h"
#include "tests/chain/model_disk_cache.h"
#include "tests/support/changing_disk.h"
#include "tests/support/memory_disk.h"
#include "tests/support/simulated_time.h"

namespace splaygate::blockcache {
namespace {

using namespace std::chrono_literals;
using namespace test;

constexpr Extent kFirstPage{0, 4096};
constexpr uint64_t kExpiringDiskBytes = 2 * kMiB + 512;
constexpr uint64_t kSecondPartAt = kMiB + 8192;
const Consistency kTenSecondTtl{.kind = Consistency::Kind::kTtl, .ttl = 10s};
const Consistency kLongPoll{.kind = Consistency::Kind::kPoll, .ttl = 80s, .floor = 2s};

struct ExpiringVolume {
  explicit ExpiringVolume(const Consistency& consistency, const Usefulness& usefulness = {},
                          PolicyKind policy = kDefaultPolicy)
      : memory(scheduler, 256 * kKiB, policy) {
    origin.delay = [] { return 10ms; };
    cache.set_options({.usefulness = usefulness});
    standalone.upstream.set_consistency(consistency);
  }

  Task<> read_into(Extent range, Data& data) {
    SliceList out;
    const Status status = co_await cache.read(range, out);
    if (status == Status::kOk) data = data_of(out);
  }
  // It takes 100 ms.
  Data read(Extent range) {
    Data data;
    Gate reading(scheduler);
    reading.spawn(read_into(range, data));
    pass(100ms);
    return data;
  }
  bool hits(Extent range) {
    SliceList out;
    return cache.try_read(range, out);
  }
  void pass(Duration time) { run_clock(scheduler, scheduler.now() + time); }
  void change(Extent range, uint8_t value) { changes.change(origin.contents, range, value, scheduler.now()); }

  Scheduler scheduler;
  Memory memory;
  MemoryDisk origin{scheduler, kExpiringDiskBytes};
  ChangingDisk changes;
  StandaloneVolume standalone{
      scheduler,
      memory,
      {.device = origin, .parts = [] {
         return std::vector<Extent>{{0, kSecondPartAt}, Extent::between(kSecondPartAt, kExpiringDiskBytes)};
       }}};
  CachedVolume& cache = standalone.cached;
};

struct StalenessTrial {
  StalenessTrial(uint64_t seed, Consistency its_rule)
      : random(seed), rule(std::move(its_rule)), volume(rule) {
    volume.origin.delay = [this] {
      return Duration(random.below(random.percent(97) ? 5'000'000 : 1'500'000'000));
    };
    volume.origin.outcome = [this](Extent) { return random.percent(2) ? Status::kMediumError : Status::kOk; };
    if (random.percent(30)) volume.memory.cache.room_for_expiry().limit = random.below(8);
    disk_cache.restart(volume.scheduler);
    if (random.percent(30)) volume.memory.cache.set_disk_cache(volume.cache.id(), &disk_cache);
  }

  Extent some_range() {
    const Extent near = random.extent(32 * kKiB, 12 * kKiB);
    const std::array<uint64_t, 4> places{0, 240 * kKiB, kSecondPartAt - 16 * kKiB,
                                         kExpiringDiskBytes - 32 * kKiB};
    if (random.percent(3)) return random.extent(kExpiringDiskBytes, 300 * kKiB);
    return {places[random.below(4)] + near.offset, near.length};
  }

  Task<> read(Extent range) {
    const Time began = volume.scheduler.now();
    Data data;
    co_await volume.read_into(range, data);
    for (uint64_t at = 0; at < data.size(); at += 512) {
      const uint64_t offset = range.offset + at;
      const Duration age = volume.changes.age_of(volume.origin.contents, offset, data[at], began);
      const Duration bound =
          rule.part_ttls.empty() ? rule.ttl : rule.part_ttls[offset < kSecondPartAt ? 0 : 1];
      oldest = std::max(oldest, seconds_of(age) / seconds_of(bound));
    }
  }

  // After a freeze, a read may come before the timers do.
  void run() {
    for (int step = 0; step < 500; ++step) {
      if (random.percent(1)) volume.scheduler.advance(volume.scheduler.now() + 1ms * random.below(3000));
      gate.spawn(read(some_range()));
      if (random.percent(8)) volume.change(some_range(), static_cast<uint8_t>(random.below(3)));
      if (random.percent(5))
        volume.cache.prefetch(some_range(), std::make_shared<PrefetchHandle>(volume.scheduler, 0));
      if (random.percent(10)) volume.memory.cache.evict_one();
      volume.pass(1ms * random.below(60));
    }
  }

  Random random;
  Consistency rule;
  ModelDiskCache disk_cache{random};
  ExpiringVolume volume;
  double oldest = 0;  // as a share of the bound
  Gate gate{volume.scheduler};
};

TEST(Expiry, NoReadReturnsDataOlderThanItsTtl) {
  double oldest = 0;
  uint64_t checks = 0;
  for (uint64_t seed = 1; seed <= 60; ++seed) {
    Consistency rule{.kind = seed % 3 == 0 ? Consistency::Kind::kTtl : Consistency::Kind::kPoll, .ttl = 2s};
    if (seed % 2 == 0) rule.part_ttls = {seed % 4 == 0 ? 1s : 5s, 2s};
    StalenessTrial trial(seed, rule);
    trial.run();
    ASSERT_LE(trial.oldest, 1) << "seed " << seed;
    oldest = std::max(oldest, trial.oldest);
    checks += trial.volume.standalone.upstream.expiry().counts().checks;
  }
  EXPECT_GT(oldest, 0.9);
  EXPECT_GT(checks, 1000U);
}

TEST(Expiry, ACopyIsAHitUntilItsTimeAndIsNotServedAfterItWhileTheOriginIsAway) {
  for (Consistency rule : {kTenSecondTtl, kLongPoll}) {
    rule.ttl = 10s;
    ExpiringVolume volume(rule);
    volume.read(kFirstPage);
    volume.origin.delay = [] { return 1h; };
    volume.pass(9800ms);
    EXPECT_TRUE(volume.hits(kFirstPage));
    volume.pass(100ms);
    EXPECT_FALSE(volume.hits(kFirstPage));
    EXPECT_EQ(volume.standalone.upstream.expiry().counts().expired, 1U);
  }
}

TEST(Expiry, AfterAFreezeNoExpiredCopyIsAHitBeforeTheSweepHasRun) {
  ExpiringVolume volume(kTenSecondTtl);
  volume.read(kFirstPage);
  volume.scheduler.advance(volume.scheduler.now() + 10s);
  EXPECT_FALSE(volume.hits(kFirstPage));
}

TEST(Expiry, ChecksOfUnchangedDataGrowRarerByTheFormulaAndStartOverAfterAChange) {
  ExpiringVolume volume(kLongPoll);
  std::vector<double> times;
  volume.origin.delay = nullptr;
  volume.origin.outcome = [&](Extent) {
    times.push_back(seconds_of(volume.scheduler.now().time_since_epoch()));
    return Status::kOk;
  };
  volume.read(kFirstPage);
  volume.pass(400s);
  // The floor of 2 s, then half of the time so far, up to 7/8 of 80 s.
  const std::vector<double> expected{0,         2,          4,          6,          9,
                                     13.5,      20.25,      30.375,     45.5625,    68.34375,
                                     102.51563, 153.773438, 223.773438, 293.773438, 363.773438};
  ASSERT_EQ(times.size(), expected.size());
  for (size_t i = 0; i < times.size(); ++i) EXPECT_NEAR(times[i], expected[i], 0.001) << i;
  EXPECT_TRUE(volume.hits(kFirstPage));

  volume.change({512, 512}, 7);
  volume.pass(34s);
  EXPECT_EQ(volume.standalone.upstream.expiry().counts().changed, 1U);
  times.clear();
  EXPECT_EQ(volume.read(kFirstPage)[512], 7);
  volume.pass(3s);
  ASSERT_EQ(times.size(), 2U);
  EXPECT_NEAR(times[1] - times[0], 2, 0.001);
}

TEST(Expiry, ACheckFindsACopyOfAChangeThatWasUndone) {
  ExpiringVolume volume(kLongPoll);
  volume.read(kFirstPage);
  volume.memory.cache.evict_one();
  volume.change(kFirstPage, 1);
  EXPECT_EQ(volume.read(kFirstPage)[0], 1);
  volume.change(kFirstPage, 0);
  volume.pass(2s);
  EXPECT_EQ(volume.read(kFirstPage)[0], 0);
}

TEST(Expiry, ACheckDoesNotVouchForAReadThatIsStillOnItsWay) {
  ExpiringVolume volume({.kind = Consistency::Kind::kPoll, .ttl = 8s, .floor = 7s});
  volume.read(kFirstPage);
  volume.pass(900ms);
  const Extent slow{64 * kKiB, 4096};
  int waits = 0;
  volume.origin.delay = [&] { return ++waits == 2 ? 6500ms : 0ms; };
  Data late;
  Gate reading(volume.scheduler);
  reading.spawn(volume.read_into(slow, late));
  volume.pass(100ms);
  volume.change(slow, 1);
  volume.pass(8s);
  EXPECT_EQ(late[0], 0);
  EXPECT_EQ(volume.read(slow)[0], 1);
}

TEST(Expiry, DataThatSpansPartsLastsAsLongAsTheShortest) {
  ExpiringVolume volume({.kind = Consistency::Kind::kTtl, .part_ttls = {60s, 5s}});
  const Extent in_second{2 * kMiB - 4096, 4096};
  for (const Extent range : {kFirstPage, Extent{kSecondPartAt - 16 * kKiB, 20 * kKiB}, in_second})
    volume.read(range);
  const Extent first_half{kSecondPartAt - 16 * kKiB, 4096};
  volume.pass(4s);
  EXPECT_TRUE(volume.hits(first_half) && volume.hits(in_second));
  volume.pass(1s);
  EXPECT_FALSE(volume.hits(first_half) || volume.hits(in_second));
  EXPECT_TRUE(volume.hits(kFirstPage));
}

TEST(Expiry, WithoutRoomRegionsGrowLongerAndStillExpire) {
  ExpiringVolume volume(kTenSecondTtl);
  Cache::Room& room = volume.memory.cache.room_for_expiry();
  room.limit = 4;
  for (uint64_t at = 0; at < 2 * kMiB; at += 256 * kKiB) volume.read({at, 4096});
  EXPECT_EQ(room.used, 4U);
  EXPECT_TRUE(volume.hits({7 * 256 * kKiB, 4096}));
  volume.pass(10s);
  EXPECT_EQ(volume.memory.cache.usage().used_bytes, 0U);
  EXPECT_EQ(room.used, 0U);
}

// With s = 0.25 ms / 20 ms, M = 1 / (1/64 + 1/reads) passes 3 at the fourth read.
TEST(Usefulness, AnExpiredCopyIsFetchedAgainOnlyIfItWasReadOftenUnderAnyPolicy) {
  for (const PolicyKind policy : {PolicyKind::kIlru, PolicyKind::kLru, PolicyKind::kS3Fifo}) {
    ExpiringVolume volume(kTenSecondTtl, {}, policy);
    const Extent cold{8192, 4096};
    for (int i = 0; i < 4; ++i) volume.read(kFirstPage);
    for (int i = 0; i < 3; ++i) volume.read(cold);
    volume.change(kFirstPage, 9);
    volume.pass(10s);
    EXPECT_EQ(volume.origin.reads, (std::vector<Extent>{kFirstPage, cold, kFirstPage}));
    EXPECT_FALSE(volume.hits(cold));
    EXPECT_EQ(volume.read(kFirstPage)[0], 9);
    volume.pass(1h);
    EXPECT_EQ(volume.origin.reads.size(), 3U);
    EXPECT_EQ(volume.cache.refresher().counts().refreshed_bytes, 4096U);
    EXPECT_EQ(volume.cache.refresher().counts().dropped_bytes, 8192U);
    EXPECT_EQ(volume.memory.cache.prefetch_ledger(volume.cache.id()).counts().prefetched_bytes, 0U);
  }
}

TEST(Usefulness, NothingIsFetchedAgainFromANearOriginOrWhenThatIsOff) {
  for (const bool near : {true, false}) {
    ExpiringVolume volume(kTenSecondTtl, {.refresh = near});
    if (near) volume.origin.delay = [] { return 100us; };
    for (int i = 0; i < 20; ++i) volume.read(kFirstPage);
    volume.pass(20s);
    EXPECT_EQ(volume.origin.reads.size(), 1U);
  }
}

// M = 4 - R falls to 3 after an hour.
TEST(Usefulness, ChecksEndForWhatIsEvictedOrIdleAndGoOnForWhatIsRead) {
  ExpiringVolume volume(kLongPoll, {.local_cost = 0.25});
  const Extent idle{kMiB, 4096};
  volume.read({512 * kKiB, 4096});
  volume.memory.cache.evict_one();
  volume.read(idle);
  volume.read(kFirstPage);
  for (int minute = 1; minute <= 80; ++minute) {
    volume.pass(1min);
    ASSERT_TRUE(volume.hits(kFirstPage));
    if (minute < 60) {
      ASSERT_EQ(volume.standalone.upstream.expiry().counts().unused, 1U);
    }
  }
  EXPECT_FALSE(volume.hits(idle));
  EXPECT_EQ(volume.standalone.upstream.expiry().counts().tracked, 1U);
}

}  // namespace
}  // namespace splaygate::blockcache
