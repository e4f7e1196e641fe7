#include "base/parallel.h"
#include "gateway/volume/memory_cache.h"
#include "gateway/volume/volume.h"
#include "tests/support/memory_disk.h"
#include "tests/support/simulated_time.h"

namespace splaygate::volume {
namespace {

// Takes 160 KiB in each millisecond, and holds nothing.
class SlowShelf final : public blockcache::Shelf {
 public:
  explicit SlowShelf(Scheduler& scheduler) : scheduler_(scheduler) {}

  void put(uint64_t /*offset*/, Bytes data) override {
    if (!has_room(data.size())) return;
    buffered_ += data.size();
    taken_bytes += data.size();
  }
  Task<> room(uint64_t bytes, Time deadline) override {
    while (!has_room(std::min(bytes, kBufferBytes)) && scheduler_.now() < deadline)
      co_await scheduler_.sleep(std::chrono::milliseconds(1));
  }

  void use_disk(const DiskInfo& /*disk*/) override {}
  bool takes_blocks() const override { return true; }
  Extent find(Extent /*range*/) const override { return {}; }
  Task<bool> read(Extent /*range*/, Gather& /*out*/) override { co_return false; }
  void drop(Extent /*range*/) override {}
  void set_mark(const Mark& /*mark*/) override {}
  std::optional<Mark> restored_mark() const override { return std::nullopt; }
  void for_each_held(uint64_t /*granule*/, const std::function<void(Extent)>& /*visit*/) const override {}
  Counts counts() const override { return {}; }
  void set_sink(Sink /*sink*/) override {}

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

TEST(ShelfPace, ManyLongMissesAtOnceEvictNoFasterThanTheDiskTierTakesBlocks) {
  constexpr uint64_t kDiskBytes = 4 * kMiB;
  Scheduler scheduler;
  SlowShelf shelf(scheduler);
  Memory memory(scheduler, 256 * kKiB, blockcache::PolicyKind::kLru);
  test::MemoryDisk origin(scheduler, kDiskBytes);
  MemoryCache caching(scheduler, memory.cache, memory.queue, origin, {});
  memory.cache.set_shelf(caching.cache_volume(), &shelf);
  Parallel loads(scheduler);
  for (uint64_t at = 0; at < kDiskBytes; at += 512 * kKiB) loads.start(caching.load({at, 512 * kKiB}));
  EXPECT_EQ(test::finish(scheduler, loads.finish()), Status::kOk);
  EXPECT_EQ(shelf.taken_bytes + memory.cache.usage().used_bytes, kDiskBytes);
}

}  // namespace
}  // namespace splaygate::volume
