#include "blockcache/volume/front_stages.h"

#include "blockcache/volume/origin_upstream.h"
#include "blockcache/volume/write_mode.h"
#include "tests/chain/model_disk_cache.h"
#include "tests/support/history.h"
#include "tests/support/memory_disk.h"
#include "tests/support/random.h"
#include "tests/support/simulated_time.h"

namespace splaygate::blockcache {
namespace {

using namespace std::chrono_literals;
using namespace test;

constexpr uint64_t k64 = 64 * kKiB;

struct StagedVolume {
  explicit StagedVolume(WriteMode mode = WriteMode::kWriteThrough, uint32_t sector_bytes = 512,
                        PrefetchMode prefetch = PrefetchMode::kOff)
      : origin(scheduler, kMiB, sector_bytes),
        standalone(scheduler, memory, {origin}, {CacheMode::of(mode), 1s}),
        volume(memory, cache, cache, {prefetch}, [] { return Duration(); }) {
    origin.delay = [] { return 10ms; };
  }

  Task<> read_into(Extent range, Data& data) {
    SliceList out;
    const Status status = co_await volume.device().read(range, out);
    if (status == Status::kOk) data = data_of(out);
  }
  Data read(Extent range) {
    Data data;
    gate.spawn(read_into(range, data));
    run_clock(scheduler);
    return data;
  }
  Task<Status> writing(Extent range, uint8_t value) {
    return volume.device().change(WriteOp::write(range.offset, Slice::copy_of(filled(range.length, value))));
  }
  bool cached(Extent range) {
    SliceList out;
    return volume.device().try_read(range, out);
  }

  Scheduler scheduler;
  Memory memory{scheduler, 256 * kKiB, PolicyKind::kIlru};
  MemoryDisk origin;
  StandaloneVolume standalone;
  CachedVolume& cache = standalone.cached;
  FrontStages volume;
  Gate gate{scheduler};
};

TEST(Volume, MissesOnOneRangeShareAFetchAndAPartialHitFetchesTheRest) {
  StagedVolume staged;
  std::array<Data, 2> results;
  staged.gate.spawn(staged.read_into({0, k64}, results[0]));
  staged.gate.spawn(staged.read_into({4096, 4096}, results[1]));
  run_clock(staged.scheduler);
  EXPECT_EQ(results[1].size(), 4096U);
  EXPECT_EQ(staged.read({0, 2 * k64}).size(), 2 * k64);
  EXPECT_EQ(staged.origin.reads, (std::vector<Extent>{{0, k64}, {k64, k64}}));
}

TEST(Volume, ALongMissIsStoredInStepsAndNoneFollowsAWriteThatCameBetween) {
  StagedVolume staged(WriteMode::kWriteAround);
  Data long_read;
  staged.gate.spawn(staged.read_into({0, 6 * k64}, long_read));
  const auto run_all_but_the_steps = [&] {
    for (Scheduler& clock = staged.scheduler; clock.next_deadline() != kNever; clock.run_ready())
      clock.advance(clock.next_deadline());
  };
  run_all_but_the_steps();
  EXPECT_FALSE(staged.cached({0, 4096}));
  staged.scheduler.run_one_idle();
  EXPECT_TRUE(staged.cached({0, 4096}));
  EXPECT_FALSE(staged.cached({2 * k64, 4096}));

  const Extent written{3 * k64, 4096};
  std::optional<Status> status;
  staged.gate.spawn(store_result(staged.writing(written, 7), status));
  run_all_but_the_steps();
  ASSERT_EQ(status, Status::kOk);
  run_clock(staged.scheduler);
  EXPECT_EQ(long_read.size(), 6 * k64);
  EXPECT_EQ(staged.read(written), filled(written.length, 7));
}

TEST(Volume, EachModeCachesWhatItShould) {
  for (const auto& [mode, keeps_writes, keeps_reads] : {std::tuple{WriteMode::kWriteThrough, true, true},
                                                        {WriteMode::kWriteAround, false, true},
                                                        {WriteMode::kPassThrough, false, false}}) {
    StagedVolume staged(mode);
    staged.read({0, k64});
    EXPECT_EQ(staged.cached({0, k64}), keeps_reads);
    EXPECT_EQ(finish(staged.scheduler, staged.writing({0, 4096}, 7)), Status::kOk);
    EXPECT_EQ(staged.cached({0, 4096}), keeps_writes);
    EXPECT_EQ(staged.cached({4096, 4096}), keeps_reads);
    EXPECT_EQ(staged.read({0, 4096}), filled(4096, 7));
  }
}

TEST(Volume, AWriteThatAChangeToPassThroughCrossesIsNotCached) {
  StagedVolume staged;
  std::optional<Status> written;
  staged.gate.spawn(store_result(staged.writing({0, 4096}, 7), written));
  staged.cache.set_options({CacheMode::of(WriteMode::kPassThrough)});
  run_clock(staged.scheduler);
  EXPECT_EQ(written, Status::kOk);
  EXPECT_EQ(staged.memory.cache.usage().blocks, 0U);
}

TEST(Volume, AConditionIsCheckedAgainstMemoryIfThatHasTheRangeAndElseAgainstTheOrigin) {
  StagedVolume staged;
  const auto swap = [&](uint8_t expected, uint8_t value) {
    Comparison condition{Slice::copy_of(filled(2048, expected))};
    WriteOp change = WriteOp::write(0, Slice::copy_of(filled(2048, value)));
    change.condition = &condition;
    return finish(staged.scheduler, staged.volume.device().change(change));
  };
  EXPECT_EQ(swap(9, 1), Status::kMiscompare);
  EXPECT_EQ(swap(0, 1), Status::kOk);
  EXPECT_EQ(swap(0, 2), Status::kMiscompare);
  EXPECT_EQ(swap(1, 2), Status::kOk);
  EXPECT_EQ(staged.origin.reads.size(), 2U);
  EXPECT_EQ(staged.origin.contents[0], 2);
}

// Takes a second to think of the range 64 KiB further on, and of one outside the disk.
class SlowPredictor final : public Predictor {
 public:
  SlowPredictor(Scheduler& scheduler, PrefetchSink& sink)
      : scheduler_(scheduler), sink_(sink), gate_(scheduler) {}

