#include <gtest/gtest.h>

#include <random>

#include "gateway/layout/answers.h"
#include "gateway/layout/change_batch.h"
#include "gateway/layout/read_quota.h"
#include "tools/splaylayout/cached_disk.h"

namespace splaygate::layout {
namespace {

template <class T>
std::optional<T> checked_answer(protocol::Kind asked, protocol::Kind kind, const T& sent,
                                uint64_t max_bytes) {
  const auto answer = check_answer(asked, kind, protocol::encode(sent), {.bytes = 64 * kMiB}, max_bytes);
  if (!answer) return std::nullopt;
  return std::get<T>(*answer);
}

std::vector<Extent> checked_hints(std::vector<Extent> ranges, uint64_t max_bytes) {
  const blockcache::Layout::Hints sent{std::move(ranges)};
  return checked_answer(protocol::Kind::kQuestion, protocol::Kind::kHints, sent, max_bytes).value().ranges;
}

TEST(HelperAnswers, HintsAreCutToWholeSectorsOfTheDiskAndToWhatWasAskedFor) {
  const std::vector<Extent> wild{{500, 20}, {64 * kMiB, 512}, {UINT64_MAX, 2}, {64 * kMiB - 1, UINT64_MAX},
                                 {4097, 0}, {8192, kMiB},     {0, 512}};
  const std::vector<Extent> tame{{0, 1024}, {64 * kMiB - 512, 512}, {8192, 2560}};
  EXPECT_EQ(checked_hints(wild, 4100), tame);
  EXPECT_EQ(checked_hints({5000, {0, 512}}, kGiB).size(), blockcache::Layout::kMaxRanges);
}

TEST(HelperAnswers, TextIsCutAndTooLongAListingIsRefused) {
  using protocol::Kind;
  const std::vector<blockcache::Layout::Region> regions(1500, {.label = std::string(300, 'x')});
  const auto cut = checked_answer(Kind::kSurvey, Kind::kRegions, regions, 0).value();
  EXPECT_EQ(cut.size(), protocol::kMaxRegions);
  EXPECT_EQ(cut[0].label.size(), protocol::kMaxNameBytes);

  const auto refusal =
      check_answer(Kind::kWalk, Kind::kRefusal, protocol::encode("\n" + std::string(5000, 'x')), {}, 0);
  EXPECT_EQ(std::get<Failure>(refusal.value()).reason, "\\x0a" + std::string(1023, 'x'));

  const blockcache::Layout::Listing listing{{protocol::kMaxListedRanges + 1, {0, 512}}};
  EXPECT_FALSE(checked_answer(Kind::kWalk, Kind::kListing, listing, 0));
}

TEST(HelperProtocol, ABodyThatIsTooShortOrTooLongOrClaimsTooMuchIsRefused) {
  using Regions = std::vector<blockcache::Layout::Region>;
  std::vector<uint8_t> body = protocol::encode(Regions{{.name = "disk", .label = "root", .files = 7}});
  EXPECT_EQ(protocol::decode<Regions>(body).value().at(0).files, 7);
  for (size_t size = 0; size < body.size(); ++size)
    EXPECT_FALSE(protocol::decode<Regions>(Bytes(body).first(size))) << size;
  body.push_back(0);
  EXPECT_FALSE(protocol::decode<Regions>(body));
  EXPECT_FALSE(protocol::decode<Regions>(protocol::encode(UINT64_MAX)));
  EXPECT_FALSE(protocol::decode<std::string>(protocol::encode(UINT64_MAX)));
}

TEST(HelperChanges, AFullBatchStillCoversEveryChangeButNotTheGapBetweenDistantOnes) {
  std::mt19937_64 random(1);
  ChangeBatch batch;
  std::vector<Extent> added;
  for (int i = 0; i < 20000; ++i) {
    added.push_back({random() % 2 * kTiB + random() % kMiB * 4096, (1 + random() % 64) * 512});
    batch.add(added.back());
    ASSERT_LE(batch.size(), ChangeBatch::kCapacity);
  }
  const std::vector<Extent> told = batch.take();
  for (size_t i = 0; i < added.size(); i += 7)
    ASSERT_TRUE(
        std::any_of(told.begin(), told.end(), [&](Extent range) { return range.contains(added[i]); }));
  for (const Extent range : told) ASSERT_FALSE(range.overlaps({kTiB / 2, 1}));
}

TEST(HelperQuota, ReadsOfAnySizesKeepToTheRateAfterTheBurst) {
  ReadQuota quota({.read_rate = kMiB, .read_burst = 33 * kMiB});
  Time now{};
  const auto read_33_mib = [&] {
    for (int i = 0; i < 128; ++i) now = std::max(now, quota.charge(i % 2 == 0 ? 512 * kKiB : 512, now));
    return seconds_of(now.time_since_epoch());
  };
  EXPECT_EQ(read_33_mib(), 0);
  EXPECT_NEAR(read_33_mib(), 33, 0.1);
}

TEST(HelperQuota, GrantsRestoreTheAllowanceButDoNotPileUp) {
  ReadQuota quota({.read_allowance = kMiB});
  quota.grant(kGiB);
  EXPECT_NE(quota.charge(kMiB, {}), kNever);
  EXPECT_EQ(quota.charge(512, {}), kNever);
  quota.grant(kMiB);
  EXPECT_NE(quota.charge(512, {}), kNever);
}

class HelperDisk : public testing::Test {
 protected:
  static constexpr uint64_t kBytes = 40 * kMiB + 512;

