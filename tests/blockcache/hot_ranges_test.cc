#include "blockcache/prefetch/hot_ranges.h"

#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::blockcache {
namespace {

TEST(HotRanges, ListsTheMostReadFirstAmongFarMoreRangesThanItHolds) {
  test::Random random(1);
  HotRanges hot;
  for (int i = 0; i < 50000; ++i) {
    hot.note(random.extent(kTiB, 4 * kKiB));
    if (i % 20 == 0) hot.note({7 * kMiB + 512, 512});
    if (i % 10 == 0) hot.note({kMaxVolumeBytes - 512, 512});
  }
  const std::vector<HotRanges::Range> top = hot.hottest(2);
  ASSERT_EQ(top.size(), 2U);
  EXPECT_EQ(top[0].extent, (Extent{kMaxVolumeBytes - kMiB, kMiB}));
  EXPECT_EQ(top[1].extent, (Extent{7 * kMiB, kMiB}));
  EXPECT_NEAR(static_cast<double>(top[1].reads), 2500, 10);
}

TEST(HotRanges, OneSequentialPassCountsOnce) {
  HotRanges hot;
  for (uint64_t offset = 0; offset < 2 * kMiB; offset += 4 * kKiB) hot.note({offset, 4 * kKiB});
  ASSERT_EQ(hot.hottest().size(), 2U);
  EXPECT_EQ(hot.hottest()[0].reads, 1U);
}

TEST(HotRanges, WhatWasHotLongAgoYieldsToWhatIsHotNow) {
  HotRanges hot;
  for (uint32_t i = 0; i < 2 * HotRanges::kReadsPerHalving; ++i) hot.note({0, 512});
  for (uint32_t i = 0; i < HotRanges::kReadsPerHalving; ++i) hot.note({kGiB, 512});
  EXPECT_EQ(hot.hottest()[0].extent.offset, kGiB);
}

}  // namespace
}  // namespace splaygate::blockcache
