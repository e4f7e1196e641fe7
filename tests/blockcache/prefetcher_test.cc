#include "blockcache/prefetch/prefetcher.h"

#include "blockcache/prefetch/hot_ranges.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::blockcache {
namespace {

using namespace test;
using Extents = std::vector<Extent>;

constexpr uint64_t kRead = 8 * kKiB;

// Far apart and unevenly, so that no stream forms.
constexpr Extent item(uint64_t number) { return {number * number * kGiB, kRead}; }

class Predicting : public testing::Test {
 protected:
  Extents read(Extent extent, Outcome outcome = Outcome::kMiss) {
    observed.extent = extent;
    observed.outcome = outcome;
    advice = prefetcher.observe(observed);
    Extents extents;
    for (const Prefetch& prefetch : advice.prefetches()) extents.push_back(prefetch.extent);
    return extents;
  }

  // Returns the advice on the last.
  Extents read_items(std::initializer_list<uint64_t> numbers) {
    Extents last;
    for (const uint64_t number : numbers) last = read(item(number));
    return last;
  }

  // Returns how far ahead of the last read the advice reaches.
  uint64_t scan(int reads, Outcome outcome) {
    for (int i = 0; i < reads; ++i, position += kRead) {
      for (const Extent extent : read({position, kRead}, outcome)) reach = std::max(reach, extent.end());
    }
    return reach - std::min(reach, position);
  }

