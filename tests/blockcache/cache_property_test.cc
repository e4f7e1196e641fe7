#include <deque>

#include "tests/blockcache/naive_cache.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::blockcache {
namespace {

using namespace test;

constexpr uint64_t kArena = 256 * kKiB;
constexpr uint64_t kDisk = kMiB;

// Applies random operations to the cache and the naive one, and compares all that can be seen after each.
class CacheComparison {
 public:
  CacheComparison(PolicyKind policy, uint64_t seed)
      : random_(seed),
        cache_(kArena, policy, Cache::Contents::kKept, 2 * kArena),
        naive_(kArena, policy == PolicyKind::kLru ? 1 : kIlruMaxAccesses) {
    for (Data& disk : disks_) {
      cache_.add_volume();
      disk = random_.bytes(kDisk);
    }
    cache_.set_eviction_hook([this](const Block& block, Bytes data) {
      evicted_.push_back(block.extent());
      evicted_from_.push_back(block.volume());
      EXPECT_TRUE(same(data, part_of(disk_of(block.volume()), block.extent()))) << "the hook got old data";
    });
  }

  void step() {
    const auto volume = static_cast<VolumeId>(random_.below(disks_.size()));
    const Extent range =
        random_.extent(random_.percent(60) ? 160 * kKiB : kDisk, random_.percent(80) ? 8 * kKiB : 48 * kKiB);
    const uint64_t dice = random_.below(1000);
    if (dice < 350) {
      read(volume, range);
    } else if (dice < 600) {
      cache_.fill(volume, range.offset, part_of(disk_of(volume), range));
      naive_.fill(volume, range, false);
    } else if (dice < 800) {
      overwrite(disk_of(volume), range.offset, random_.bytes(range.length));
      cache_.write(volume, range.offset, part_of(disk_of(volume), range));
      naive_.write(volume, range);
    } else if (dice < 900) {
      const Extent dropped = dice < 898 ? range : kWholeVolume.from(range.offset);
      cache_.drop(volume, dropped);
      naive_.drop(volume, dropped);
    } else {
      pin(volume, range);
    }
    if (pins_.size() > random_.below(200)) unpin();
    compare_arena();
    EXPECT_EQ(std::exchange(evicted_, {}), std::exchange(naive_.evicted, {}));
    evicted_from_.clear();
  }

  // Now and then it sets another size or policy. The steps of a resize have other operations between them.
  void step_and_adjust() {
    if (random_.below(150) == 0) {
      ASSERT_FALSE(cache_.set_size(random_.between(128, 2 * kArena / kUnitBytes) * kUnitBytes));
      follow_moves();
    } else if (random_.below(300) == 0) {
      change_policy();
    } else if (random_.percent(10)) {
      held_by_pins += cache_.adjust() == Cache::Adjustment::kHeldByPins ? 1 : 0;
      follow_moves();
    }
    step();
  }

  int held_by_pins = 0;
  int moved_while_pinned = 0;

  uint64_t evictions() const { return cache_.usage().evictions; }

 private:
  struct Pin {
    Slice slice;
    Data contents;
    uint64_t position;
  };

  Data& disk_of(VolumeId volume) { return disks_[static_cast<size_t>(volume)]; }

  void change_policy() {
    while (cache_.adjust() == Cache::Adjustment::kUnderWay) follow_moves();
    follow_moves();
    const bool to_lru = cache_.policy() == PolicyKind::kIlru;
    naive_.set_policy(to_lru ? 1 : kIlruMaxAccesses, [this](const NaiveCache::Entry& entry) -> bool {
      return static_cast<const Block*>(cache_.find(entry.volume, entry.extent).data.token())->reused;
    });
    cache_.set_policy(to_lru ? PolicyKind::kLru : PolicyKind::kIlru);
    while (cache_.adjust() == Cache::Adjustment::kUnderWay) continue;
  }

