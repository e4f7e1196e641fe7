#include "tests/journal/bench.h"

namespace splaygate::test {
namespace {

using Operation = SimulatedDevice::Operation;

Task<> write_at_random(Bench& bench, uint64_t blocks, const bool& go_on, uint64_t& acknowledged) {
  while (go_on) {
    const Status status = co_await bench.stage().change(Bench::block_write(bench.random.below(blocks), 1));
    EXPECT_EQ(status, Status::kOk);
    if (status != Status::kOk) break;
    ++acknowledged;
    co_await bench.scheduler.sleep(1us);
  }
}

Task<> write_in_turn(Bench& bench, uint64_t& written) {
  for (;; ++written) {
    const Status status = co_await bench.stage().change(Bench::block_write(written, written + 1, false));
    if (status != Status::kOk) break;
  }
}

// Writes until one fails, and yields how many did not.
uint64_t fill_journal(Bench& bench, size_t volume = 0) {
  uint64_t block = 0;
  while (block < 1000 && bench.write(block, block + 1, true, volume) == Status::kOk) ++block;
  return block;
}

TEST(WriteBack, AFuaWriteCostsOneDurableWriteAndNothingElse) {
  Bench bench;
  bench.start();
  bench.medium->delay = [] { return 50us; };
  ASSERT_EQ(bench.write(0, 1), Status::kOk);
  const uint64_t writes = bench.medium->writes;
  const uint64_t syncs = bench.medium->syncs;
  const Time start = bench.scheduler.now();
  for (uint64_t block = 1; block <= 20; ++block) ASSERT_EQ(bench.write(block, 2), Status::kOk);
  EXPECT_EQ(bench.medium->writes - writes, 20U);
  EXPECT_EQ(bench.medium->syncs, syncs);
  EXPECT_EQ(bench.scheduler.now() - start, 20 * 100us);
}

TEST(WriteBack, ConcurrentWritesShareACommit) {
  Bench bench(8 * kMiB);
  bench.start();
  bench.write(0, 1);
  const uint64_t writes = bench.medium->writes;
  std::array<std::optional<Status>, 16> results;
  for (uint64_t i = 0; i < results.size(); ++i)
    bench.process->spawn(store_result(bench.stage().change(Bench::block_write(i, 2)), results[i]));
  bench.scheduler.run();
  EXPECT_EQ(results.back(), Status::kOk);
  EXPECT_EQ(bench.medium->writes - writes, 1U);
}

TEST(WriteBack, WritesOneAfterTheOtherTakeLittleMoreThanTheirSize) {
  Bench bench(8 * kMiB, 16 * kMiB);
  bench.volumes[1].enabled = false;
  bench.start();
  bench.fail_origin(Status::kUnreachable);
  bench.medium->delay = [] { return 100us; };
  uint64_t taken = 0;
  while (bench.write(2 * taken, taken + 1, false) == Status::kOk) ++taken;
  EXPECT_GT(taken * 4096, 8 * kMiB * 3 / 4);
  bench.cut_power();
  bench.start();
  for (uint64_t i = 0; i < taken; ++i) ASSERT_EQ(bench.read(2 * i), i + 1);
}

TEST(WriteBack, NoBlockWithASyncedRecordIsWrittenAgain) {
  for (uint64_t seed = 1; seed <= 40; ++seed) {
    Bench bench(8 * kMiB, 4 * kMiB, seed);
    bench.start();
    bench.fail_origin(Status::kUnreachable);
    bench.medium->delay = [&] { return Duration(1us) * bench.random.below(1000); };
    uint64_t written = 0;
    bench.process->spawn(write_in_turn(bench, written));
    bench.run_until([&] { return written > seed % 8; });
    const uint64_t flushed = written;
    ASSERT_EQ(bench.await(bench.stage().flush()), Status::kOk);
    bench.run_for(Duration(1us) * bench.random.below(1000));
    bench.cut_power();
    bench.start();
    for (uint64_t block = 0; block < flushed; ++block) ASSERT_EQ(bench.read(block), block + 1) << seed;
  }
}

TEST(WriteBack, AnUnflushedWriteIsSyncedAndDestagedSoonAnyway) {
  Bench bench;
  bench.start();
  bench.write(3, 7, false);
  bench.run_for(5ms);
  EXPECT_EQ(bench.stage().figures().dirty_bytes, 4096U);
  EXPECT_EQ(bench.stage().figures().oldest_age, 5ms);
  bench.run_for(25ms);
  EXPECT_EQ(bench.at_origin(3), 7U);
  EXPECT_EQ(bench.stage().figures().destaged_bytes, 4096U);
  bench.run_for(1s);
  EXPECT_EQ(bench.journal->used_bytes(), 0U);
}

TEST(WriteBack, TheLargestChangesPassThroughASmallJournal) {
  Bench bench(kMiB, 8 * kMiB);
  bench.start();
  ASSERT_EQ(bench.await(bench.stage().change(Bench::block_write(1, 5, true, 1024))), Status::kOk);
  EXPECT_EQ(bench.read(1), 5U);
  EXPECT_EQ(bench.read(1024), 5U);
  bench.drain();
  bench.run_for(1s);
  bench.origin().info.bytes = kGiB;
  bench.volumes[0].generation.reset();
  ASSERT_EQ(bench.await(bench.stage().change(WriteOp::discard({0, kMaxDiscardBytes}))), Status::kOk);
  EXPECT_EQ(bench.stage().figures().journal_bytes, 16 * kKiB);
  EXPECT_EQ(bench.read(1), 0U);
}

TEST(WriteBack, EveryCommandSeesDirtyData) {
  Bench bench;
  bench.start();
  bench.fail_origin(Status::kUnreachable);
  bench.write(2, 1);
  bench.await(bench.stage().change(WriteOp::discard({4 * 4096, 4096})));
  SliceList data;
  EXPECT_FALSE(bench.stage().try_read(Extent{4096, 8192}, data));
  EXPECT_TRUE(bench.stage().try_read(Extent{0, 8192}, data));

  Allocation run;
  bench.await(bench.stage().allocation({3 * 4096, kMiB}, run));
  EXPECT_TRUE(run.mapped && run.bytes == 4096);
  bench.await(bench.stage().allocation({4 * 4096, kMiB}, run));
  EXPECT_TRUE(!run.mapped && run.bytes == 4096);

  Comparison comparison{Bench::block_write(2, 0).data};
  WriteOp swap = Bench::block_write(2, 9);
  swap.condition = &comparison;
  EXPECT_EQ(bench.await(bench.stage().change(swap)), Status::kMiscompare);
  comparison.expected = Bench::block_write(2, 1).data;
  EXPECT_EQ(bench.await(bench.stage().change(swap)), Status::kOk);
  EXPECT_EQ(bench.read(2), 9U);

  EXPECT_EQ(bench.await(bench.stage().verify({0, 4 * kMiB})), Status::kOk);
  bench.medium->contents[bench.address_of(2, 9) + 100] ^= 1;
  EXPECT_EQ(bench.await(bench.stage().verify({0, 4 * kMiB})), Status::kMediumError);
}

TEST(WriteBack, AReadWhoseRecordIsFreedAndOverwrittenMeanwhileIsRight) {
  Bench bench;
  bench.start();
  bench.write(0, 1);
  bench.medium->delay = [] { return 2s; };
  SliceList data;
  std::optional<Status> status;
  bench.process->spawn(store_result(bench.stage().read(Extent{0, 4096}, data), status));
  bench.medium->delay = nullptr;
  bench.run_for(1s);
  bench.write(1, 2);
  bench.run_until([&] { return status.has_value(); });
  ASSERT_EQ(status, Status::kOk);
  EXPECT_EQ(stamp_in(flatten(data).bytes(), 0), 1U);
  EXPECT_EQ(bench.stage().problem(), "");
}

TEST(WriteBack, AReadWhoseRecordsMakeWayForACopyFails) {
  Bench bench;
  bench.start();
  bench.fail_origin(Status::kUnreachable);
  for (uint64_t block = 0; block < 3; ++block) bench.write(block, 7);
  bench.medium->delay = [] { return 100ms; };
  SliceList data;
  std::optional<Status> status;
  bench.process->spawn(store_result(bench.stage().read(Extent{8192, 4096}, data), status));
  bench.medium->delay = nullptr;
  bench.stage().set_standby(true);
  bench.run_for(50ms);
  ASSERT_TRUE(bench.await(bench.journal->retire(bench.stage().log(), bench.in(10ms))));
  bench.stage().log().start_copying_at(0);
  bench.fail_origin(Status::kOk);
  bench.run_for(1s);
  EXPECT_EQ(status, Status::kNotReady);
}

TEST(WriteBack, AFullJournalPushesBackAndLeavesRoomForAnotherVolume) {
  Bench bench;
  bench.start();
  bench.fail_origin(Status::kUnreachable);
  const uint64_t taken = fill_journal(bench);
  EXPECT_GT(taken, 50U);
  const Time start = bench.scheduler.now();
  EXPECT_EQ(bench.write(500, 1), Status::kUnreachable);
  EXPECT_EQ(bench.scheduler.now() - start, bench.timeout);
  EXPECT_TRUE(contains(bench.stage().problem(), "cannot be destaged"));
  EXPECT_EQ(fill_journal(bench, 1), 1000U);

  bench.fail_origin(Status::kOk);
  EXPECT_EQ(bench.write(500, 1), Status::kOk);
  EXPECT_EQ(bench.drain(), Status::kOk);
  EXPECT_EQ(bench.at_origin(taken - 1), taken);
  EXPECT_EQ(bench.stage().problem(), "");
}

TEST(WriteBack, MoreVolumesThanSegmentsTakeTurnsUpToTheTablesSize) {
  Bench bench;
  bench.start();
  std::deque<VolatileOrigin> origins;
  std::deque<WriteBack> stages;
  for (size_t i = 0; i <= journal::kMaxVolumes; ++i) {
    VolatileOrigin& origin = origins.emplace_back(bench.scheduler, 4096);
    WriteBack::Options options;
    options.volume = fmt::format("volume {}", i);
    options.apply = [&](std::vector<Epoch> epochs) {
      return apply_epochs(bench.scheduler, origin, std::move(epochs));
    };
    options.generation = [] { return 1; };
    WriteBack& stage = stages.emplace_back(*bench.journal, origin, std::move(options));
    EXPECT_EQ(bench.await(stage.change(Bench::block_write(0, i + 1))),
              i < journal::kMaxVolumes ? Status::kOk : Status::kUnreachable);
  }
  EXPECT_TRUE(contains(stages.back().problem(), "takes 256 volumes"));
  for (size_t i = 0; i < journal::kMaxVolumes; ++i) EXPECT_EQ(origins[i].sectors[0].front(), i + 1);
  EXPECT_EQ(journal::decode_table(bench.medium->contents).value().streams.size(), journal::kMaxVolumes);
  EXPECT_EQ(journal::claimed_volumes(bench.state)->size(), journal::kMaxVolumes);
}

TEST(WriteBack, AFullIndexPushesBackToo) {
  Bench bench(8 * kMiB);
  // Each of these records has a frame and a run to itself.
  bench.options.index_bytes = 60 * (journal::Records::kMostBytesPerRecord - journal::RangeMap::kBytesPerRun);
  bench.start();
  bench.fail_origin(Status::kUnreachable);
  EXPECT_EQ(fill_journal(bench), 40U);
  EXPECT_EQ(fill_journal(bench, 1), 1000U);
}

TEST(WriteBack, DataThatTheOriginRefusesIsKeptAndTriedSlowly) {
  Bench bench;
  bench.start();
  bench.fail_origin(Status::kNoSpace);
  bench.write(900, 4);
  bench.run_for(20s);
  EXPECT_LE(bench.volumes[0].calls, 5U);
  EXPECT_TRUE(contains(bench.stage().problem(), "no space left"));
  bench.fail_origin(Status::kOk);
  bench.origin().info.bytes = kMiB;
  bench.run_for(10s);
  EXPECT_TRUE(contains(bench.stage().problem(), "Give it its size back"));
  bench.origin().info.bytes = 4 * kMiB;
  EXPECT_EQ(bench.drain(), Status::kOk);
  EXPECT_EQ(bench.at_origin(900), 4U);
}

TEST(WriteBack, ADiscardPassesWhatAFullOriginRefusesWhereTheOrderAllows) {
  for (const DestageOrder order : {DestageOrder::kOrdered, DestageOrder::kMerged}) {
    for (const bool ends_epoch : {false, true}) {
      Bench bench(32 * kMiB, 16 * kMiB);
      bench.order = order;
      bench.origin().verdict = [full = true](const WriteOp& change) mutable {
        full = full && change.kind != WriteOp::Kind::kDiscard;
        return full ? Status::kNoSpace : Status::kOk;
      };
      bench.start();
      // More than a batch.
      for (uint64_t block = 0; block < 1280; block += 256)
        bench.await(bench.stage().change(Bench::block_write(block, 1, ends_epoch, 256)));
      bench.run_for(1s);
      bench.await(bench.stage().change(WriteOp::discard({8 * kMiB, kMiB})));
      EXPECT_EQ(bench.drain(),
                order == DestageOrder::kOrdered && ends_epoch ? Status::kUnreachable : Status::kOk);
    }
  }
}

TEST(WriteBack, WhatADiscardLeavesOfAUnitReadsAsZeroesIfTheOriginPromisesThat) {
  for (const bool promises : {false, true}) {
    Bench bench;
    bench.origin().info.discard_zeroes = promises;
    bench.origin().info.discard_granularity_sectors = 16;
    bench.start();
    bench.await(bench.stage().change(Bench::block_write(0, 1, true, 6)));
    EXPECT_EQ(bench.drain(), Status::kOk);
    bench.await(bench.stage().change(WriteOp::discard({4096, 16 * kKiB})));
    EXPECT_EQ(bench.drain(), Status::kOk);
    for (uint64_t block = 0; block < 6; ++block) {
      const bool is_zeroed = block == 2 || block == 3 || (promises && (block == 1 || block == 4));
      EXPECT_EQ(bench.read(block), is_zeroed ? 0U : 1U) << block;
    }
  }
}

TEST(WriteBack, AFailedSyncIsNeverMadeGoodAndWhatWasSyncedIsDestaged) {
  Bench bench;
  bench.start();
  bench.fail_origin(Status::kUnreachable);
  bench.write(0, 1);
  bench.write(0, 2);
  bench.write(1, 3, false);
  bench.medium->outcome = [](Operation operation, Extent) {
    return operation == Operation::kSync ? Status::kMediumError : Status::kOk;
  };
  EXPECT_EQ(bench.await(bench.stage().flush()), Status::kMediumError);
  bench.medium->outcome = [](Operation, Extent) { return Status::kOk; };
  EXPECT_EQ(bench.await(bench.stage().flush()), Status::kMediumError);
  EXPECT_EQ(bench.write(2, 4), Status::kMediumError);
  EXPECT_TRUE(contains(bench.stage().problem(), "has failed"));

  bench.fail_origin(Status::kOk);
  bench.run_for(5s);
  EXPECT_EQ(bench.at_origin(0), 2U);
  EXPECT_EQ(bench.at_origin(1), 0U);
  EXPECT_EQ(bench.await(bench.stage().salvager().salvage(bench.in(5s)))->records_given_up, 0U);
  EXPECT_EQ(bench.write(0, 5), Status::kMediumError);
  EXPECT_EQ(bench.await(bench.stage().salvager().discard(bench.in(5s)))->records_given_up, 1U);
  EXPECT_EQ(bench.write(0, 5), Status::kOk);
  EXPECT_EQ(bench.at_origin(0), 5U);
  EXPECT_TRUE(contains(bench.stage().problem(), "writes through"));

  // The medium still has the records.
  bench.kill();
  bench.start();
  EXPECT_EQ(bench.read(0), 5U);
}

TEST(WriteBack, AHangingMediumAcknowledgesNothingAndIsRiddenOut) {
  Bench bench;
  bench.start();
  bench.fail_origin(Status::kUnreachable);
  bench.write(0, 1);
  bench.medium->delay = [] { return 30s; };
  EXPECT_EQ(bench.write(1, 2), Status::kUnreachable);
  EXPECT_EQ(bench.read(0), kGarbage);
  EXPECT_TRUE(contains(bench.stage().problem(), "has not answered"));
  bench.medium->delay = nullptr;
  bench.run_for(60s);
  EXPECT_EQ(bench.write(1, 3), Status::kOk);
  EXPECT_EQ(bench.read(0), 1U);
  EXPECT_EQ(bench.read(1), 3U);
}

TEST(WriteBack, NothingIsAcknowledgedBeforeTheStateFileListsTheVolume) {
  Bench bench;
  bench.start();
  bench.state.failing = true;
  EXPECT_EQ(bench.write(0, 1), Status::kUnreachable);
  EXPECT_TRUE(contains(bench.stage().problem(), "cannot be saved"));
  bench.state.failing = false;
  EXPECT_EQ(bench.write(0, 1), Status::kOk);
  EXPECT_EQ(*journal::claimed_volumes(bench.state), std::vector<std::string>{"a"});
}

TEST(WriteBack, DisablingConvergesUnderALoadThatOutrunsTheOrigin) {
  Bench bench(8 * kMiB, 64 * kKiB);
  bench.round_trip = 20ms;
  bench.start();
  bench.medium->delay = [] { return 50us; };
  bench.origin().delay = [] { return 50us; };
  bool go_on = true;
  uint64_t acknowledged = 0;
  bench.process->spawn(write_at_random(bench, 16, go_on, acknowledged));
  bench.run_for(50ms);
  const uint64_t before = acknowledged;
  EXPECT_EQ(bench.await(bench.stage().disable(bench.in(10s))), Status::kOk);
  EXPECT_GT(acknowledged - before, before / 2);
  EXPECT_TRUE(journal::claimed_volumes(bench.state)->empty());
  const uint64_t writes = bench.medium->writes;
  bench.run_for(10ms);
  EXPECT_EQ(bench.medium->writes, writes);
  bench.kill();
}

TEST(WriteBack, WritesThatWerePassedOnAreCoveredByTheNextFlushAndPrecedeTheFirstEpoch) {
  for (const bool flush : {true, false}) {
    Bench bench;
    bench.volumes[0].enabled = false;
    bench.start();
    bench.write(0, 1, false);
    bench.stage().enable();
    bench.write(1, 2);
    EXPECT_EQ(bench.at_origin(0), 0U);
    EXPECT_EQ(flush ? bench.await(bench.stage().flush()) : bench.drain(), Status::kOk);
    EXPECT_EQ(bench.at_origin(0), 1U);
  }
}

TEST(WriteBack, ALossOfWritesThatWerePassedOnIsReportedByTheNextFlush) {
  Bench bench;
  bench.volumes[0].enabled = false;
  bench.start();
  bench.write(0, 1, false);
  bench.origin().lose_cache(bench.random, true);
  bench.stage().enable();
  bench.write(1, 2);
  EXPECT_EQ(bench.drain(), Status::kOk);
  EXPECT_EQ(bench.await(bench.stage().flush()), Status::kWritesLost);
  EXPECT_EQ(bench.await(bench.stage().flush()), Status::kOk);
}

TEST(WriteBack, TheFirstFlushCoversAnEarlierProcessButDoesNotWaitOutAnOutage) {
  Bench bench;
  bench.volumes[0].enabled = false;
  bench.start();
  bench.write(0, 1, false);
  bench.kill();
  bench.volumes[0].enabled = true;
  bench.start();
  EXPECT_EQ(bench.await(bench.stage().flush()), Status::kOk);
  EXPECT_EQ(bench.at_origin(0), 1U);

  bench.origin(1).delay = [] { return 60s; };
  for (int i = 0; i < 3; ++i) EXPECT_EQ(bench.await(bench.stage(1).flush()), Status::kOk);
  EXPECT_EQ(bench.scheduler.now(), Time(1s));
}

TEST(WriteBack, NothingIsPassedOnWhileARestartCouldReplayOverIt) {
  Bench bench;
  bench.start();
  bench.write(0, 1);
  bench.state.failing = true;
  EXPECT_EQ(bench.await(bench.stage().disable(bench.in(3s))), Status::kUnreachable);
  bench.state.failing = false;
  EXPECT_EQ(bench.await(bench.stage().disable(bench.in(3s))), Status::kOk);
}

TEST(WriteBack, MergingSendsOnlyTheNewestDataAndJoinsNeighbours) {
  Bench bench;
  bench.order = DestageOrder::kMerged;
  bench.start();
  for (uint64_t i = 0; i < 40; ++i) bench.write(i % 8, i + 1);
  EXPECT_EQ(bench.drain(), Status::kOk);
  EXPECT_EQ(bench.origin().changes, 1U);
  EXPECT_EQ(bench.at_origin(7), 40U);
}

TEST(WriteBack, MergingKeepsARecordUntilTheOneThatOverwritesItIsSynced) {
  Bench bench;
  bench.order = DestageOrder::kMerged;
  bench.start();
  bench.write(0, 1);
  bench.run_for(5ms);
  bench.write(0, 2, false);
  bench.run_for(7ms);
  EXPECT_EQ(bench.at_origin(0), 1U);
}

TEST(WriteBack, StoppingDrainsIfItCanAndKeepsTheRestDurable) {
  Bench bench;
  bench.start();
  bench.fail_origin(Status::kUnreachable, 1);
  bench.write(0, 1, false, 0);
  bench.write(0, 2, false, 1);
  EXPECT_TRUE(bench.stop(1s));
  EXPECT_EQ(bench.at_origin(0, 0), 1U);
  EXPECT_EQ(*journal::claimed_volumes(bench.state), std::vector<std::string>{"b"});
  bench.cut_power();
  bench.fail_origin(Status::kOk, 1);
  bench.start();
  bench.run_for(50ms);
  EXPECT_EQ(bench.at_origin(0, 1), 2U);
}

TEST(WriteBack, ABacklogThatNoSingleCallCouldCarryInTimeStillDrains) {
  Bench bench(8 * kMiB, 64 * kMiB);
  bench.time_per_epoch = 200ms;
  bench.start();
  for (uint64_t block = 0; block < 300; ++block) ASSERT_EQ(bench.write(block, 1), Status::kOk);
  EXPECT_EQ(bench.drain(), Status::kOk);
  EXPECT_EQ(bench.at_origin(299), 1U);
}

TEST(WriteBack, RandomFuaWritesDestageAtThousandsASecondOverALongLink) {
  for (const DestageOrder order : {DestageOrder::kOrdered, DestageOrder::kMerged}) {
    Bench bench(8 * kMiB, 64 * kMiB);
    bench.order = order;
    bench.round_trip = 20ms;
    bench.time_per_epoch = 150us;
    bench.start();
    bench.medium->delay = [] { return 50us; };
    bool go_on = true;
    uint64_t acknowledged = 0;
    bench.process->spawn(write_at_random(bench, 16384, go_on, acknowledged));
    bench.run_for(500ms);
    const uint64_t per_second = 2 * bench.stage().figures().destaged_bytes / 4096;
    RecordProperty(order == DestageOrder::kOrdered ? "ordered" : "merged", static_cast<int>(per_second));
    EXPECT_GT(per_second, 2000U);
    bench.kill();
  }
}

}  // namespace
}  // namespace splaygate::test
