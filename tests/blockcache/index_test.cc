#include "blockcache/index.h"

#include <gtest/gtest.h>

#include <deque>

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

}  // namespace
}  // namespace splaygate::blockcache
