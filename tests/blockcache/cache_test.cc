#include "blockcache/store/cache.h"

#include "blockcache/volume/read_plan.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::blockcache {
namespace {

using namespace test;

constexpr uint64_t k16 = 16 * kKiB;

// Room for four of the largest blocks.
struct SmallCache {
  explicit SmallCache(PolicyKind policy = PolicyKind::kIlru) : cache(4 * k16, policy) {}

  void fill(Extent range) { cache.fill(volume, range.offset, filled(range.length, 1)); }
  bool read(Extent range) {
    SliceList out;
    return cache.read(volume, range, out);
  }
  bool holds(Extent range) { return !cache.find(volume, range).extent.empty(); }
  std::vector<Extent> plan(Extent range, const std::vector<Extent>& under_way = {}) {
    return plan_fetches(survey(cache, volume, range), under_way, kMiB);
  }

  Cache cache;
  VolumeId volume = cache.add_volume();
};

bool often_read_block_survives_newer_ones(PolicyKind policy, uint64_t read_stride) {
  SmallCache small(policy);
  small.fill({0, k16});
  for (uint64_t i = 0; i < 8; ++i) EXPECT_TRUE(small.read({i * read_stride, 2 * kKiB}));
  for (uint64_t i = 1; i <= 4; ++i) small.fill({i * k16, k16});
  return small.holds({0, k16});
}

TEST(Cache, IlruKeepsAnOftenReadBlockThatLruEvicts) {
  EXPECT_TRUE(often_read_block_survives_newer_ones(PolicyKind::kIlru, 0));
  EXPECT_FALSE(often_read_block_survives_newer_ones(PolicyKind::kLru, 0));
}

TEST(Cache, OneSequentialPassOverABlockCountsOnce) {
  EXPECT_FALSE(often_read_block_survives_newer_ones(PolicyKind::kIlru, 2 * kKiB));
}

TEST(Cache, AnOverwrittenPinnedBlockKeepsItsBytesAndItsSpaceUntilThePinGoes) {
  SmallCache small;
  small.fill({0, k16});
  Cache::Piece pinned = small.cache.find(small.volume, {0, k16});
  small.cache.write(small.volume, 0, filled(k16, 2));
  EXPECT_TRUE(same(pinned.data.bytes(), filled(k16, 1)));
  EXPECT_TRUE(same(small.cache.find(small.volume, {0, k16}).data.bytes(), filled(k16, 2)));
  EXPECT_EQ(small.cache.usage().used_bytes, 2 * k16);
  pinned = {};
  EXPECT_EQ(small.cache.usage().used_bytes, k16);
}

TEST(Cache, StoresNothingWhileEverythingIsPinned) {
  SmallCache small;
  small.fill({0, 4 * k16});
  SliceList pins;
  ASSERT_TRUE(small.cache.read(small.volume, {0, 4 * k16}, pins));
  small.fill({kMiB, k16});
  EXPECT_FALSE(small.holds({kMiB, k16}));
  EXPECT_TRUE(same(data_of(pins), filled(4 * k16, 1)));
}

TEST(Cache, CutsBlocksAtWholeSectorsOfTheirVolume) {
  Cache cache(kMiB, PolicyKind::kIlru);
  const VolumeId small_sectors = cache.add_volume();
  const VolumeId large_sectors = cache.add_volume();
  cache.set_sector_bytes(large_sectors, 4096);
  Random random(1);
  for (int i = 0; i < 3000; ++i) {
    const bool large = random.percent(50);
    const Extent range = random.extent(8 * kMiB, 40 * kKiB, large ? 4096 : 512);
    cache.write(large ? large_sectors : small_sectors, range.offset, filled(range.length, 1));
  }
  for (const Block& block : cache.space().blocks()) {
    EXPECT_TRUE(block.volume() != large_sectors ||
                (block.extent().offset | block.extent().length) % 4096 == 0);
  }
}

TEST(Cache, KeepsApartTheEndOfTheLargestVolumeAndTheStartOfTheNext) {
  SmallCache small;
  const VolumeId next = small.cache.add_volume();
  small.fill({kMaxVolumeBytes - k16, k16});
  small.cache.fill(next, 0, filled(k16, 2));
  EXPECT_TRUE(small.read({kMaxVolumeBytes - k16, k16}));
  small.cache.drop(small.volume, kWholeVolume);
  EXPECT_EQ(small.cache.usage().blocks, 1U);
  EXPECT_EQ(small.cache.find(next, {0, k16}).extent, (Extent{0, k16}));
}

TEST(ReadPlan, FetchesOnlyWhatIsMissingAndBridgesOnlyShortHits) {
  SmallCache small;
  small.fill({8 * kKiB, 4 * kKiB});
  small.fill({2 * k16, k16});
  EXPECT_EQ(small.plan({0, 4 * k16}), (std::vector<Extent>{{0, 2 * k16}, {3 * k16, k16}}));
}

TEST(ReadPlan, LeavesOutWhatIsUnderWay) {
  SmallCache small;
  EXPECT_EQ(small.plan({0, 4 * k16}, {{k16, k16}}), (std::vector<Extent>{{0, k16}, {2 * k16, 2 * k16}}));
  EXPECT_TRUE(small.plan({k16, k16}, {{0, 4 * k16}}).empty());
}

TEST(ReadPlan, WidensAShortMissWithinTheDisk) {
  SmallCache small;
  EXPECT_EQ(small.plan({512, 512}), (std::vector<Extent>{{512, 2048}}));
  EXPECT_EQ(small.plan({kMiB - 512, 512}), (std::vector<Extent>{{kMiB - 2048, 2048}}));
}

}  // namespace
}  // namespace splaygate::blockcache
