#include <deque>

#include "blockcache/store/cache.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::blockcache {
namespace {

using namespace test;

Cache::Adjustment finish_adjusting(Cache& cache) {
  Cache::Adjustment state = cache.adjust();
  while (state == Cache::Adjustment::kUnderWay) state = cache.adjust();
  return state;
}

// Every kind of use, between the steps of changes that overtake each other. The model is the disk.
class RestlessCache {
 public:
  explicit RestlessCache(uint64_t seed) : random_(seed), disk_(random_.bytes(kDiskBytes)) {
    cache_.set_eviction_hook([this](const Block& block, Bytes data) {
      EXPECT_TRUE(same(data, part_of(disk_, block.extent()))) << "the hook got old data";
    });
  }

  void step() {
    if (random_.below(200) == 0) {
      ASSERT_FALSE(cache_.set_size((64 * kKiB << random_.below(7)) + random_.below(64) * kUnitBytes));
    }
    if (random_.below(200) == 0) cache_.set_policy(static_cast<PolicyKind>(random_.below(3)));
    if (random_.percent(4)) cache_.adjust();
    use(random_.extent(kDiskBytes, random_.percent(80) ? 4 * kKiB : 64 * kKiB));
    if (pins_.size() > random_.below(400)) unpin();
  }

  void settle_and_empty() {
    while (!pins_.empty()) unpin();
    ASSERT_EQ(finish_adjusting(cache_), Cache::Adjustment::kDone);
    EXPECT_EQ(cache_.space().units() * kUnitBytes, cache_.arena_bytes());
    for (const Block& block : cache_.space().blocks()) {
      if (block.units > 0) {
        EXPECT_EQ(cache_.find(volume_, block.extent()).data.token(), &block);
      }
    }
    while (cache_.evict_one()) continue;
    EXPECT_EQ(cache_.usage().used_bytes + cache_.usage().spare_bytes + cache_.usage().blocks, 0U);
    const PrefetchLedger::Counts& counts = cache_.prefetch_ledger(volume_).counts();
    EXPECT_EQ(counts.prefetched_bytes,
              counts.read_bytes + counts.evicted_unread_bytes + counts.changed_unread_bytes);
  }

 private:
  static constexpr uint64_t kDiskBytes = 4 * kMiB;

  void use(Extent range) {
    switch (random_.below(10)) {
      case 0:
        return cache_.fill_prefetched(volume_, range.offset, part_of(disk_, range), PredictorKind::kDls);
      case 1: return cache_.fill_spare(volume_, range.offset, part_of(disk_, range), ClientId{1});
      case 2: return cache_.hand_over(volume_, range, ClientId{1});
      case 3: return cache_.pass_over(volume_, range);
      case 4: return cache_.drop(volume_, range);
      case 5:
        overwrite(disk_, range.offset, random_.bytes(range.length));
        return cache_.write(volume_, range.offset, part_of(disk_, range));
      case 6: break;
      default: cache_.fill(volume_, range.offset, part_of(disk_, range)); cache_.touch(volume_, range);
    }
    const Cache::Piece piece = cache_.find(volume_, range);
    EXPECT_TRUE(same(piece.data.bytes(), part_of(disk_, piece.extent)));
    pins_.emplace_back(piece.data, data_of(piece.data.bytes()));
  }

  void unpin() {
    EXPECT_TRUE(same(pins_.front().first.bytes(), pins_.front().second)) << "pinned bytes changed";
    pins_.pop_front();
  }

