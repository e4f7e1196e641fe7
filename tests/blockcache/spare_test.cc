#include "blockcache/store/cache.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::blockcache {
namespace {

using namespace test;

constexpr uint64_t kBlock = 16 * kKiB;
constexpr ClientId kFirst{1};
constexpr ClientId kSecond{2};

class Spares : public testing::Test {
 protected:
  Spares() {
    cache.set_eviction_hook([this](const Block& block, Bytes) { migrated.push_back(block.extent()); });
  }

  void fill(Extent range) { cache.fill(volume, range.offset, filled(range.length, 1)); }
  void fill_spare(Extent range) { cache.fill_spare(volume, range.offset, filled(range.length, 1), kFirst); }
  uint64_t spare_bytes() const { return cache.usage().spare_bytes; }

  Cache cache{kMiB, PolicyKind::kLru};
  VolumeId volume = cache.add_volume();
  std::vector<Extent> migrated;
};

TEST_F(Spares, FillFreeSpaceAndThenGoFirstWithoutMigrating) {
  fill({0, kMiB / 2});
  fill_spare({kMiB, kMiB / 2});
  EXPECT_EQ(spare_bytes(), kMiB / 2);
  fill({2 * kMiB, kMiB / 4});
  EXPECT_EQ(spare_bytes(), kMiB / 4);
  EXPECT_TRUE(migrated.empty());
}

TEST_F(Spares, TakeOnlyASmallShareOfAFullArena) {
  fill({0, kMiB});
  fill_spare({kMiB, 4 * kMiB});
  EXPECT_GE(spare_bytes(), kMiB / Retention::kSpareShareDivisor);
  EXPECT_LE(spare_bytes(), kMiB / Retention::kSpareShareDivisor + kBlock);
}

TEST_F(Spares, BecomeFullForASecondClientAndStaySo) {
  fill_spare({0, kBlock});
  cache.hand_over(volume, {0, kBlock}, kFirst);
  EXPECT_EQ(spare_bytes(), kBlock);
  cache.hand_over(volume, {0, kBlock}, kSecond);
  EXPECT_EQ(spare_bytes(), 0U);
  cache.hand_over(volume, {0, kBlock}, kFirst);
  EXPECT_EQ(spare_bytes(), 0U);
}

TEST_F(Spares, BecomeFullWhenAdoptedAndSpareAgainWhenHandedOverWhole) {
  fill_spare({0, kBlock});
  cache.adopt(volume, {0, kBlock});
  cache.hand_over(volume, {0, kBlock / 2}, kFirst);
  EXPECT_EQ(spare_bytes(), 0U);
  cache.hand_over(volume, {0, kBlock}, kFirst);
  EXPECT_EQ(spare_bytes(), kBlock);
}

TEST_F(Spares, AreAccountedForThroughAnySequenceOfOperations) {
  Random random(1);
  for (int i = 0; i < 5000; ++i) {
    const Extent range = random.extent(2 * kMiB, 40 * kKiB);
    switch (random.below(6)) {
      case 0: fill(range); break;
      case 1: fill_spare(range); break;
      case 2: cache.write(volume, range.offset, filled(range.length, 2)); break;
      case 3: cache.drop(volume, range.first(4 * kKiB)); break;
      case 4: cache.adopt(volume, range); break;
      default: cache.hand_over(volume, range, random.percent(80) ? kFirst : kSecond);
    }
    uint64_t expected = 0;
    for (const Block& block : cache.space().blocks()) expected += block.spare ? block.extent().length : 0;
    ASSERT_EQ(spare_bytes(), expected) << "step " << i;
  }
}

}  // namespace
}  // namespace splaygate::blockcache
