#include "blockcache/store/index.h"

#include <gtest/gtest.h>

#include <deque>
#include <map>

#include "tests/support/random.h"

namespace splaygate::blockcache {
namespace {

TEST(BlockIndex, PeekingFindsWhatALookupFindsButForBlocksThatLeaveTheirRegion) {
  constexpr uint64_t kSpanBytes = 4 * kMiB;
  constexpr VolumeId kVolume{1};
  test::Random random(1);
  std::deque<Block> blocks;
  // Few trees, so that they are deep and shared by many regions.
  Index index(kSpanBytes / 16);
  for (uint64_t at = 0; at < kSpanBytes; at += random.below(3) * kUnitBytes) {
    Block& block = blocks.emplace_back();
    block.key = key_of(random.percent(80) ? kVolume : VolumeId{2}, at);
    block.units = static_cast<uint8_t>(random.between(kMinBlockUnits, kMaxBlockUnits));
    index.insert(block);
    at = block.extent().end();
  }

  size_t found = 0;
  for (int round = 0; round < 200; ++round) {
    std::vector<uint64_t> offsets(random.between(0, Index::kMaxBatch));
    for (uint64_t& offset : offsets) offset = random.extent(kSpanBytes, kUnitBytes).offset;
    const Index::Batch peeked = index.peek(kVolume, offsets);
    for (size_t i = 0; i < offsets.size(); ++i) {
      const Block* block = index.first_overlapping(kVolume, {offsets[i], kUnitBytes});
      const bool leaves = block != nullptr && (block->extent().end() - 1) / Index::kRegionBytes !=
                                                  offsets[i] / Index::kRegionBytes;
      ASSERT_TRUE(peeked[i] == block || (leaves && peeked[i] == nullptr)) << offsets[i];
      found += peeked[i] != nullptr ? 1U : 0U;
    }
  }
  EXPECT_GT(found, 5000U);
}

TEST(BlockIndex, SearchesThatFollowEachOtherCloselyFindWhatAnOrderedMapFinds) {
  constexpr VolumeId kVolume{1};
  test::Random random(1);
  std::map<uint64_t, Block> model;  // by the block's end
  Index index(kMiB);
  for (int step = 0; step < 50'000; ++step) {
    const Extent range =
        random.extent(8 * Index::kRegionBytes, random.percent(50) ? kUnitBytes : kMaxBlockBytes);
    const auto at = model.upper_bound(range.offset);
    Block* found = at != model.end() && at->second.extent().overlaps(range) ? &at->second : nullptr;
    ASSERT_EQ(index.first_overlapping(kVolume, range), found) << "step " << step;
    if (found != nullptr && random.percent(50)) {
      index.erase(*found);
      model.erase(at);
    } else if (found == nullptr && range.length >= kMinBlockBytes && random.percent(30)) {
      Block& block = model[range.end()];
      block.key = key_of(kVolume, range.offset);
      block.units = static_cast<uint8_t>(range.length / kUnitBytes);
      index.insert(block);
    }
  }
}

}  // namespace
}  // namespace splaygate::blockcache
