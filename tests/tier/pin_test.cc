#include <gtest/gtest.h>

#include "tests/tier/rig.h"

namespace splaygate::test {
namespace {

constexpr Extent kPinnedPart{0, 3 * kMiB};

Remains with_a_pinned_volume(uint64_t tier_bytes = 8 * kMiB, Extent part = kPinnedPart) {
  TierRig rig(Remains(tier_bytes, 96 * kMiB));
  rig.started().marked().pin(part.length);
  rig.set_validity();
  rig.fill(rig.marked(), part);
  return rig.stopped();
}

// As a pinned volume's write does it.
Task<bool> overwrite_pinned(TierRig& rig, Extent range) {
  co_await rig.marked().split(range);
  co_await rig.marked().room(range.length, kNever);
  rig.change_marked(range);
  rig.put(rig.marked(), range);
  co_return co_await rig.marked().commit();
}

TEST(PinnedTier, AScanOfTenTimesItsSizeEvictsNoneOfIt) {
  TierRig rig(with_a_pinned_volume());
  rig.started().fill(rig.guarded(), {0, 80 * kMiB});
  EXPECT_TRUE(rig.marked().is_pinned());
  EXPECT_EQ(rig.served(rig.marked()), kPinnedPart.length);
  EXPECT_GT(rig.served(rig.guarded()), 3 * kMiB);

  rig.marked().unpin();
  rig.fill(rig.guarded(), {0, 16 * kMiB});
  EXPECT_EQ(rig.marked().counts().held_bytes, 0);
}

TEST(PinnedTier, BlocksThatArriveAmongOthersArePackedTogether) {
  TierRig rig(Remains(16 * kMiB, 96 * kMiB));
  rig.started().marked().pin(kPinnedPart.length);
  for (uint64_t i = 0; i < kPinnedPart.pieces(32 * kKiB); ++i) {
    rig.fill(rig.marked(), kPinnedPart.piece(i, 32 * kKiB));
    rig.fill(rig.guarded(), {i * 512 * kKiB, 512 * kKiB});
  }
  rig.fill(rig.guarded(), {64 * kMiB, 5 * kMiB});
  EXPECT_EQ(rig.served(rig.marked()), kPinnedPart.length);
  EXPECT_EQ(rig.guarded().find(kWholeVolume.from(64 * kMiB)), (Extent{64 * kMiB, 5 * kMiB}));
}

TEST(PinnedTier, ItFillsEvenIfEverySegmentHasAPinnedBlock) {
  TierRig before(Remains(8 * kMiB, 96 * kMiB));
  before.started().set_validity();
  for (uint64_t i = 0; i < tier::Layout(8 * kMiB).segments; ++i) {
    before.fill(before.marked(), kPinnedPart.piece(i, 32 * kKiB));
    before.fill(before.guarded(), {i * 512 * kKiB, 480 * kKiB});
  }
  TierRig rig(before.stopped());
  rig.started().marked().pin(kPinnedPart.length);
  for (int second = 0; second < 10; ++second) {
    rig.put(rig.marked(), kPinnedPart);
    rig.pass(1s);
  }
  EXPECT_EQ(rig.served(rig.marked()), kPinnedPart.length);
}

TEST(PinnedTier, ReservationsShareTheRoomAndAFullVolumeTakesNoMore) {
  TierRig rig(Remains(8 * kMiB, 96 * kMiB));
  const uint64_t room = rig.started().marked().pin_room();
  rig.guarded().pin(2 * kMiB);
  EXPECT_EQ(rig.marked().pin_room(), room - 2 * kMiB);
  rig.marked().pin(0);
  rig.fill(rig.marked(), {0, 8 * kMiB});
  EXPECT_TRUE(rig.marked().is_full());
  rig.fill(rig.guarded(), {0, 2 * kMiB});
  EXPECT_EQ(rig.served(rig.guarded()), 2 * kMiB);
  EXPECT_EQ(rig.marked().find(kWholeVolume).offset, 0);
}

TEST(PinnedTier, HolesTakeNoRoomAndKeepTheirOtherPartsThroughAWriteAndARestart) {
  constexpr Extent kWritten{40 * kMiB + 512, 1024};
  TierRig rig(Remains(8 * kMiB, 96 * kMiB));
  rig.started().marked().pin(0);
  rig.set_validity();
  rig.marked().put_hole({0, 64 * kMiB});
  Data mostly_zeroes(kMiB);
  mostly_zeroes[100 * kKiB] = 7;
  rig.marked().put(64 * kMiB, mostly_zeroes);
  EXPECT_TRUE(rig.await(overwrite_pinned(rig, kWritten)));
  rig.set_validity();

  TierRig next(rig.stopped());
  blockcache::DiskCache& restored = next.started().marked();
  EXPECT_EQ(restored.find(kWholeVolume), (Extent{0, 65 * kMiB}));
  EXPECT_EQ(next.tier->usage().held_bytes, 4 * kKiB + kWritten.length);
  EXPECT_EQ(restored.find_hole(kWholeVolume), (Extent{0, kWritten.offset}));
  Data expected(8 * kKiB);
  overwrite(expected, 512, next.state.marked.acknowledged.contents(kWritten));
  SliceList out;
  EXPECT_TRUE(next.await(restored.read({40 * kMiB, 8 * kKiB}, out)) && same(data_of(out), expected));
  out.clear();
  EXPECT_TRUE(next.await(restored.read({64 * kMiB, kMiB}, out)) && same(data_of(out), mostly_zeroes));
}

// The volume fills all the room that pins have, so the compactor is at work throughout.
TEST(PinnedTier, ACrashAtAnyWriteLosesNothingButTheRangeThatIsBeingWritten) {
  constexpr Extent kAll{0, 4 * kMiB + 512 * kKiB};
  const auto [first, last] = tier_seeds(2);
  for (uint64_t seed = first; seed <= last && !HasFailure(); ++seed) {
    Random random(seed);
    TierRig rig(with_a_pinned_volume(8 * kMiB, kAll));
    rig.started().medium.delay = [&] { return 1ms * random.below(4); };
    Extent range;
    rig.medium.on_write = [&] {
      if (HasFailure() || !random.percent(10)) return;
      Remains left = random.percent(50) ? rig.after_power_cut(random) : rig.remains();
      left.marked.history.clear();  // no home tells it what has changed
      TierRig next(std::move(left));
      next.started();
      for (const Extent part : {Extent::between(0, range.offset), kAll.from(range.end())}) {
        SliceList out;
        EXPECT_TRUE(part.empty() || next.await(next.marked().read(part, out))) << part << " in seed " << seed;
        EXPECT_TRUE(same(data_of(out), rig.state.marked.acknowledged.contents(part))) << part;
      }
    };
    for (int step = 0; step < 250; ++step) {
      range = random.extent(kAll.length, 96 * kKiB, random.percent(90) ? 4096 : 512);
      ASSERT_TRUE(rig.await(overwrite_pinned(rig, range)));
      rig.pass(20ms);
      ASSERT_EQ(rig.marked().counts().held_bytes, kAll.length) << "step " << step << " of seed " << seed;
    }
    rig.medium.on_write = nullptr;
  }
}

TEST(DoubtsInTheTier, TheyOutlastARestartUntilTheyAreCleared) {
  const auto doubts_after = [](Remains remains) {
    TierRig next(std::move(remains));
    const auto doubts = std::make_shared<RangeSet>();
    next.started().marked().share_doubts(doubts);
    EXPECT_EQ(next.marked().counts().held_bytes, 3 * kMiB);
    return std::vector<Extent>(doubts->runs().begin(), doubts->runs().end());
  };
  TierRig rig;
  const auto doubts = std::make_shared<RangeSet>();
  rig.started().marked().share_doubts(doubts);
  rig.fill(rig.marked(), {0, 3 * kMiB});
  doubts->add({kMiB, 2 * kMiB});
  rig.marked().note_doubt({kMiB, 2 * kMiB});
  rig.set_validity();
  rig.pass(10s);
  EXPECT_EQ(doubts_after(rig.remains()), (std::vector<Extent>{{kMiB, 2 * kMiB}}));

  doubts->remove({0, 2 * kMiB + 512});
  rig.pass(10s);
  EXPECT_EQ(doubts_after(rig.remains()), (std::vector<Extent>{{2 * kMiB, kMiB}}));

  doubts->clear();
  EXPECT_TRUE(rig.await(rig.marked().secure({512, 512})));
  EXPECT_EQ(doubts_after(rig.remains()), (std::vector<Extent>{{0, kMiB}, {2 * kMiB, kMiB}}));
  EXPECT_TRUE(doubts_after(rig.stopped()).empty());
}

}  // namespace
}  // namespace splaygate::test