  uint8_t byte_at(uint64_t offset) const { return static_cast<uint8_t>(offset % 251 + generation); }
  bool reads_right(Extent range) {
    std::vector<uint8_t> out(range.length);
    return disk.read(range.offset, out) && out.front() == byte_at(range.offset) &&
           out.back() == byte_at(range.end() - 1);
  }

  uint64_t generation = 0;
  Extent bad{};
  std::vector<Extent> fetches;
  CachedDisk disk{kBytes, 512, [this](Extent range) {
                    fetches.push_back(range);
                    EXPECT_TRUE(DiskInfo{.bytes = kBytes}.holds(range));
                    EXPECT_LE(range.length, protocol::kMaxReadBytes);
                    std::vector<uint8_t> data(range.overlaps(bad) ? 0 : range.length);
                    for (size_t i = 0; i < data.size(); ++i) data[i] = byte_at(range.offset + i);
                    return data;
                  }};
};

TEST_F(HelperDisk, AnyRangeInsideTheDiskIsReadOnceUntilItChanges) {
  EXPECT_TRUE(reads_right({kMiB - 3, kMiB}));
  EXPECT_TRUE(reads_right({kBytes - 700, 700}));
  EXPECT_FALSE(reads_right({kBytes - 700, 701}));
  EXPECT_FALSE(reads_right({UINT64_MAX, 2}));
  fetches.clear();
  disk.drop({kMiB + CachedDisk::kGranuleBytes - 512, 512});
  EXPECT_TRUE(reads_right({kMiB - 3, kMiB}));
  EXPECT_EQ(fetches, (std::vector<Extent>{{kMiB, CachedDisk::kGranuleBytes}}));
  ++generation;
  disk.drop(kWholeVolume);
  EXPECT_TRUE(reads_right({kMiB - 3, kMiB}));
}

TEST_F(HelperDisk, AScanReadsAheadAndPushesOutOnlyWhatIsNotInUse) {
  for (uint64_t offset = kMiB; offset < 40 * kMiB; offset += 4096) {
    ASSERT_TRUE(reads_right({offset, 4096}));
    ASSERT_TRUE(reads_right({0, 1}));
  }
  EXPECT_LT(fetches.size(), 90);
  EXPECT_EQ(std::count(fetches.begin(), fetches.end(), Extent{0, CachedDisk::kGranuleBytes}), 1);
  fetches.clear();
  EXPECT_TRUE(reads_right({kMiB, 1}));
  EXPECT_EQ(fetches.size(), 1);
}

TEST_F(HelperDisk, ABadSectorHidesOnlyItsOwnGranule) {
  bad = {200 * kKiB, 512};
  for (uint64_t offset = 0; offset < kMiB; offset += CachedDisk::kGranuleBytes) {
    const Extent granule{offset, CachedDisk::kGranuleBytes};
    EXPECT_EQ(reads_right(granule), !granule.overlaps(bad)) << offset;
  }
}

}  // namespace
}  // namespace splaygate::layout