  Cache cache{16 * kMiB, PolicyKind::kIlru, Cache::Contents::kNone};
  Prefetcher prefetcher{cache};
  ObservedRead observed{.volume = cache.add_volume(), .extent = {}, .disk_bytes = kMaxVolumeBytes};
  Advice advice;
  uint64_t position = 0;
  uint64_t reach = 0;
};

TEST_F(Predicting, TheWindowGrowsOnlyWhileReadsWaitAndStaysWithinItsShareOfTheArena) {
  EXPECT_EQ(scan(1000, Outcome::kMiss), 2 * kRead);
  EXPECT_EQ(scan(3, Outcome::kLate), 16 * kRead);
  EXPECT_LE(scan(100, Outcome::kHit), 16 * kRead);
  const uint64_t lead = scan(50, Outcome::kLate);
  EXPECT_LE(lead, cache.prefetch_room());
  EXPECT_GE(lead, cache.prefetch_room() - Advice::kMaxPrefetchBytes);
}

TEST_F(Predicting, AReaderThatOnlyHitsIsLeftAloneUntilItMisses) {
  EXPECT_GT(scan(10, Outcome::kMiss), 0U);
  scan(Prefetcher::kQuietHits, Outcome::kHit);
  EXPECT_EQ(scan(10, Outcome::kHit), 0U);
  EXPECT_GT(scan(1, Outcome::kMiss), 0U);
}

TEST_F(Predicting, SuccessorsSeenOnceAreFollowedFurtherWithEveryRightStep) {
  read_items({1, 2, 3, 4, 5, 6, 7, 8, 9});
  EXPECT_EQ(read_items({1}), Extents{});
  EXPECT_EQ(read_items({2}), (Extents{item(3), item(4)}));
  EXPECT_EQ(read_items({3}), (Extents{item(5), item(6)}));
}

TEST_F(Predicting, LeavingThePathCancelsWhatWasPrefetchedForIt) {
  read_items({1, 2, 3, 4, 5, 6, 1, 2});
  const Guess guess = advice.prefetches().front().guess;
  EXPECT_NE(guess, Guess::kNone);
  read_items({3});
  EXPECT_EQ(advice.cancelled, Guess::kNone);
  read_items({20});
  EXPECT_EQ(advice.cancelled, guess);
}

TEST_F(Predicting, TwoSuccessorsShareTheWindowByTheirHitCounts) {
  Cache small(256 * kKiB, PolicyKind::kIlru);
  Prefetcher narrow(small);
  observed.volume = small.add_volume();
  const auto see = [&](uint64_t number, uint64_t length) {
    observed.extent = {item(number).offset, length};
    return narrow.observe(observed);
  };
  for (const uint64_t successor : {3U, 3U, 4U, 3U}) {
    see(1, kRead);
    see(2, kRead);
    see(successor, 64 * kKiB);
    see(10 + position++, kRead);
  }
  see(1, kRead);
  const Advice both = see(2, kRead);
  ASSERT_GE(both.prefetches().size(), 2U);
  EXPECT_EQ(both.prefetches()[0].extent, (Extent{item(3).offset, small.prefetch_room() * 3 / 4}));
  EXPECT_EQ(both.prefetches()[1].extent, (Extent{item(4).offset, small.prefetch_room() / 4}));
}

TEST_F(Predicting, AnItemOnTwoPathsIsFollowedAlongTheOneThatLedToIt) {
  read_items({1, 2, 9, 3, 4, 5, 9, 6, 7});
  EXPECT_EQ(read_items({1, 2}), (Extents{item(9), item(3)}));
}

TEST_F(Predicting, InitiatorsAndVolumesDoNotDisturbOrInformEachOther) {
  const VolumeId first = observed.volume;
  const VolumeId second = cache.add_volume();
  const auto as = [&](VolumeId volume, uint64_t initiator, uint64_t number) {
    observed.volume = volume;
    observed.initiator = initiator;
    return read(item(number));
  };
  for (uint64_t number = 1; number <= 5; ++number) {
    for (uint64_t other = 1; other < 1024; ++other) as(first, other, 100 + number);
    as(first, 0, number);
  }
  as(second, 0, 1);
  EXPECT_EQ(as(second, 0, 2), Extents{});
  as(first, 1, 1);
  EXPECT_EQ(as(first, 1, 2), Extents{});
  as(first, 0, 1);
  EXPECT_EQ(as(first, 0, 2), (Extents{item(3), item(4)}));
}

TEST_F(Predicting, EachModeRunsOnlyItsPredictors) {
  for (const PrefetchMode mode : {PrefetchMode::kAuto, PrefetchMode::kSequential, PrefetchMode::kDls,
                                  PrefetchMode::kNeighbourhood, PrefetchMode::kLayout, PrefetchMode::kOff}) {
    observed.mode = mode;
    ++observed.initiator;
    EXPECT_EQ(scan(10, Outcome::kMiss) > 0, mode == PrefetchMode::kAuto || mode == PrefetchMode::kSequential);
    EXPECT_EQ(!read_items({1, 2, 3, 4, 1, 2}).empty(),
              mode == PrefetchMode::kAuto || mode == PrefetchMode::kDls);
  }
}

TEST_F(Predicting, AdviceIsAlwaysWholeSectorsInsideTheDisk) {
  Random random(1);
  observed.sector_bytes = 4096;
  size_t advised = 0;
  for (int run = 0; run < 2000; ++run) {
    observed.disk_bytes = random.between(64, 256) * 4096;
    Extent extent = random.extent(observed.disk_bytes, 32 * kKiB, 4096);
    const uint64_t step = (random.below(7) - 3) * extent.length;
    for (int i = 0; i < 20 && extent.offset <= observed.disk_bytes - extent.length;
         ++i, extent.offset += step) {
      for (const Extent wanted : read(extent, static_cast<Outcome>(random.below(3)))) {
        ASSERT_TRUE(!wanted.empty() && (Extent{0, observed.disk_bytes}).contains(wanted)) << wanted;
        ASSERT_EQ((wanted.offset | wanted.length) % 4096, 0U) << wanted;
        ++advised;
      }
    }
  }
  EXPECT_GT(advised, 5000U);
}

TEST_F(Predicting, AllTablesOfANodeWith256VolumesFitInSixMebibytes) {
  EXPECT_LE(prefetcher.memory_bytes() + 256 * sizeof(HotRanges), 6 * kMiB);
}

}  // namespace
}  // namespace splaygate::blockcache
