#include "tests/tier/rig.h"

namespace splaygate::test {
namespace {

// It starts with 3 MiB that a crash would restore.
class TierGuard : public testing::Test, public TierRig {
 protected:
  TierGuard() {
    started().fill(guarded(), {0, 3 * kMiB});
    pass(10s);
  }

  uint64_t restored() {
    TierRig next(after_power_cut(random));
    next.origin.flush_status = Status::kUnreachable;
    return next.started().served(next.guarded());
  }

  Random random{1};
};

TEST_F(TierGuard, ACrashLosesOnlyTheRegionsOfRecentChanges) {
  EXPECT_EQ(restored(), 3 * kMiB);
  for (int i = 0; i < 20; ++i) {
    EXPECT_EQ(change({kMiB, 4096}), Status::kOk);
    put(guarded(), {kMiB, 4096});
    pass(500ms);
  }
  EXPECT_EQ(restored(), 2 * kMiB);
  pass(4s);
  EXPECT_EQ(restored(), 3 * kMiB);
}

TEST_F(TierGuard, WhatIsDroppedAndSecuredIsNotRestoredHoweverSlowTheMediumIs) {
  medium.delay = [] { return 1s; };
  guarded().drop(kWholeVolume);
  pass(1ms);
  EXPECT_TRUE(await(guard->secure_drops(kWholeVolume)));
  EXPECT_EQ(restored(), 0U);
}

TEST_F(TierGuard, OnlyARegionsFirstChangeWaitsForTheMedium) {
  medium.delay = [] { return 1ms; };
  const Time start = scheduler.now();
  for (uint64_t i = 0; i < 100; ++i) change({i * 4096, 4096});
  EXPECT_EQ(scheduler.now() - start, 2ms);
}

TEST_F(TierGuard, DropsARangeBeforeAndAfterItsChange) {
  origin.delay = [] { return 1s; };
  std::optional<Status> status;
  Gate gate(scheduler);
  gate.spawn(store_result(guard->change(WriteOp::zero({0, 4096})), status));
  pass(500ms);
  EXPECT_TRUE(guarded().find({0, 4096}).empty());
  put(guarded(), {0, 4096});
  pass(1s);
  EXPECT_TRUE(guarded().find({0, 4096}).empty());
}

TEST_F(TierGuard, AChangedRangeIsNotRestoredUntilAFlushSucceeds) {
  origin.flush_status = Status::kUnreachable;
  change({0, 4096});
  put(guarded(), {0, 4096});
  pass(20s);
  EXPECT_EQ(restored(), 2 * kMiB);
  origin.flush_status = Status::kOk;
  pass(3s);
  EXPECT_EQ(restored(), 3 * kMiB);
}

TEST_F(TierGuard, ANewDiskCacheDistrustsWhatAnEarlierRunLeftUnflushed) {
  change({0, 4096});
  Remains left = remains();
  left.document.reset();
  TierRig next(std::move(left));
  next.origin.flush_status = Status::kUnreachable;
  next.started().put(next.guarded(), {0, 4096});
  next.pass(10s);
  TierRig last(next.remains());
  last.origin.flush_status = Status::kUnreachable;
  EXPECT_EQ(last.started().served(last.guarded()), 0);
}

TEST_F(TierGuard, AStaleRangeIsDroppedAndAtOnceNotRestorable) {
  origin.report_stale({0, 4096});
  EXPECT_TRUE(guarded().find({0, 4096}).empty());
  pass(1ms);
  EXPECT_EQ(restored(), 2 * kMiB);
}

TEST_F(TierGuard, WhatAShrunkenDiskLostIsAtOnceNotRestorable) {
  origin.info.bytes = kMiB;
  guarded().use_disk(origin.info);
  origin.flush_status = Status::kUnreachable;
  pass(1ms);
  EXPECT_EQ(restored(), 0);
}

TEST_F(TierGuard, IntentsForRegionsOfAnotherSizeLetNoChangeThrough) {
  change({0, 4096});
  medium.delay = [] { return 1s; };
  guarded().use_disk({.bytes = kMiB, .identity = {8}});
  origin.info.bytes = kTiB;
  guarded().use_disk(origin.info);
  change({2 * kMiB, 4096});
  EXPECT_EQ(restored(), 0);
}

TEST_F(TierGuard, ALossThatItsOwnFlushLearnsOfFailsTheNextFlush) {
  change({0, 4096});
  origin.flush_status = Status::kWritesLost;
  origin.delay = [] { return 1s; };
  pass(2500ms);
  origin.flush_status = Status::kOk;
  origin.delay = nullptr;
  EXPECT_EQ(await(guard->flush()), Status::kWritesLost);
  EXPECT_EQ(await(guard->flush()), Status::kOk);
}

TEST_F(TierGuard, AChangeAfterTheTierHasClosedRaisesTheGeneration) {
  stopped();
  EXPECT_EQ(change({0, 4096}), Status::kOk);
  EXPECT_EQ(restored(), 0);
}

}  // namespace
}  // namespace splaygate::test
