#include "blockcache/tier/disk_index.h"

#include <malloc.h>

#include <map>

#include "tests/tier/rig.h"

#ifdef __SANITIZE_ADDRESS__
extern "C" size_t __sanitizer_get_current_allocated_bytes();
#endif

namespace splaygate::test {
namespace {

uint64_t heap_bytes() {
  release_recycled();
#ifdef __SANITIZE_ADDRESS__
  return __sanitizer_get_current_allocated_bytes();
#else
  const auto info = mallinfo2();
  return info.uordblks + info.hblkhd;
#endif
}

// Reads as zeroes, and keeps nothing.
class VoidMedium final : public LocalDevice {
 public:
  explicit VoidMedium(uint64_t size) : size_(size) {}

  std::string location() const override { return "the void"; }
  uint64_t bytes() const override { return size_; }
  Task<Status> read(uint64_t /*offset*/, MutableBytes into) override {
    std::memset(into.data(), 0, into.size());
    co_return Status::kOk;
  }
  Task<Status> write(uint64_t /*offset*/, Bytes /*data*/, bool /*durable*/) override {
    co_return Status::kOk;
  }
  Task<Status> sync() override { co_return Status::kOk; }

 private:
  uint64_t size_;
};

struct Footprint {
  uint64_t memory_bytes = 0;
  uint64_t held_bytes = 0;
};

// Of a tier that has been filled with blocks at sparse, random addresses, apart from its write buffers.
Footprint footprint(uint64_t tier_bytes, uint64_t block_bytes) {
  TierRig rig(Remains(0, 0));
  VoidMedium medium(tier_bytes);
  Random random(1);
  const Data block(block_bytes);
  const uint64_t before = heap_bytes();
  tier::Tier tier(rig.scheduler, rig.log, medium, rig.document, 1);
  EXPECT_FALSE(rig.await(tier.open(rig.volumes)));
  blockcache::DiskCache& disk_cache = tier.disk_cache("marked");
  disk_cache.use_disk({.bytes = 64 * kTiB});
  for (uint64_t put = 0; put < tier_bytes; put += block_bytes) {
    disk_cache.put(random.below(64 * kTiB / 512 - 32) * 512, block);
    rig.scheduler.run();
  }
  // One that fills, and one that is written meanwhile.
  const uint64_t buffers = 2 * (tier::kSegmentBytes + tier::kPageBytes);
  return {heap_bytes() - before - buffers, disk_cache.counts().held_bytes};
}

TEST(TierIndex, TakesAtMostOnePercentOfATierFullOfSparseBlocks) {
  for (const auto& [tier_bytes, block_bytes] :
       {std::pair(16 * kMiB, 4096U), {16 * kMiB, 4608U}, {128 * kMiB, 4096U}, {16 * kMiB, 512U}}) {
    const Footprint taken = footprint(tier_bytes, block_bytes);
    fmt::print("{} MiB of {}-byte blocks: {} bytes of memory, {} held\n", tier_bytes / kMiB, block_bytes,
               taken.memory_bytes, taken.held_bytes);
    EXPECT_LE(taken.memory_bytes, tier_bytes / 100);
    EXPECT_GE(taken.held_bytes, block_bytes >= 4096 ? tier_bytes * 9 / 10 : tier_bytes / 6);
  }
}

TEST(TierIndex, FindsWhatAnOrderedMapFinds) {
  constexpr uint32_t kSegments = 4;
  constexpr uint64_t kSpan = 8 * kMiB;
  Random random(1);
  tier::DiskIndex index(kSegments);
  index.make_disk_caches(1);
  index.reset(0, 1, kSpan / 4);          // as if the disk had grown
  std::map<uint64_t, tier::Slot> model;  // by the block's end
  const auto lowest = [&](Extent range) {
    const auto at = model.upper_bound(range.offset);
    return at != model.end() && index.extent(at->second).overlaps(range) ? at->second : tier::kNoSlot;
  };

  for (uint32_t step = 0; step < 20'000; ++step) {
    const tier::Slot slot = step % tier::first_slot(kSegments);
    if (slot % tier::kSlotsPerSegment == 0) {
      index.reuse(tier::segment_of(slot), step / tier::kSlotsPerSegment + 1);
      std::erase_if(model,
                    [&](auto held) { return tier::segment_of(held.second) == tier::segment_of(slot); });
    }
    const Extent range = random.extent(kSpan, random.percent(90) ? tier::kMaxBlockBytes : kMiB);
    const tier::Slot found = lowest(range);
    ASSERT_EQ(index.lowest(0, range), found) << "step " << step;
    if (found != tier::kNoSlot) {
      model.erase(index.extent(found).end());
      index.erase(found);
    } else if (range.length <= tier::kMaxBlockBytes) {
      index.insert(slot, 0, {.extent = range});
      model[range.end()] = slot;
    } else if (random.percent(2)) {
      index.reset(0, step, kSpan);
      model.clear();
    }
  }
}

}  // namespace
}  // namespace splaygate::test