  Random random_;
  Data disk_;
  Cache cache_{kMiB, PolicyKind::kS3Fifo, Cache::Contents::kKept, 8 * kMiB};
  VolumeId volume_ = cache_.add_volume();
  std::deque<std::pair<Slice, Data>> pins_;
};

TEST(Adjusting, NeverServesWrongBytesOrLosesTrackOfABlock) {
  for (uint64_t seed = 1; seed <= 8; ++seed) {
    RestlessCache cache(seed);
    for (int step = 1; step <= 12000; ++step) {
      cache.step();
      if (step % 4000 == 0) cache.settle_and_empty();
      ASSERT_FALSE(HasFailure()) << "seed " << seed << ", step " << step;
    }
  }
}

// Long blocks in repeated use, each between short ones that were read once.
struct MixedCache {
  static constexpr uint64_t kGroupBytes = 64 * kKiB;
  static constexpr uint64_t kGroups = 64;

  explicit MixedCache(PolicyKind policy)
      : cache(kGroups * kGroupBytes, policy, Cache::Contents::kKept, 16 * kMiB) {
    for (uint64_t at = 0; at < kGroups * kGroupBytes;) {
      const Extent range{at, at % kGroupBytes == 0 ? kMaxBlockBytes : 4 * kKiB};
      cache.fill(volume, at, filled(range.length, 1));
      cache.touch(volume, range);
      at = range.end();
    }
    for (int pass = 0; pass < 3; ++pass) EXPECT_EQ(hot_hits(), kGroups);
  }

  uint64_t hot_hits() {
    uint64_t hits = 0;
    SliceList out;
    for (uint64_t i = 0; i < kGroups; ++i)
      hits += cache.read(volume, {i * kGroupBytes, kMaxBlockBytes}, out) ? 1U : 0U;
    return hits;
  }

  Cache cache;
  VolumeId volume = cache.add_volume();
};

TEST(Adjusting, TheBlocksInUseOutlastAShrinkUnderAnyPolicyAndAfterAnyChangeOfIt) {
  for (size_t pair = 0; pair < 9; ++pair) {
    MixedCache mixed(static_cast<PolicyKind>(pair / 3));
    mixed.cache.set_policy(static_cast<PolicyKind>(pair % 3));
    finish_adjusting(mixed.cache);
    EXPECT_EQ(mixed.cache.usage().evictions, 0U);
    ASSERT_FALSE(mixed.cache.set_size(1280 * kKiB));
    finish_adjusting(mixed.cache);
    EXPECT_EQ(mixed.hot_hits(), MixedCache::kGroups)
        << kPolicyNames[pair / 3] << " to " << kPolicyNames[pair % 3];
    EXPECT_GT(mixed.cache.usage().used_bytes, 1200 * kKiB);
  }
}

TEST(Adjusting, AGrownArenaKeepsItsBlocksAndHasTheSharesOfItsNewSize) {
  MixedCache mixed(PolicyKind::kIlru);
  ASSERT_FALSE(mixed.cache.set_size(16 * kMiB));
  finish_adjusting(mixed.cache);
  EXPECT_EQ(mixed.hot_hits(), MixedCache::kGroups);
  EXPECT_EQ(mixed.cache.prefetch_room(), Cache(16 * kMiB, PolicyKind::kIlru).prefetch_room());
  mixed.cache.fill(mixed.volume, kGiB, filled(12 * kMiB, 2));
  EXPECT_EQ(mixed.cache.usage().evictions, 0U);
  mixed.cache.fill_spare(mixed.volume, 2 * kGiB, filled(2 * kMiB, 3), ClientId{1});
  EXPECT_GE(mixed.cache.usage().spare_bytes, 8 * kMiB / Retention::kSpareShareDivisor);
}

TEST(Adjusting, ASizeOutOfReachChangesNothing) {
  MixedCache mixed(PolicyKind::kIlru);
  EXPECT_EQ(mixed.cache.set_size(17 * kMiB).value().reason,
            "the cache cannot grow beyond 16 MiB without a restart");
  EXPECT_TRUE(mixed.cache.set_size(kKiB));
  EXPECT_EQ(mixed.cache.adjust(), Cache::Adjustment::kDone);
  EXPECT_EQ(mixed.cache.usage().arena_bytes, 4 * kMiB);
}

}  // namespace
}  // namespace splaygate::blockcache
