#include "blockcache/store/cache.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::blockcache {
namespace {

using namespace test;

// Room for 64 numbered blocks.
struct BlockDiskCache {
  static constexpr Extent block(uint64_t number) { return {number * kMaxBlockBytes, kMaxBlockBytes}; }

  explicit BlockDiskCache(PolicyKind policy = PolicyKind::kIlru) : cache(kMiB, policy) {}

  void read(uint64_t from, uint64_t to) {
    for (uint64_t number = from; number < to; ++number) {
      cache.fill(volume, block(number).offset, data);
      cache.touch(volume, block(number));
    }
  }
  void scan(uint64_t from, uint64_t to) {
    for (uint64_t number = from; number < to; ++number) {
      read(number, number + 1);
      cache.pass_over(volume, block(number));
    }
  }
  void prefetch(uint64_t from, uint64_t to, PredictorKind predictor = PredictorKind::kDls) {
    for (uint64_t number = from; number < to; ++number)
      cache.fill_prefetched(volume, block(number).offset, data, predictor);
  }
  uint64_t held(uint64_t from, uint64_t to) {
    uint64_t count = 0;
    for (uint64_t number = from; number < to; ++number)
      count += cache.find(volume, block(number)).extent.empty() ? 0U : 1U;
    return count;
  }
  const PrefetchLedger& ledger() const { return cache.prefetch_ledger(volume); }

