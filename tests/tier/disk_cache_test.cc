#include "tests/tier/rig.h"

namespace splaygate::test {
namespace {

class TierDiskCache : public testing::Test, public TierRig {
 protected:
  TierDiskCache() {
    started();
    medium.outcome = [this](Operation operation, Extent range) {
      if (std::ranges::count(layout.headers(), range.offset) > 0) return Status::kOk;
      if (operation == Operation::kRead) reads.push_back(range);
      if (operation == Operation::kWrite && range.offset >= layout.segment_at(0))
        data_writes.push_back(range);
      return Status::kOk;
    };
  }

  // Moves all that was put out of the write buffers.
  void push_out() {
    fill(guarded(), {7 * kMiB, 512 * kKiB});
    pass(2s);
  }
  bool hits(Extent range) {
    SliceList out;
    return await(marked().read(range, out));
  }

  const tier::Layout layout{medium.bytes()};
  std::vector<Extent> reads;
  std::vector<Extent> data_writes;
};

TEST_F(TierDiskCache, FindsTheLowestRunAndReadsOnlyWholeRanges) {
  put(marked(), {1024, 2048});
  put(marked(), {3072, 16 * kKiB});
  put(marked(), {kMiB, 512});
  EXPECT_EQ(marked().find(kWholeVolume), (Extent{1024, 18 * kKiB}));
  EXPECT_EQ(marked().find({2048, 4096}), (Extent{2048, 4096}));
  EXPECT_EQ(marked().find({19 * kKiB, 2 * kMiB}), (Extent{kMiB, 512}));
  EXPECT_TRUE(guarded().find(kWholeVolume).empty());
  EXPECT_TRUE(hits({1536, 8192}));
  EXPECT_FALSE(hits({512, 1024}));
  EXPECT_FALSE(hits({18 * kKiB, 2048}));
  EXPECT_EQ(marked().counts().hits, 1);
  EXPECT_EQ(marked().counts().hit_bytes, 8192);
  EXPECT_EQ(marked().counts().held_bytes, 18 * kKiB + 512);
}

TEST_F(TierDiskCache, APageIsOneAlignedReadAndNeighboursShareOne) {
  put(marked(), {kMiB, 1536});
  fill(marked(), {512, 64 * kKiB});
  push_out();
  EXPECT_TRUE(hits({512 + 20 * kKiB, 4096}));
  EXPECT_TRUE(hits({512, 64 * kKiB}));
  ASSERT_EQ(reads.size(), 2);
  EXPECT_EQ(reads[0].length, 4096);
  EXPECT_EQ(reads[1].length, 64 * kKiB);
}

TEST_F(TierDiskCache, WritesWholeSegmentsAndNothingTwice) {
  fill(marked(), {0, kMiB}, 4096);
  pass(1s);
  fill(marked(), {0, kMiB});
  pass(1s);
  EXPECT_EQ(data_writes,
            (std::vector<Extent>{{layout.segment_at(0), 512 * kKiB}, {layout.segment_at(1), 512 * kKiB}}));
}

TEST_F(TierDiskCache, IgnoresPutsWhileItsBuffersAreFull) {
  TierRig large(Remains(16 * kMiB));
  large.started().medium.delay = [] { return 100ms; };
  large.put(large.marked(), {0, 8 * kMiB});
  EXPECT_EQ(large.served(large.marked()), 4 * kMiB);
}

TEST_F(TierDiskCache, AReadWhoseSpaceIsReusedMeanwhileIsAMiss) {
  put(marked(), {0, 4096});
  push_out();
  std::optional<bool> hit;
  SliceList out;
  Gate gate(scheduler);
  medium.delay = [] { return 900ms; };
  gate.spawn(store_result(marked().read({0, 4096}, out), hit));
  medium.delay = nullptr;
  fill(marked(), {kMiB, 4 * kMiB});
  pass(3s);
  EXPECT_EQ(hit, false);
}

TEST_F(TierDiskCache, ADamagedBlockIsAMissAndIsDropped) {
  put(marked(), {0, 8192});
  push_out();
  medium.contents[layout.segment_at(0) + 5000] ^= 1;
  EXPECT_FALSE(hits({0, 8192}));
  EXPECT_EQ(marked().find({0, 8192}), (Extent{0, 4096}));
  EXPECT_EQ(tier->usage().damaged_blocks, 1);
}

TEST_F(TierDiskCache, ListsWhatItHoldsInGranules) {
  for (const uint64_t offset : {kMiB - 512, 2 * kMiB + 512, 5 * kMiB}) put(marked(), {offset, 1024});
  std::vector<Extent> runs;
  marked().for_each_held(kMiB, [&](Extent run) { runs.push_back(run); });
  EXPECT_EQ(runs, (std::vector<Extent>{{0, 3 * kMiB}, {5 * kMiB, kMiB}}));
}

TEST_F(TierDiskCache, AnUnchangedMarkLeavesTheMediumIdle) {
  set_validity();
  pass(10s);
  const uint64_t before = medium.writes + medium.syncs;
  for (int i = 0; i < 10; ++i) {
    set_validity();
    marked().use_disk(origin.info);
    marked().drop(kWholeVolume);
    pass(1s);
  }
  EXPECT_EQ(medium.writes + medium.syncs, before);
}

TEST_F(TierDiskCache, HandsWhatItEvictsToTheSinkUnlessItIsDroppedOrDamaged) {
  uint64_t handed = 0;
  marked().set_sink([&](uint64_t offset, Bytes data) {
    EXPECT_LE(data.size(), 16 * kKiB);
    EXPECT_TRUE(same(data, state.marked.issued.contents({offset, data.size()})));
    if (handed == 0) change_marked({256 * kKiB, 16 * kKiB});
    handed += data.size();
  });
  fill(marked(), {0, kMiB});
  pass(1s);
  medium.contents[layout.segment_at(1)] ^= 1;
  for (uint64_t offset = 0; offset < 4 * kMiB; offset += 256 * kKiB) {
    fill(guarded(), {offset, 256 * kKiB});
    pass(10ms);
  }
  EXPECT_EQ(handed, kMiB - 20 * kKiB);
  EXPECT_EQ(reads.size(), 2) << "only the segments of the disk cache that has a sink";
}

TEST(TierCapacity, AsMuchAsItPromisesStaysWithOrWithoutASink) {
  for (const uint64_t tier_bytes : {2 * kMiB, 5 * kMiB, 32 * kMiB}) {
    for (const bool has_sink : {false, true}) {
      TierRig rig(Remains(tier_bytes, 64 * kMiB));
      blockcache::DiskCache& disk_cache = rig.started().marked();
      if (has_sink) disk_cache.set_sink([](uint64_t /*offset*/, Bytes /*data*/) {});
      rig.fill(rig.guarded(), {0, 300 * kKiB});
      const Extent promised{0, round_down(disk_cache.capacity_bytes(), 4 * kKiB)};
      rig.fill(disk_cache, promised);
      rig.pass(2s);
      EXPECT_EQ(disk_cache.find(kWholeVolume), promised) << tier_bytes << (has_sink ? " with a sink" : "");
    }
  }
}

}  // namespace
}  // namespace splaygate::test
