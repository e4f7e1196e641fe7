#include <cstring>
#include <fstream>

#include "tests/journal/bench.h"

namespace splaygate::test {
namespace {

// Blocks 0 to `count` - 1 get the stamps 1 to `count`, and stay dirty.
void start_with_dirty_blocks(Bench& bench, uint64_t count) {
  bench.start();
  bench.fail_origin(Status::kUnreachable);
  for (uint64_t block = 0; block < count; ++block) ASSERT_EQ(bench.write(block, block + 1), Status::kOk);
}

void restart_with_origin(Bench& bench) {
  bench.kill();
  bench.fail_origin(Status::kOk);
  bench.start();
}

testing::AssertionResult is_offline(Bench& bench, const std::string& why) {
  SliceList data;
  if (bench.stage().disk() != nullptr || bench.stage().try_read(Extent{kMiB, 512}, data) ||
      bench.read(200) != kGarbage || bench.write(200, 1) != Status::kNotReady) {
    return testing::AssertionFailure() << "the volume is online";
  }
  const uint64_t changes = bench.origin().changes;
  bench.run_for(10s);
  if (bench.origin().changes != changes) return testing::AssertionFailure() << "it is destaged";
  return contains(bench.stage().problem(), why);
}

TEST(Recovery, DirtyDataIsServedAtOnceAndDestagedOnceADeadProcessCanNoLongerWrite) {
  Bench bench;
  start_with_dirty_blocks(bench, 5);
  restart_with_origin(bench);
  EXPECT_EQ(bench.read(4), 5U);
  EXPECT_EQ(bench.journal->dirty_volumes(), std::vector<std::string>{"a"});
  bench.run_for(1990ms);
  EXPECT_EQ(bench.origin().changes, 0U);
  bench.run_for(50ms);
  EXPECT_EQ(bench.at_origin(4), 5U);
}

// The first two batches are too much for one, so a replay of both would cut the second between its two writes
// to block 0.
TEST(Recovery, AReplayThatCutsItsBatchesElsewhereDoesNotTakeAnOrderedOriginBack) {
  Bench bench(16 * kMiB);
  bench.start();
  uint64_t sector = 1000;
  const auto discard_sectors = [&](int count) {
    for (int i = 0; i < count; ++i)
      bench.await(bench.stage().change(WriteOp::discard({sector++ * 512, 512})));
  };
  discard_sectors(200);
  bench.drain();
  bench.write(0, 1, false);
  discard_sectors(900);
  bench.write(0, 2);
  bench.write(1, 3);
  ASSERT_TRUE(bench.run_until([&] { return bench.at_origin(1) == 3; }));
  bench.origin().on_change = [&] { EXPECT_EQ(bench.origin().sectors[0].back(), 2U); };
  restart_with_origin(bench);
  EXPECT_EQ(bench.drain(), Status::kOk);
}

TEST(Recovery, AStageThatStartsDisabledDrainsFirst) {
  Bench bench;
  start_with_dirty_blocks(bench, 5);
  bench.volumes[0].enabled = false;
  restart_with_origin(bench);
  EXPECT_EQ(bench.write(4, 9), Status::kOk);
  bench.run_for(1s);
  EXPECT_TRUE(bench.stage().passes_on());
  EXPECT_EQ(bench.at_origin(3), 4U);
  EXPECT_EQ(bench.at_origin(4), 9U);
}

// The later records are intact, and lie both in the torn one's segment and in segments of their own.
TEST(Recovery, ATornTailIsCutOffAndNeverComesBack) {
  for (uint64_t refill = 0; refill < 8; ++refill) {
    Bench bench;
    start_with_dirty_blocks(bench, 2);
    for (uint64_t block = 2; block < 9; ++block) bench.write(block, 50, false);
    bench.kill();
    bench.medium->contents[bench.address_of(2, 50) + 1000] ^= 1;
    bench.start();
    for (uint64_t block = 0; block < refill; ++block) bench.write(100 + block, 60);
    restart_with_origin(bench);
    EXPECT_EQ(bench.read(1), 2U);
    for (uint64_t block = 2; block < 9; ++block) EXPECT_EQ(bench.read(block), 0U) << refill;
    for (uint64_t block = 0; block < refill; ++block) EXPECT_EQ(bench.read(100 + block), 60U);
  }
}

TEST(Recovery, DamageToAnySyncedRecordKeepsTheVolumeOfflineUntilItIsSalvaged) {
  constexpr uint64_t kBlocks = 6;
  for (uint64_t damaged = 0; damaged < 2 * kBlocks; ++damaged) {
    SCOPED_TRACE(damaged);
    const uint64_t block = damaged / 2;
    Bench bench;
    start_with_dirty_blocks(bench, kBlocks);
    // Only the seal can vouch for the last record.
    if (block == kBlocks - 1) bench.run_for(300ms);
    bench.write(0, 77, true, 1);
    bench.kill();
    bench.medium->contents[bench.address_of(block, block + 1) - 30 + damaged % 2 * 100] ^= 1;
    for (int start = 0; start < 2; ++start) {
      restart_with_origin(bench);
      EXPECT_TRUE(is_offline(bench, "splayctl volume salvage"));
    }
    EXPECT_EQ(bench.read(0, 1), 77U);

    const Result<journal::Loss> loss = bench.await(bench.stage().salvager().salvage(bench.in(10s)));
    ASSERT_TRUE(loss) << loss.reason();
    EXPECT_EQ(loss->salvaged_bytes, block * 4096);
    EXPECT_EQ(loss->records_given_up, 0U);
    if (damaged % 4 < 2) restart_with_origin(bench);
    EXPECT_TRUE(is_offline(bench, "--discard"));
    EXPECT_GE(bench.await(bench.stage().salvager().discard(bench.in(10s)))->records_given_up,
              std::max<uint64_t>(1, kBlocks - 1 - block));
    EXPECT_EQ(bench.write(50, 9), Status::kOk);
    restart_with_origin(bench);
    for (uint64_t i = 0; i < kBlocks; ++i) EXPECT_EQ(bench.read(i), i < block ? i + 1 : 0);
    EXPECT_EQ(bench.read(50), 9U);
  }
}

TEST(Recovery, LaterRecordsShowDamageThatTheSealDoesNotCover) {
  for (const uint64_t block : {0U, 1U, 2U}) {
    Bench bench;
    start_with_dirty_blocks(bench, 4);
    bench.kill();
    bench.medium->contents[bench.address_of(block, block + 1) - 30] ^= 1;
    restart_with_origin(bench);
    EXPECT_TRUE(is_offline(bench, "damaged")) << block;
  }
}

TEST(Recovery, LaterRecordsShowDamageAlsoFromTheMiddleOfABlock) {
  Bench bench;
  start_with_dirty_blocks(bench, 1);
  bench.medium->delay = [] { return 1ms; };
  // The sync of the first few ends while the others are being written.
  uint64_t block = 1;
  for (const uint64_t syncs = bench.medium->syncs; bench.medium->syncs == syncs; ++block)
    bench.write(block, block + 1, false);
  for (const uint64_t end = block + 2; block < end; ++block) bench.write(block, block + 1, false);
  bench.kill();
  bench.medium->contents[bench.address_of(2, 3)] ^= 1;
  restart_with_origin(bench);
  EXPECT_TRUE(is_offline(bench, "damaged"));
}

TEST(Recovery, DamageFoundWhileDestagingIsTreatedAlike) {
  Bench bench;
  start_with_dirty_blocks(bench, 4);
  bench.medium->contents[bench.address_of(2, 3)] ^= 1;
  bench.fail_origin(Status::kOk);
  bench.run_for(1s);
  EXPECT_TRUE(is_offline(bench, "record 2"));
  EXPECT_TRUE(
      contains(bench.await(bench.stage().salvager().salvage(bench.in(10s)))->summary, "destaged 8 KiB"));
  EXPECT_TRUE(contains(bench.await(bench.stage().salvager().discard(bench.in(10s)))->summary,
                       "gave up the last 2 records or more, with 8 KiB between bytes 8192 and 16384"));
  EXPECT_EQ(bench.read(1), 2U);
  EXPECT_EQ(bench.read(3), 0U);
}

TEST(Recovery, ABlockThatCannotBeReadIsDamageUntilItCan) {
  Bench bench;
  start_with_dirty_blocks(bench, 3);
  const Extent bad{bench.address_of(2, 3), 1};
  bench.medium->outcome = [&](SimulatedDevice::Operation, Extent range) {
    return range.overlaps(bad) ? Status::kMediumError : Status::kOk;
  };
  restart_with_origin(bench);
  EXPECT_TRUE(is_offline(bench, "cannot be read"));
  for (uint64_t block = 0; block < 100; ++block) bench.write(block, 9, true, 1);
  bench.cut_power();
  bench.start();
  EXPECT_EQ(bench.read(2), 3U);
}

TEST(Recovery, OneDamagedCopyOfTheTableLosesNothingAndTwoAreRefused) {
  for (const uint64_t copy : {0U, 1U}) {
    Bench bench;
    start_with_dirty_blocks(bench, 3);
    bench.medium->contents[copy * journal::kTableCopyBytes + 19] ^= 2;
    restart_with_origin(bench);
    EXPECT_EQ(bench.read(2), 3U);
    bench.kill();
    bench.medium->contents[300] ^= 1;
    bench.medium->contents[journal::kTableCopyBytes + 300] ^= 1;
    EXPECT_EQ(bench.start(), Outcome::kDamaged);
    EXPECT_TRUE(is_offline(bench, "table is damaged"));
  }
}

TEST(Recovery, AMissingOrBlankJournalKeepsItsVolumesOfflineUntilItIsBack) {
  Bench bench;
  start_with_dirty_blocks(bench, 3);
  bench.kill();
  const Data ours = bench.medium->contents;
  bench.medium_present = false;
  EXPECT_EQ(bench.start(), Outcome::kNoMedium);
  EXPECT_TRUE(is_offline(bench, "--discard"));
  EXPECT_EQ(bench.write(0, 8, true, 1), Status::kOk);
  EXPECT_FALSE(bench.stop());

  bench.medium_present = true;
  bench.insert(Data(kMiB));
  for (const Outcome outcome : {Outcome::kFormatted, Outcome::kOpened}) {
    EXPECT_EQ(bench.start(), outcome);
    EXPECT_TRUE(is_offline(bench, "was blank"));
    bench.stop();
  }
  bench.insert(ours);
  bench.start();
  EXPECT_EQ(bench.read(2), 3U);
}

TEST(Recovery, WhatWasDiscardedStaysGoneWhenTheJournalTurnsUp) {
  Bench bench;
  start_with_dirty_blocks(bench, 3);
  bench.medium_present = false;
  restart_with_origin(bench);
  EXPECT_TRUE(
      contains(bench.await(bench.stage().salvager().discard(bench.in(1s)))->summary, "missing journal"));
  EXPECT_EQ(bench.write(0, 9), Status::kOk);
  bench.medium_present = true;
  restart_with_origin(bench);
  EXPECT_EQ(bench.read(0), 9U);
  EXPECT_EQ(bench.read(1), 0U);
}

TEST(Recovery, AJournalThatWasClosedEmptyCanBeReplaced) {
  Bench bench;
  bench.start();
  bench.write(0, 1);
  EXPECT_TRUE(bench.stop());
  bench.insert(Data(2 * kMiB));
  EXPECT_EQ(bench.start(), Outcome::kFormatted);
  EXPECT_EQ(bench.read(0), 1U);
}

TEST(Recovery, AnOlderCopyIsNeverReplayed) {
  for (const bool closed_empty : {false, true}) {
    Bench bench;
    start_with_dirty_blocks(bench, 3);
    const Data older = bench.medium->contents;
    bench.fail_origin(Status::kOk);
    bench.write(0, 9);
    bench.run_for(6s);
    if (closed_empty) bench.stop();
    bench.kill();
    bench.insert(older);
    // The copy's revision catches up as the other volume uses it.
    for (uint64_t start = 0; start < 4 && !closed_empty; ++start) {
      restart_with_origin(bench);
      bench.write(start, 1, true, 1);
      EXPECT_TRUE(is_offline(bench, "older copy"));
    }
    restart_with_origin(bench);
    EXPECT_FALSE(bench.await(bench.stage().salvager().salvage(bench.in(10s))));
    EXPECT_EQ(bench.stage().disk() != nullptr, closed_empty);
    EXPECT_TRUE(bench.await(bench.stage().salvager().discard(bench.in(10s))));
    EXPECT_EQ(bench.read(0), 9U);
  }
}

TEST(Recovery, AnotherNodesJournalIsLeftAloneUnlessThereIsNoStateFile) {
  Bench other;
  other.options.nonce = 100;
  start_with_dirty_blocks(other, 5);
  Bench bench;
  start_with_dirty_blocks(bench, 1);
  bench.kill();
  bench.insert(other.medium->contents);
  EXPECT_EQ(bench.start(), Outcome::kNotOurs);
  EXPECT_TRUE(is_offline(bench, "not the one"));
  bench.stop();
  EXPECT_EQ(bench.medium->writes, 0U);

  bench.state.text.reset();
  EXPECT_EQ(bench.start(), Outcome::kOpened);
  EXPECT_EQ(bench.read(4), 5U);
  EXPECT_EQ(*journal::claimed_volumes(bench.state), std::vector<std::string>{"a"});
}

TEST(Recovery, ADamagedStateFileKeepsAllVolumesOffline) {
  Bench bench;
  start_with_dirty_blocks(bench, 1);
  bench.kill();
  bench.state.text->resize(bench.state.text->find("volume"));
  EXPECT_FALSE(journal::claimed_volumes(bench.state));
  EXPECT_EQ(bench.start(), Outcome::kStateUnreadable);
  EXPECT_TRUE(is_offline(bench, "the document is damaged"));
  EXPECT_FALSE(bench.await(bench.stage().salvager().discard(bench.in(1s))));
}

TEST(Recovery, AMediumThatHoldsSomethingElseOrALaterVersionIsNotTouched) {
  for (const uint64_t at : {uint64_t{1080}, 4 * kMiB - 1}) {
    Bench bench(4 * kMiB);
    bench.medium->contents[at] = 1;
    EXPECT_EQ(bench.start(), Outcome::kHoldsSomethingElse);
    bench.write(0, 1);
    bench.stop();
    EXPECT_EQ(bench.medium->writes, 0U);
  }
  Bench bench;
  bench.start();
  bench.stop();
  bench.medium->contents[19] = 3;
  bench.medium->contents[23] = 0xfc;
  bench.cut_power();
  EXPECT_EQ(bench.start(), Outcome::kLaterVersion);
  bench.stop();
  EXPECT_EQ(bench.medium->writes, 0U);
}

TEST(Recovery, AChangeOfSizeLosesNothingSilently) {
  Bench bench(2 * kMiB);
  const auto restart_with_size = [&](uint64_t bytes) {
    bench.kill();
    Data contents = bench.medium->contents;
    contents.resize(bytes);
    bench.insert(std::move(contents));
    bench.start();
  };
  start_with_dirty_blocks(bench, 120);
  restart_with_size(4 * kMiB);
  EXPECT_EQ(bench.read(119), 120U);
  restart_with_size(kMiB);
  EXPECT_TRUE(is_offline(bench, "damaged"));
  EXPECT_TRUE(bench.await(bench.stage().salvager().discard(bench.in(10s))));
  restart_with_size(4 * kMiB);
  EXPECT_GT(bench.journal->capacity_bytes(), 3 * kMiB);
}

TEST(Recovery, RecordsGoToNoOtherDiskAndNoOtherGeneration) {
  Bench bench;
  start_with_dirty_blocks(bench, 3);
  bench.origin().info.identity = {2};
  restart_with_origin(bench);
  EXPECT_TRUE(is_offline(bench, "another disk"));
  EXPECT_EQ(occurrences(bench.log.text, "volume a is offline"), 1U);
  EXPECT_FALSE(bench.await(bench.stage().salvager().salvage(bench.in(10s))));
  bench.origin().info.identity = {1};
  bench.origin().info.sector_bytes = 4096;
  EXPECT_TRUE(is_offline(bench, "sectors of 512 bytes"));
  EXPECT_TRUE(bench.await(bench.stage().binding().rebind(bench.in(10s))));
  bench.origin().info.sector_bytes = 512;
  bench.volumes[0].generation = 2;
  EXPECT_TRUE(is_offline(bench, "generation 1"));

  bench.volumes[0].generation.reset();
  EXPECT_EQ(bench.read(2), 3U);
  bench.run_for(10s);
  bench.origin().ready = false;
  bench.volumes[0].generation = 1;
  bench.run_for(10s);
  EXPECT_EQ(bench.origin().changes, 0U);
  bench.origin().ready = true;
  EXPECT_EQ(bench.drain(), Status::kOk);

  // With nothing dirty the volume follows.
  bench.volumes[0].generation = 2;
  EXPECT_EQ(bench.write(0, 9), Status::kOk);
  EXPECT_EQ(bench.drain(), Status::kOk);
}

TEST(Recovery, RecordsGoToAnotherTargetOrASmallerDiskOnlyOnTheOperatorsWord) {
  Bench bench;
  start_with_dirty_blocks(bench, 3);
  // The row learns both.
  DiskInfo& disk = bench.origin().info;
  disk.target_lun = 5;
  disk.bytes = 8 * kMiB;
  bench.run_for(5s);
  bench.kill();
  disk.target_lun = 6;
  bench.start();
  EXPECT_TRUE(is_offline(bench, "another target or LUN"));
  disk.target_lun = 5;
  disk.bytes = 8 * kKiB;
  EXPECT_TRUE(bench.await(bench.stage().binding().rebind(bench.in(10s))));
  disk.bytes = 4 * kMiB;
  EXPECT_TRUE(is_offline(bench, "is for a disk of 8 MiB"));

  disk.target_lun = 6;
  EXPECT_FALSE(bench.await(bench.stage().binding().rebind(bench.in(10s))));
  restart_with_origin(bench);
  EXPECT_EQ(bench.drain(), Status::kOk);
  EXPECT_EQ(bench.at_origin(2), 3U);
}

TEST(Recovery, AStateFileFromBeforeTheLastDrainCostsNoDirtyData) {
  Bench bench;
  bench.start();
  bench.write(0, 1);
  const std::optional<std::string> older = bench.state.text;
  bench.stop();
  start_with_dirty_blocks(bench, 3);
  bench.kill();
  bench.state.text = older;
  for (int start = 0; start < 2; ++start) {
    bench.kill();
    bench.start();
    EXPECT_EQ(bench.read(2), 3U);
  }
}

// The samples are the used part of a medium of 1 MiB, and its state file, after a kill.
TEST(Recovery, TheStoredSampleOfFormatOneIsReplayed) {
  const auto contents_of = [](const std::string& name) {
    std::ostringstream text;
    text << std::ifstream(SPLAYGATE_SOURCE_DIR "/tests/samples/" + name, std::ios::binary).rdbuf();
    return text.str();
  };
  const std::string blocks = contents_of("journal-v1.blocks");
  Bench bench;
  // Each block that is not blank, after its address in 8 bytes, the lowest first.
  for (size_t at = 0; at < blocks.size(); at += 8 + 4096) {
    uint64_t address = 0;
    std::memcpy(&address, &blocks[at], 8);
    overwrite(bench.medium->contents, address, bytes_of(blocks).subspan(at + 8, 4096));
  }
  bench.state.text = contents_of("journal-v1.state");
  bench.origin().sectors[16] = {99};
  ASSERT_EQ(bench.start(), Outcome::kOpened);
  EXPECT_TRUE(bench.stop());
  EXPECT_EQ(bench.at_origin(0), 2U);
  EXPECT_EQ(bench.at_origin(1), 1U);
  EXPECT_EQ(bench.at_origin(2), 0U);
  EXPECT_EQ(bench.at_origin(5, 1), 3U);
}

}  // namespace
}  // namespace splaygate::test