  Cache cache;
  VolumeId volume = cache.add_volume();
  Data data = filled(kMaxBlockBytes, 1);
};

TEST(S3Fifo, KeepsWhatWasReadTwiceThroughAnyNumberOfSingleReads) {
  BlockDiskCache disk_cache(PolicyKind::kS3Fifo);
  disk_cache.read(0, 40);
  disk_cache.read(0, 20);
  disk_cache.read(100, 1000);
  EXPECT_EQ(disk_cache.held(0, 20), 20U);
  EXPECT_EQ(disk_cache.held(20, 40), 0U);
}

TEST(S3Fifo, KeepsWhatReturnsSoonAfterItsEviction) {
  BlockDiskCache disk_cache(PolicyKind::kS3Fifo);
  disk_cache.read(0, 74);
  ASSERT_EQ(disk_cache.held(0, 10), 0U);
  disk_cache.read(0, 10);
  disk_cache.read(100, 1000);
  EXPECT_GE(disk_cache.held(0, 10), 7U);
}

TEST(S3Fifo, GivesABlockOfTheMainQueueAnotherRoundForEachUse) {
  BlockDiskCache disk_cache(PolicyKind::kS3Fifo);
  for (uint64_t number = 0; number < 500; ++number) {
    disk_cache.read(number, number + 1);
    disk_cache.read(number, number + 1);
    if (number % 30 == 0) disk_cache.cache.touch(disk_cache.volume, BlockDiskCache::block(0));
  }
  EXPECT_EQ(disk_cache.held(0, 400), 1U);
  EXPECT_EQ(disk_cache.held(0, 1), 1U);
}

TEST(Scans, DisplaceBlocksUsedOnceFromUpToHalfTheArenaAndNoneUsedTwice) {
  BlockDiskCache disk_cache;
  disk_cache.read(0, 64);
  disk_cache.read(48, 64);
  disk_cache.scan(100, 1000);
  EXPECT_EQ(disk_cache.held(100, 1000), 32U);
  EXPECT_EQ(disk_cache.held(48, 64), 16U);
}

TEST(Scans, LeaveBlocksThatBecomeOrdinaryWhenReadAgain) {
  BlockDiskCache disk_cache;
  disk_cache.scan(0, 64);
  disk_cache.read(0, 8);
  disk_cache.scan(100, 1000);
  EXPECT_EQ(disk_cache.held(0, 8), 8U);
  EXPECT_EQ(disk_cache.held(8, 64), 0U);
}

TEST(Prefetched, DataCountsNoAccessUntilItIsRead) {
  BlockDiskCache disk_cache(PolicyKind::kS3Fifo);
  disk_cache.prefetch(0, 2);
  disk_cache.read(0, 2);
  disk_cache.read(1, 2);
  disk_cache.read(100, 200);
  EXPECT_EQ(disk_cache.held(0, 1), 0U);
  EXPECT_EQ(disk_cache.held(1, 2), 1U);
}

TEST(Prefetched, BytesAreCountedOnceByWhatBecomesOfThem) {
  BlockDiskCache disk_cache(PolicyKind::kLru);
  disk_cache.read(0, 1);
  disk_cache.prefetch(0, 8);
  disk_cache.read(1, 3);
  disk_cache.read(1, 3);
  disk_cache.cache.write(disk_cache.volume, BlockDiskCache::block(3).offset, disk_cache.data);
  disk_cache.read(100, 200);
  EXPECT_EQ(disk_cache.ledger().counts().prefetched_bytes, 7 * kMaxBlockBytes);
  EXPECT_EQ(disk_cache.ledger().counts().read_bytes, 2 * kMaxBlockBytes);
  EXPECT_EQ(disk_cache.ledger().counts().changed_unread_bytes, kMaxBlockBytes);
  EXPECT_EQ(disk_cache.ledger().counts().evicted_unread_bytes, 4 * kMaxBlockBytes);
}

TEST(Prefetched, DataThatGoesUnreadThrottlesOnlyItsVolumeAndOnlyUntilItIsRead) {
  BlockDiskCache disk_cache;
  disk_cache.prefetch(0, 40);
  EXPECT_TRUE(disk_cache.ledger().throttled());
  EXPECT_FALSE(disk_cache.cache.prefetch_ledger(disk_cache.cache.add_volume()).throttled());
  disk_cache.read(0, 10);
  PrefetchBudget& budget = disk_cache.cache.prefetch_budget(disk_cache.volume);
  budget.note_read(10 * kMaxBlockBytes, false);
  budget.update({}, 0);
  EXPECT_FALSE(disk_cache.ledger().throttled());
}

TEST(Prefetched, EachPredictorHasItsOwnCounts) {
  BlockDiskCache disk_cache;
  disk_cache.prefetch(0, 2, PredictorKind::kLayout);
  disk_cache.prefetch(2, 5, PredictorKind::kReadAhead);
  disk_cache.read(0, 1);
  disk_cache.read(100, 200);
  EXPECT_EQ(disk_cache.ledger().counts(PredictorKind::kLayout).read_bytes, kMaxBlockBytes);
  EXPECT_EQ(disk_cache.ledger().counts(PredictorKind::kLayout).wasted_bytes(), kMaxBlockBytes);
  EXPECT_EQ(disk_cache.ledger().counts(PredictorKind::kReadAhead).wasted_bytes(), 3 * kMaxBlockBytes);
}

TEST(Prefetched, UnreadDataStaysWhileThereIsFreeSpaceAndThenGoesBeforeOlderData) {
  for (const PolicyKind policy : {PolicyKind::kIlru, PolicyKind::kLru, PolicyKind::kS3Fifo}) {
    BlockDiskCache disk_cache(policy);
    disk_cache.read(0, 8);
    disk_cache.prefetch(100, 116);
    disk_cache.read(200, 240);
    EXPECT_EQ(disk_cache.held(100, 116), 16U);
    disk_cache.read(300, 316);
    EXPECT_EQ(disk_cache.held(100, 116), 0U);
    EXPECT_EQ(disk_cache.held(0, 8), 8U);
  }
}

TEST(Prefetched, UnreadDataGetsItsChanceInAFullCacheAndTakesAQuarterAtMostFromDataInRepeatedUse) {
  BlockDiskCache disk_cache;
  for (int pass = 0; pass < 2; ++pass) disk_cache.read(0, 64);
  EXPECT_EQ(disk_cache.cache.displacement(), 0);
  disk_cache.prefetch(100, 116);
  EXPECT_EQ(disk_cache.held(100, 116), 16U);
  EXPECT_GT(disk_cache.cache.displacement(), 0.3);
  disk_cache.prefetch(116, 1000);
  EXPECT_GE(disk_cache.held(0, 64), 47U);
  EXPECT_LT(disk_cache.cache.displacement(), 0.01);
}

// Applies one random operation to both caches, and checks the bytes that the first returns.
void exercise_twins(Random& random, std::array<Cache, 2>& caches, Data& disk) {
  const VolumeId volume{};
  const Extent range = random.extent(disk.size(), random.percent(50) ? 4 * kKiB : 40 * kKiB);
  const uint64_t operation = random.below(9);
  const auto predictor = static_cast<PredictorKind>(random.below(kPredictorNames.size() + 1));
  if (operation == 0) overwrite(disk, range.offset, random.bytes(range.length));
  const Bytes data = part_of(disk, range);
  for (Cache& cache : caches) {
    SliceList out;
    switch (operation) {
      case 0: cache.write(volume, range.offset, data); break;
      case 1: cache.fill(volume, range.offset, data); break;
      case 2: cache.fill_prefetched(volume, range.offset, data, predictor); break;
      case 3: cache.fill_spare(volume, range.offset, data, ClientId{1}); break;
      case 4: cache.hand_over(volume, range, ClientId{1}); break;
      case 5: cache.adopt(volume, range); break;
      case 6: cache.pass_over(volume, range); break;
      case 7: cache.drop(volume, range.first(4 * kKiB)); break;
      default:
        if (cache.read(volume, range, out) && &cache == caches.data()) {
          EXPECT_TRUE(same(data_of(out), data));
        }
    }
  }
}

TEST(Retention, UnderEveryPolicyDataAndLedgerStayRightAndACacheWithoutContentsChoosesAlike) {
  for (const PolicyKind policy : {PolicyKind::kIlru, PolicyKind::kLru, PolicyKind::kS3Fifo}) {
    Random random(1);
    Data disk = random.bytes(kMiB);
    std::array<Cache, 2> caches{Cache(256 * kKiB, policy), Cache(256 * kKiB, policy, Cache::Contents::kNone)};
    for (Cache& cache : caches) cache.add_volume();
    for (int step = 0; step < 10000 && !HasFailure(); ++step) {
      exercise_twins(random, caches, disk);
      const Space::List& blocks = caches[0].space().blocks();
      const Space::List& twins = caches[1].space().blocks();
      EXPECT_TRUE(std::equal(blocks.begin(), blocks.end(), twins.begin(), twins.end(),
                             [](const Block& a, const Block& b) { return a.extent() == b.extent(); }));
      const PrefetchLedger::Counts& counts = caches[0].prefetch_ledger({}).counts();
      uint64_t known = counts.read_bytes + counts.evicted_unread_bytes + counts.changed_unread_bytes;
      for (const Block& block : blocks) known += block.prefetched ? block.extent().length : 0;
      EXPECT_EQ(known, counts.prefetched_bytes) << "step " << step;
    }
    EXPECT_GT(caches[0].usage().evictions, 1000U);
  }
}

}  // namespace
}  // namespace splaygate::blockcache
