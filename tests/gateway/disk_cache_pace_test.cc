#include "base/block/parallel.h"
#include "blockcache/volume/front_stages.h"
#include "blockcache/volume/origin_upstream.h"
#include "tests/support/memory_disk.h"
#include "tests/support/random.h"
#include "tests/support/simulated_time.h"

namespace splaygate::blockcache {
namespace {

class EmptyDiskCache : public DiskCache {
 public:
  void put(uint64_t /*offset*/, Bytes /*data*/) override {}
  Task<> room(uint64_t /*bytes*/, Time /*deadline*/) override { co_return; }
  void use_disk(const DiskInfo& /*disk*/) override {}
  bool takes_blocks() const override { return true; }
  Extent find(Extent /*range*/) const override { return {}; }
  Task<bool> read(Extent /*range*/, SliceList& /*out*/) override { co_return false; }
  void drop(Extent /*range*/) override {}
  Task<bool> secure(Extent /*range*/) override { co_return true; }
  Task<bool> commit() override { co_return true; }
  void share_doubts(std::shared_ptr<RangeSet> /*doubts*/) override {}
  void note_doubt(Extent /*range*/) override {}
  void set_validity(const ValidityToken& /*mark*/) override {}
  std::optional<ValidityToken> restored_validity() const override { return std::nullopt; }
  void for_each_held(uint64_t /*granule*/, const std::function<void(Extent)>& /*visit*/) const override {}
  Counts counts() const override { return {}; }
  void set_sink(Sink /*sink*/) override {}
};

// Has all that a disk has.
class FullDiskCache final : public EmptyDiskCache {
 public:
  explicit FullDiskCache(Device& disk) : disk_(disk) {}

  Extent find(Extent range) const override { return range; }
  Task<bool> read(Extent range, SliceList& out) override {
    const Status status = co_await disk_.read(range, out);
    co_return status == Status::kOk;
  }

 private:
  Device& disk_;
};

// Takes 160 KiB in each millisecond, and holds nothing.
class SlowDiskCache final : public EmptyDiskCache {
 public:
  explicit SlowDiskCache(Scheduler& scheduler) : scheduler_(scheduler) {}

  void put(uint64_t /*offset*/, Bytes data) override {
    if (!has_room(data.size())) return;
    buffered_ += data.size();
    taken_bytes += data.size();
  }
  Task<> room(uint64_t bytes, Time deadline) override {
    while (!has_room(std::min(bytes, kBufferBytes)) && scheduler_.now() < deadline)
      co_await scheduler_.sleep(std::chrono::milliseconds(1));
  }

  uint64_t taken_bytes = 0;

 private:
  static constexpr uint64_t kBufferBytes = 160 * kKiB;

  bool has_room(uint64_t bytes) {
    if (std::exchange(last_seen_, scheduler_.now()) != scheduler_.now()) buffered_ = 0;
    return buffered_ + bytes <= kBufferBytes;
  }

  Scheduler& scheduler_;
  Time last_seen_{};
  uint64_t buffered_ = 0;
};

TEST(DiskCachePace, ManyLongMissesAtOnceEvictNoFasterThanTheDiskTierTakesBlocks) {
  constexpr uint64_t kDiskBytes = 4 * kMiB;
  Scheduler scheduler;
  SlowDiskCache disk_cache(scheduler);
  Memory memory(scheduler, 256 * kKiB, PolicyKind::kLru);
  test::MemoryDisk origin(scheduler, kDiskBytes);
  StandaloneVolume standalone(scheduler, memory, {origin}, {}, &disk_cache);
  CachedVolume& cached = standalone.cached;
  Parallel loads(scheduler);
  for (uint64_t at = 0; at < kDiskBytes; at += 512 * kKiB) loads.start(cached.load({at, 512 * kKiB}));
  EXPECT_EQ(test::finish(scheduler, loads.finish()), Status::kOk);
  EXPECT_EQ(disk_cache.taken_bytes + memory.cache.usage().used_bytes, kDiskBytes);
}

class DiskReads : public testing::Test {
 protected:
  static constexpr size_t kReads = 64;  // as many as fill the memory

  DiskReads() {
    tier.contents = test::Random(1).bytes(kMiB);
    tier.delay = [] { return std::chrono::milliseconds(1); };
  }

  // Yields how many of the blocks memory then holds.
  size_t read_blocks(uint64_t from, size_t depth) {
    const auto block = [=](size_t i) { return Extent{from + i * 4096, 4096}; };
    std::vector<SliceList> results(kReads, SliceList(1, Slice::copy_of(bytes_of("earlier"))));
    for (size_t first = 0; first < kReads; first += depth) {
      Parallel reads(scheduler);
      for (size_t i = first; i < first + depth; ++i) reads.start(cached.read(block(i), results[i]));
      EXPECT_EQ(test::finish(scheduler, reads.finish()), Status::kOk);
    }
    size_t kept = 0;
    for (size_t i = 0; i < kReads; ++i) {
      const Bytes right = test::part_of(tier.contents, block(i));
      EXPECT_TRUE(test::same(results[i].back().bytes(), right));
      const Slice held = memory.cache.find(cached.id(), block(i)).data;
      if (!held.empty() && test::same(held.bytes(), right)) ++kept;
    }
    return kept;
  }

  Scheduler scheduler;
  test::MemoryDisk tier{scheduler, kMiB};
  test::MemoryDisk origin{scheduler, kMiB};
  FullDiskCache disk_cache{tier};
  Memory memory{scheduler, kReads * 4096, PolicyKind::kLru};
  StandaloneVolume standalone{scheduler, memory, {origin}, {}, &disk_cache};
  CachedVolume& cached = standalone.cached;
};

TEST_F(DiskReads, AreAllKeptWhileMemoryHasRoomOrFewComeAtOnce) {
  EXPECT_EQ(read_blocks(0, kReads), kReads);
  EXPECT_EQ(read_blocks(kMiB / 2, 8), kReads);
  EXPECT_EQ(memory.cache.uses(cached.id(), {kMiB / 2, 4096}).at(0).reads, 1);
  EXPECT_TRUE(origin.reads.empty());
}

TEST_F(DiskReads, InACrowdDisplaceFewBlocksButGetInIfTheyComeAgain) {
  read_blocks(0, kReads);
  const size_t kept = read_blocks(kMiB / 2, kReads);
  EXPECT_GT(kept, 8U);
  EXPECT_LT(kept, 24U);
  for (int pass = 0; pass < 4; ++pass) read_blocks(kMiB / 2, kReads);
  EXPECT_EQ(read_blocks(kMiB / 2, kReads), kReads);
}

TEST_F(DiskReads, ThatAChangeToPassThroughCrossesLeaveNothingBehind) {
  SliceList out;
  Parallel reads(scheduler);
  reads.start(cached.read(Extent{0, 4096}, out));
  cached.set_options({CacheMode::of(WriteMode::kPassThrough)});
  tier.outcome = [](Extent) { return Status::kFailed; };
  EXPECT_EQ(test::finish(scheduler, reads.finish()), Status::kOk);
  EXPECT_EQ(origin.reads.size(), 1U);
  EXPECT_EQ(memory.cache.usage().blocks, 0U);
}

}  // namespace
}  // namespace splaygate::blockcache