  // The model leaves it to the cache where moved blocks lie. It checks that each byte is still cached, with
  // its history, or has gone to the hook, and that blocks went in their order of value.
  void follow_moves() {
    std::vector<NaiveCache::Entry> after;
    std::vector<uint64_t> bytes_found(naive_.entries.size());
    double worst_kept = 0;
    for (const Block& block : cache_.space().blocks()) {
      if (block.units == 0) continue;
      NaiveCache::Entry entry{block.volume(), block.extent()};
      if (block.indexed) {
        const size_t before = naive_.first_overlapping(block.volume(), block.extent()).value();
        bytes_found[before] += block.extent().length;
        entry = naive_.entries[before];
        if (entry.extent != block.extent()) entry.read_up_to = 0;
        moved_while_pinned += entry.pins > 0 && block.pins == 0 ? 1 : 0;
        worst_kept = std::max(worst_kept, naive_.replace_value(entry));
      }
      entry.extent = block.extent();
      entry.position = static_cast<uint32_t>(block.position) * kUnitBytes;
      entry.indexed = block.indexed;
      entry.pins = static_cast<int>(std::count_if(
          pins_.begin(), pins_.end(), [&](const Pin& pin) { return pin.position == entry.position; }));
      after.push_back(entry);
    }
    for (size_t i = 0; i < evicted_.size(); ++i) {
      const size_t before = naive_.first_overlapping(evicted_from_[i], evicted_[i]).value();
      bytes_found[before] += evicted_[i].length;
      EXPECT_GE(naive_.replace_value(naive_.entries[before]), worst_kept) << "a better block went first";
    }
    for (size_t i = 0; i < bytes_found.size(); ++i)
      EXPECT_EQ(bytes_found[i], naive_.entries[i].indexed ? naive_.entries[i].extent.length : 0);
    naive_.entries = after;
    naive_.set_size(cache_.space().units() * kUnitBytes);
    evicted_.clear();
    evicted_from_.clear();
  }

  void read(VolumeId volume, Extent range) {
    SliceList out;
    const bool hit = cache_.read(volume, range, out);
    ASSERT_EQ(hit, naive_.read(volume, range));
    EXPECT_TRUE(same(data_of(out), hit ? part_of(disk_of(volume), range) : Bytes()));
  }

  void pin(VolumeId volume, Extent range) {
    const Cache::Piece piece = cache_.find(volume, range);
    const std::optional<size_t> expected = naive_.first_overlapping(volume, range);
    ASSERT_EQ(piece.extent, expected ? naive_.entries[*expected].extent.intersect(range) : Extent{});
    if (!expected) return;
    ++naive_.entries[*expected].pins;
    pins_.push_back(
        {piece.data, data_of(part_of(disk_of(volume), piece.extent)), naive_.entries[*expected].position});
  }

  void unpin() {
    EXPECT_TRUE(same(pins_.front().slice.bytes(), pins_.front().contents)) << "pinned bytes changed";
    naive_.unpin(pins_.front().position);
    pins_.pop_front();
  }

  void compare_arena() {
    const Space::List& blocks = cache_.space().blocks();
    ASSERT_EQ(blocks.size(), naive_.entries.size() + 1);
    uint64_t used = 0;
    size_t i = 0;
    for (const Block& block : blocks) {
      ASSERT_EQ(block.adj_free * kUnitBytes, naive_.gap(i)) << "gap " << i;
      if (i++ == 0) continue;
      const NaiveCache::Entry& entry = naive_.entries[i - 2];
      ASSERT_EQ(block.extent(), entry.extent);
      ASSERT_EQ(block.volume(), entry.volume);
      ASSERT_EQ(static_cast<uint32_t>(block.position) * kUnitBytes, entry.position);
      ASSERT_EQ(bool{block.indexed}, entry.indexed);
      ASSERT_TRUE(entry.extent.length >= kMinBlockBytes && entry.extent.length <= kMaxBlockBytes);
      used += entry.extent.length;
    }
    EXPECT_EQ(cache_.usage().used_bytes, used);
  }

  Random random_;
  std::array<Data, 2> disks_;
  Cache cache_;
  NaiveCache naive_;
  std::vector<Extent> evicted_;
  std::vector<VolumeId> evicted_from_;
  std::deque<Pin> pins_;
};

TEST(CacheProperty, AgreesWithANaiveCacheOnLookupsGapsAndVictims) {
  for (uint64_t seed = 1; seed <= 12; ++seed) {
    CacheComparison comparison(seed % 3 == 0 ? PolicyKind::kLru : PolicyKind::kIlru, seed);
    for (int step = 0; step < 4000; ++step) {
      comparison.step();
      ASSERT_FALSE(HasFailure()) << "seed " << seed << ", step " << step;
    }
    EXPECT_GT(comparison.evictions(), 500U);
  }
}

TEST(CacheProperty, AgreesWithANaiveCacheThroughResizesAndPolicyChangesWhileBlocksArePinned) {
  for (uint64_t seed = 1; seed <= 6; ++seed) {
    CacheComparison comparison(PolicyKind::kIlru, seed);
    for (int step = 0; step < 4000; ++step) {
      comparison.step_and_adjust();
      ASSERT_FALSE(HasFailure()) << "seed " << seed << ", step " << step;
    }
    EXPECT_GT(comparison.held_by_pins, 0);
    EXPECT_GT(comparison.moved_while_pinned, 0);
  }
}

}  // namespace
}  // namespace splaygate::blockcache