  bool observe(const ObservedRead& read) override {
    if (read.outcome == Outcome::kMiss) gate_.spawn(think(read.extent));
    return false;
  }

 private:
  Task<> think(Extent range) {
    co_await scheduler_.sleep(1s);
    sink_.submit({{kGiB, 4096}});
    sink_.submit({{range.offset + k64, range.length}});
  }

  Scheduler& scheduler_;
  PrefetchSink& sink_;
  Gate gate_;
};

TEST(Volume, APredictorMayAnswerLongAfterTheReadAndHoldsNothingUp) {
  StagedVolume staged;
  PrefetchStage stage(staged.memory, staged.volume.device(), staged.cache, {PrefetchMode::kOff});
  stage.add_predictor(std::make_unique<SlowPredictor>(staged.scheduler, stage));
  SliceList data;
  std::optional<Status> status;
  staged.gate.spawn(store_result(stage.read(Extent{0, 4096}, data), status));
  run_clock(staged.scheduler, Time(100ms));
  EXPECT_EQ(status, Status::kOk);
  EXPECT_FALSE(staged.cached({k64, 4096}));
  run_clock(staged.scheduler);
  EXPECT_TRUE(staged.cached({k64, 4096}));
  EXPECT_EQ(staged.origin.read_classes, (std::vector{IoClass::kDemand, IoClass::kPrefetch}));
}

TEST(Volume, AFailedWriteDropsItsRange) {
  StagedVolume staged;
  staged.read({0, k64});
  staged.origin.outcome = [](Extent) { return Status::kUnreachable; };
  EXPECT_EQ(finish(staged.scheduler, staged.writing({0, 4096}, 7)), Status::kUnreachable);
  EXPECT_FALSE(staged.cached({0, 512}));
}

TEST(Volume, WhatTheOriginReportsStaleIsDroppedEvenFromAWriteInFlight) {
  StagedVolume staged;
  staged.read({0, k64});
  std::optional<Status> written;
  staged.gate.spawn(store_result(staged.writing({k64, 4096}, 7), written));
  staged.origin.report_stale(kWholeVolume);
  run_clock(staged.scheduler);
  EXPECT_EQ(written, Status::kOk);
  EXPECT_EQ(staged.memory.cache.usage().blocks, 0U);
}

TEST(Volume, ABadSectorFailsOnlyReadsThatAskForIt) {
  StagedVolume staged;
  staged.origin.outcome = [](Extent range) {
    return range.overlaps({512, 512}) ? Status::kMediumError : Status::kOk;
  };
  EXPECT_EQ(staged.read({0, 512}).size(), 512U);
  EXPECT_TRUE(staged.read({512, 512}).empty());
}

TEST(Volume, WritesThatQueueOnOneSectorDoNotAddUpTheirTimeouts) {
  StagedVolume staged;
  staged.origin.delay = [] { return 500ms; };
  std::array<std::optional<Status>, 5> results;
  for (auto& result : results) staged.gate.spawn(store_result(staged.writing({0, 512}, 1), result));
  run_clock(staged.scheduler, Time(2s));
  EXPECT_EQ(results.back(), Status::kUnreachable);
}

TEST(Volume, AReadSharesAPrefetchThatWasSentAndOutlivesOneThatWasCancelled) {
  StagedVolume staged;
  const auto sent = std::make_shared<PrefetchHandle>(staged.scheduler, 0);
  staged.cache.prefetch({0, k64}, sent);
  staged.scheduler.run();
  EXPECT_EQ(staged.read({4096, 4096}).size(), 4096U);

  const auto cancelled = std::make_shared<PrefetchHandle>(staged.scheduler, 0);
  staged.cache.prefetch({k64, k64}, cancelled);
  cancelled->cancel();
  EXPECT_EQ(staged.read({k64, 4096}).size(), 4096U);
  EXPECT_EQ(staged.origin.reads, (std::vector<Extent>{{0, k64}, {k64, 4096}}));
}

TEST(Volume, AScanMakesRoomFirstEvenIfItsBlocksAreStoredAfterTheirAnswers) {
  StagedVolume staged(WriteMode::kWriteThrough, 512, PrefetchMode::kDls);
  for (uint64_t at = 0; at < kMiB; at += 16 * kKiB) {
    SliceList out;
    EXPECT_EQ(finish(staged.scheduler, staged.volume.device().read(Extent{at, 16 * kKiB}, out)), Status::kOk);
  }
  EXPECT_EQ(staged.memory.cache.uses(staged.cache.id(), {kMiB - 512, 512}).at(0).reads, 0);
}

Task<> use_at_random(StagedVolume& staged, History& history, Random& random) {
  Device& device = staged.volume.device();
  for (int i = 0; i < 150; ++i) {
    const Extent range =
        random.extent(random.percent(70) ? 2 * k64 : kMiB, 40 * kKiB, history.sector_bytes());
    if (random.percent(10)) {
      staged.cache.prefetch(range, std::make_shared<PrefetchHandle>(staged.scheduler, 0));
    } else if (random.percent(70)) {
      SliceList out;
      const History::Moment began = history.begin_read();
      Status status = Status::kOk;
      if (!device.try_read(range, out)) status = co_await device.read(range, out);
      // As a send would, it holds on to the data for a while.
      co_await staged.scheduler.sleep(Duration(random.below(50)));
      EXPECT_TRUE(status != Status::kOk || size_of(out) == range.length);
      EXPECT_TRUE(history.check_read(began, range.offset, status == Status::kOk ? data_of(out) : Data()));
    } else {
      const bool discard = random.percent(20);
      const History::WriteId id = history.begin_write(range, discard);
      WriteOp change = discard ? WriteOp::discard(range)
                               : WriteOp::write(range.offset, Slice::copy_of(history.contents(id)));
      const Status status = co_await device.change(std::move(change));
      if (status == Status::kOk) history.end_write(id);
    }
  }
}

TEST(Volume, RacingReadsWritesAndDiscardsAgreeWithAModelAndTheOrigin) {
  for (uint64_t seed = 0; seed < 48; ++seed) {
    Random random(seed);
    const uint32_t sector_bytes = seed % 5 == 0 ? 4096 : 512;
    ModelDiskCache disk_cache(random);
    StagedVolume staged(static_cast<WriteMode>(seed % 3), sector_bytes, PrefetchMode::kAuto);
    const bool has_disk_cache = staged.cache.options().mode.keeps_reads && sector_bytes == 512 && seed >= 30;
    disk_cache.restart(staged.scheduler);
    if (has_disk_cache) staged.memory.cache.set_disk_cache(staged.cache.id(), &disk_cache);
    // Like the disk cache's, if there is one.
    const Duration unit = has_disk_cache ? 10us : 1ns;
    staged.origin.delay = [&] { return unit * random.below(random.percent(10) ? 1000 : 100); };
    staged.origin.outcome = [&](Extent) { return random.percent(2) ? Status::kUnreachable : Status::kOk; };
    History history(kMiB, sector_bytes);
    for (int user = 0; user < 6; ++user) staged.gate.spawn(use_at_random(staged, history, random));
    run_clock(staged.scheduler);

    EXPECT_TRUE(staged.gate.empty());
    EXPECT_EQ(disk_cache.counts().hits > 20, has_disk_cache);
    staged.origin.outcome = [](Extent) { return Status::kOk; };
    EXPECT_TRUE(same(staged.read({0, kMiB}), staged.origin.contents));
    ASSERT_FALSE(HasFailure()) << "seed " << seed;
  }
}

}  // namespace
}  // namespace splaygate::blockcache
