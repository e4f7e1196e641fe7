#include "tests/support/text.h"
#include "tests/tier/rig.h"

namespace splaygate::test {
namespace {

// It starts with 1 MiB that a crash would restore.
class TierFault : public testing::Test, public TierRig {
 protected:
  TierFault() {
    started().fill(guarded(), {0, kMiB});
    pass(10s);
    before = medium.contents;
  }

  // Even if the medium comes back with none of the later writes.
  void expect_off_for_good() {
    EXPECT_TRUE(tier->problem());
    put(guarded(), {0, 4096});
    EXPECT_EQ(tier->usage().held_bytes, 0);
    EXPECT_EQ(occurrences(log.text, "Only memory"), 1) << log.text;
    Remains left = remains();
    left.medium = before;
    EXPECT_EQ(TierRig(std::move(left)).started().tier->usage().held_bytes, 0);
  }
  void fail(Operation failing) {
    medium.outcome = [failing](Operation operation, Extent /*range*/) {
      return operation == failing ? Status::kNoSpace : Status::kOk;
    };
  }
  bool hits() {
    SliceList out;
    return await(guarded().read({0, 4096}, out));
  }

  Data before;
};

TEST_F(TierFault, AFailedWriteTurnsTheTierOffAndChangesGoOn) {
  fail(Operation::kWrite);
  EXPECT_EQ(change({0, 4096}), Status::kOk);
  expect_off_for_good();
  EXPECT_TRUE(contains(log.text, "no space left"));
  EXPECT_TRUE(await(stop()));
}

TEST_F(TierFault, AFailedSyncTurnsTheTierOffAndNobodyWaitsForRoom) {
  fail(Operation::kSync);
  fill(guarded(), {kMiB, 7 * kMiB});
  expect_off_for_good();
}

TEST_F(TierFault, AFailedReadIsAMiss) {
  fail(Operation::kRead);
  EXPECT_FALSE(hits());
  expect_off_for_good();
}

TEST_F(TierFault, AChangeIsNotTriedWhileNeitherMediumNorGenerationCanBeWritten) {
  fail(Operation::kWrite);
  document.failing = true;
  EXPECT_EQ(change({0, 4096}), Status::kFailed);
  EXPECT_TRUE(state.guarded.history.empty());
  document.failing = false;
  EXPECT_EQ(change({0, 4096}), Status::kOk);
  expect_off_for_good();
}

TEST_F(TierFault, AHangingMediumHoldsUpOneChangeForFourSeconds) {
  medium.delay = [] { return 1h; };
  const Time start = scheduler.now();
  EXPECT_EQ(change({0, 4096}), Status::kOk);
  EXPECT_EQ(change({2 * kMiB, 4096}), Status::kOk);
  EXPECT_EQ(scheduler.now() - start, 4s);
  expect_off_for_good();
  EXPECT_FALSE(await(stop()));
  EXPECT_LE(scheduler.now() - start, 15s);
  pass(3h);
  EXPECT_TRUE(tier->idle());
}

TEST_F(TierFault, ASlowReadIsAMissAndOnlyAHangingOneTurnsTheTierOff) {
  medium.delay = [] { return 3s; };
  const Time start = scheduler.now();
  EXPECT_FALSE(hits());
  EXPECT_FALSE(hits());
  EXPECT_EQ(scheduler.now() - start, 2s);
  medium.delay = nullptr;
  pass(20s);
  EXPECT_TRUE(hits());

  medium.delay = [] { return 1h; };
  EXPECT_FALSE(hits());
  pass(20s);
  expect_off_for_good();
}

TEST_F(TierFault, AFailureAtAnyStepOfStartUpLeavesWorkingVolumesAndAnEmptyTier) {
  for (int failing = 0;; ++failing) {
    TierRig rig(remains());
    int step = 0;
    rig.medium.outcome = [&](Operation, Extent) {
      return step++ == failing ? Status::kMediumError : Status::kOk;
    };
    if (!rig.started().tier->problem()) {
      EXPECT_GT(failing, 5);
      break;
    }
    EXPECT_EQ(rig.change({0, 4096}), Status::kOk);
    EXPECT_EQ(rig.served(rig.guarded()), 0);
    EXPECT_EQ(TierRig(rig.stopped()).started().tier->usage().held_bytes, 0);
  }
}

TEST(TierStart, AMediumThatIsTooSmallOrAnUnwritableDocumentMeansNoTier) {
  TierRig small(Remains(64 * kKiB));
  TierRig unwritable;
  unwritable.document.failing = true;
  for (TierRig* rig : {&small, &unwritable}) {
    EXPECT_TRUE(rig->started().tier->problem());
    rig->put(rig->guarded(), {0, 4096});
    EXPECT_EQ(rig->change({0, 4096}), Status::kOk);
    rig->stopped();
    EXPECT_EQ(rig->medium.writes, 0);
  }
}

std::string refusal_of(Remains remains) {
  TierRig rig(std::move(remains));
  if (rig.await(rig.start())) return "accepted";
  EXPECT_TRUE(rig.await(rig.stop()));
  EXPECT_EQ(rig.medium.writes, 0);
  EXPECT_EQ(rig.document.text, rig.state.document);
  return rig.refusal->reason;
}

TEST(TierStart, AMediumThatHoldsSomethingElseIsRefusedUntouched) {
  for (const uint64_t position : {uint64_t{0}, 64 * kKiB, 4 * kMiB - 1}) {
    Remains remains;
    remains.medium[position] = 1;
    EXPECT_TRUE(
        contains(refusal_of(std::move(remains)), "the medium holds something other than a disk tier"));
  }
}

TEST(TierStart, AFormerTierThatWasFormattedAsSomethingElseIsRefused) {
  const Remains former = TierRig().started().stopped();
  for (const auto& [position, signature] : {std::pair(1080U, "\x53\xef"), {0U, "XFSB"}, {510U, "\x55\xaa"}}) {
    Remains remains = former;
    overwrite(remains.medium, 0, Data(4096));
    overwrite(remains.medium, position, bytes_of(signature));
    EXPECT_TRUE(contains(refusal_of(std::move(remains)), "something other"));
  }
}

TEST(TierStart, ALaterFormatVersionIsRefused) {
  Remains remains;
  tier::encode(tier::Header{.version = 3}, 0, remains.medium);
  EXPECT_TRUE(contains(refusal_of(std::move(remains)), "format version 3"));
}

}  // namespace
}  // namespace splaygate::test
