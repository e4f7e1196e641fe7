#include "tests/support/text.h"
#include "tests/tier/rig.h"

namespace splaygate::test {
namespace {

// After a clean stop with 1 MiB of each volume.
Remains warm_tier() {
  TierRig rig;
  rig.started().fill(rig.guarded(), {0, kMiB});
  rig.fill(rig.marked(), {0, kMiB});
  rig.set_validity();
  return rig.stopped();
}

uint64_t served_in_all(Remains remains) {
  TierRig rig(std::move(remains));
  rig.started();
  return rig.served(rig.guarded()) + rig.served(rig.marked());
}

TEST(TierRestart, ACleanStopKeepsEverythingAndStartUpReadsOnlyMetadata) {
  TierRig rig(Remains(16 * kMiB));
  rig.medium.delay = [] { return 1ms; };
  rig.started().change({0, 2 * kMiB});
  rig.fill(rig.guarded(), {0, 8 * kMiB});
  rig.fill(rig.marked(), {512, 6 * kMiB}, 6 * kKiB);
  rig.set_validity();

  TierRig next(rig.stopped());
  const uint64_t metadata_end = tier::Layout(16 * kMiB).segment_at(0);
  next.medium.outcome = [&](Operation /*operation*/, Extent range) {
    EXPECT_TRUE(range.end() <= metadata_end || range.offset == 16 * kMiB - 4096) << range;
    return Status::kOk;
  };
  next.started().medium.outcome = [](Operation, Extent) { return Status::kOk; };
  // The headers are read twice.
  EXPECT_EQ(next.medium.bytes_read, 212 * kKiB);
  EXPECT_EQ(next.served(next.guarded()), 8 * kMiB);
  EXPECT_EQ(next.served(next.marked()), 6 * kMiB);
  EXPECT_EQ(next.marked().restored_validity(), TierRig::token_after(0));
}

TEST(TierRestart, ACrashKeepsWhatWasPutASecondBefore) {
  Random random(1);
  TierRig rig;
  rig.started().fill(rig.marked(), {0, 600 * kKiB});
  rig.pass(1s);
  rig.put(rig.guarded(), {0, 512});
  for (uint64_t i = 0; i < 10; ++i) {
    rig.change_marked({i * 4096, 512});
    rig.set_validity();
    rig.pass(100ms);
  }
  TierRig next(rig.after_power_cut(random));
  EXPECT_EQ(next.started().served(next.guarded()), 512);
  EXPECT_EQ(next.served(next.marked()), 560 * kKiB);
}

TEST(TierRestart, NewBlocksReplaceTheOldestOnes) {
  TierRig rig(warm_tier());
  rig.started().fill(rig.marked(), {2 * kMiB, 2 * kMiB});
  EXPECT_EQ(rig.guarded().find(kWholeVolume), (Extent{512 * kKiB, 512 * kKiB}));
  EXPECT_EQ(rig.served(rig.marked()), 3 * kMiB);
}

TEST(TierRestart, NothingIsServedBeforeTheDiskIsKnown) {
  TierRig rig(warm_tier());
  rig.tier.emplace(rig.scheduler, rig.log, rig.medium, rig.document, 99);
  EXPECT_FALSE(rig.await(rig.tier->open(rig.volumes)));
  SliceList out;
  EXPECT_TRUE(rig.guarded().find(kWholeVolume).empty());
  EXPECT_FALSE(rig.await(rig.guarded().read({0, 512}, out)));
  rig.guarded().use_disk(rig.origin.info);
  EXPECT_EQ(rig.served(rig.guarded()), kMiB);
}

TEST(TierRestart, ItLearnsItsDisksTargetAndLunAndThenKeepsToThem) {
  Remains remains = warm_tier();
  for (const auto& [target_lun, held] :
       {std::pair<TargetLun, uint64_t>{5, kMiB}, {0, kMiB}, {5, kMiB}, {6, 0}}) {
    TierRig rig(std::move(remains));
    rig.origin.info.target_lun = target_lun;
    EXPECT_EQ(rig.started().guarded().counts().held_bytes, held) << target_lun;
    remains = rig.stopped();
  }
}

TEST(TierRestart, ADiskThatHasGrownMustNotShrinkEither) {
  Remains remains = warm_tier();
  for (const auto& [bytes, held] : {std::pair{2 * kTiB, kMiB}, {2 * kTiB, kMiB}, {kTiB, 0}}) {
    TierRig rig(std::move(remains));
    rig.origin.info.bytes = bytes;
    EXPECT_EQ(rig.started().guarded().counts().held_bytes, held) << bytes;
    remains = rig.stopped();
  }
}

TEST(TierRestart, AnOlderCopyRestoresNothingWheneverItWasMadeOrPutBack) {
  for (const bool made_while_running : {false, true}) {
    for (const bool put_back_while_running : {false, true}) {
      TierRig rig(warm_tier());
      Data older = rig.medium.contents;
      rig.started().pass(10s);
      if (made_while_running) older = rig.medium.contents;
      rig.change({0, 4096});
      rig.pass(10s);
      if (put_back_while_running) rig.medium.contents = older;
      rig.change({4 * kMiB, 4096});
      rig.pass(10s);
      EXPECT_EQ(rig.tier->problem().has_value(), put_back_while_running);

      Remains left = rig.remains();
      if (!put_back_while_running) left.medium = older;
      EXPECT_EQ(served_in_all(std::move(left)), 0);
    }
  }
}

TEST(TierRestart, BlocksOfAnotherOrASmallerDiskAreDropped) {
  const auto held_with = [](const std::function<void(DiskInfo&)>& alter) {
    TierRig rig(warm_tier());
    alter(rig.origin.info);
    const uint64_t held = rig.started().guarded().counts().held_bytes;
    TierRig with_the_old_disk(rig.stopped());
    EXPECT_EQ(with_the_old_disk.started().guarded().counts().held_bytes, 0);
    return held;
  };
  EXPECT_EQ(held_with([](DiskInfo& disk) { disk.identity = {8}; }), 0);
  EXPECT_EQ(held_with([](DiskInfo& disk) { disk.sector_bytes = 4096; }), 0);
  EXPECT_EQ(held_with([](DiskInfo& disk) { disk.bytes = 64 * kKiB; }), 0);
  EXPECT_EQ(held_with([](DiskInfo& disk) { disk.bytes = kTiB; }), kMiB);
}

TEST(TierRestart, AVolumeThatIsNotListedIsForgottenBeforeOpenEnds) {
  for (uint64_t seed = 0; seed < 4; ++seed) {
    Random random(seed);
    TierRig rig(warm_tier());
    rig.volumes = {{"marked", false}};
    TierRig next(rig.started().after_power_cut(random));
    EXPECT_EQ(next.started().served(next.guarded()), 0);
    EXPECT_EQ(next.served(next.marked()), kMiB);
  }
}

TEST(TierRestart, ADiskCacheThatGainsOrLosesItsGuardStartsEmpty) {
  TierRig rig(warm_tier());
  rig.volumes = {{"guarded", false}, {"marked", true}};
  EXPECT_EQ(rig.started().tier->usage().held_bytes, 0);
}

TEST(TierRestart, ADiskCacheWithNeitherGuardNorMarkStartsEmpty) {
  TierRig rig;
  rig.started().fill(rig.marked(), {0, kMiB});
  EXPECT_EQ(served_in_all(rig.stopped()), 0);
}

TEST(TierRestart, AMarkIsNotSavedWhileTheMediumStillListsAnEvictedBlock) {
  TierRig rig(Remains(2 * kMiB));
  rig.started().set_validity();
  rig.fill(rig.marked(), {0, 3 * tier::kSegmentBytes});
  rig.pass(5s);
  // The write that empties the first segment's summary is slow.
  rig.medium.delay = [] { return 3s; };
  rig.put(rig.marked(), {4 * kMiB, 4096});
  rig.pass(1ms);
  rig.medium.delay = nullptr;
  rig.change_marked({0, 4096});
  rig.set_validity();
  rig.pass(2s);
  EXPECT_EQ(served_in_all(rig.remains()), 3 * tier::kSegmentBytes - 4096);
}

TEST(TierRestart, WhatAKilledRunLeftUnsyncedIsSyncedBeforeItIsReliedOn) {
  const Remains before = warm_tier();
  TierRig killed(before);
  killed.started().change_marked({0, 4096});
  killed.pass(1s);

  // The same contents, with the summary that lacks the block not synced.
  Remains left = killed.remains();
  const auto summaries = tier::Pages::allocate(7 * tier::kPageBytes);
  const Extent table{tier::Layout(4 * kMiB).summary_at(0), summaries.bytes.size()};
  std::copy_n(&left.medium[table.offset], table.length, summaries.bytes.begin());
  overwrite(left.medium, table.offset, part_of(before.medium, table));
  TierRig rig(std::move(left));
  rig.await(rig.medium.write(table.offset, summaries.bytes, false));

  rig.started().set_validity();
  rig.pass(2s);
  Random random(1);
  for (int i = 0; i < 6; ++i) EXPECT_EQ(served_in_all(rig.after_power_cut(random)), 2 * kMiB - 4096);
}

TEST(TierRestart, ASummaryThatReadsBadlyOnceCannotBringBackABlockLater) {
  Remains remains = warm_tier();
  const uint64_t flaky = tier::Layout(4 * kMiB).summary_at(0) + 20;
  remains.medium[flaky] ^= 1;
  TierRig rig(std::move(remains));
  rig.started().medium.contents[flaky] ^= 1;
  rig.change({0, 4096});
  EXPECT_EQ(served_in_all(rig.stopped()), 2 * kMiB - tier::kEntriesPerSector * 4096);
}

TEST(TierRestart, ATierThatWasAwayComesBackEmpty) {
  Remains remains = warm_tier();
  EXPECT_EQ(served_in_all(remains), 2 * kMiB);

  TierRig without(remains);
  EXPECT_TRUE(without.await(tier::raise_generation(without.document)));
  TierRig back(without.remains());
  EXPECT_EQ(back.started().tier->usage().held_bytes, 0);
  EXPECT_TRUE(contains(back.log.text, "volumes may have been written without it"));

  Remains blank = remains;
  blank.medium = Data(4 * kMiB);
  TierRig with_another(std::move(blank));
  remains.document = with_another.started().document.text;
  EXPECT_EQ(served_in_all(remains), 0);
}

TEST(TierRestart, RaisingTheGenerationSavesNothingIfThereNeverWasATier) {
  TierRig rig;
  EXPECT_TRUE(rig.await(tier::raise_generation(rig.document)));
  EXPECT_FALSE(rig.document.text);
  rig.document.text = "damaged";
  rig.document.failing = true;
  EXPECT_FALSE(rig.await(tier::raise_generation(rig.document)));
}

TEST(TierRestart, AMissingOrDamagedDocumentOrANewSizeStartsEmpty) {
  const Remains warm = warm_tier();
  const auto expect_empty = [&](const std::string& reason, const std::function<void(Remains&)>& alter) {
    Remains remains = warm;
    alter(remains);
    TierRig rig(std::move(remains));
    EXPECT_EQ(rig.started().tier->usage().held_bytes, 0);
    EXPECT_TRUE(contains(rig.log.text, reason));
    rig.put(rig.guarded(), {0, 4096});
    EXPECT_EQ(served_in_all(rig.stopped()), 4096);
  };
  expect_empty("missing", [](Remains& remains) { remains.document.reset(); });
  expect_empty("damaged", [](Remains& remains) { remains.document->pop_back(); });
  expect_empty("size", [](Remains& remains) { remains.medium.resize(5 * kMiB); });
  expect_empty("size", [](Remains& remains) { remains.medium.resize(4 * kMiB - 4096); });
}

TEST(TierRestart, ADestroyedHeaderIsRepairedFromItsCopies) {
  Random random(1);
  Remains remains = warm_tier();
  for (const uint64_t position : tier::Layout(4 * kMiB).headers()) {
    overwrite(remains.medium, position, random.bytes(4096));
    TierRig rig(std::move(remains));
    EXPECT_EQ(rig.started().tier->usage().held_bytes, 2 * kMiB);
    remains = rig.stopped();
  }
  overwrite(remains.medium, 0, random.bytes(3 * kMiB));
  EXPECT_EQ(served_in_all(remains), 0);
}

}  // namespace
}  // namespace splaygate::test
