// For other seeds than CI's:  SPLAYGATE_SEEDS=1-1000 build/bin/tier_tests

#include "tests/tier/load.h"

namespace splaygate::test {
namespace {

uint64_t served_after_restart(Remains remains) {
  TierRig rig(std::move(remains));
  rig.origin.flush_status = Status::kUnreachable;  // so that it stays as the crash left it
  if (!rig.await(rig.start())) {
    ADD_FAILURE() << rig.refusal->reason;
    return 0;
  }
  EXPECT_FALSE(rig.tier->problem());
  return rig.served(rig.guarded()) + rig.served(rig.marked());
}

// Runs a load, and restarts a copy of the tier after each write. Yields one of those crashes.
Remains crash_at_every_write(Remains before, Random& random, uint64_t& served) {
  TierRig rig(std::move(before));
  TierLoad load(rig, random.below(1'000'000));
  std::optional<Remains> kept;
  const uint64_t last_to_keep = random.percent(25) ? 4 : UINT64_MAX;  // the first few are start-up's
  rig.medium.on_write = [&] {
    if (testing::Test::HasFailure()) return;
    SCOPED_TRACE(fmt::format("run {}, write {}", rig.state.runs, rig.medium.writes));
    const bool power_cut = random.percent(70);
    Remains left = power_cut ? rig.after_power_cut(random) : rig.remains();
    if (rig.medium.writes <= last_to_keep && random.below(rig.medium.writes) == 0) {
      kept = left;
      kept->guarded.crash(random, power_cut);
    }
    served += served_after_restart(std::move(left));
    EXPECT_EQ(rig.tier->usage().damaged_blocks, 0);
  };
  EXPECT_TRUE(rig.await(load.run(50))) << rig.log.text;
  return kept ? std::move(*kept) : rig.remains();
}

void damage(Data& medium, Random& random) {
  // The metadata is a small part, and the one that matters.
  const uint64_t metadata = tier::Layout(medium.size()).segment_at(0);
  for (uint64_t left = random.between(1, 6); left > 0; --left) {
    const Extent range =
        random.extent(random.percent(70) ? metadata : medium.size(), random.percent(70) ? 8 : 12 * kKiB, 1);
    overwrite(medium, range.offset,
              random.percent(80) ? random.bytes(range.length) : filled(range.length, 0));
  }
}

TEST(TierSimulation, ReadsAndEvictionsGiveOnlyCurrentData) {
  const auto [first, last] = tier_seeds(24);
  uint64_t hits = 0;
  uint64_t evictions = 0;
  for (uint64_t seed = first; seed <= last && !HasFailure(); ++seed) {
    SCOPED_TRACE(fmt::format("seed {}", seed));
    TierRig rig(Remains((2 + seed % 4) * kMiB));
    TierLoad load(rig, seed);
    EXPECT_TRUE(rig.await(load.run(300))) << rig.log.text;
    EXPECT_EQ(rig.tier->usage().damaged_blocks, 0);
    served_after_restart(rig.remains());
    hits += load.hits;
    evictions += load.evictions;
  }
  EXPECT_GT(hits, 30 * (last - first));
  EXPECT_GE(evictions, 10 * (last - first));
}

TEST(TierSimulation, ACrashAtAnyWriteRestoresNothingStale) {
  const auto [first, last] = tier_seeds(24);
  uint64_t served = 0;
  for (uint64_t seed = first; seed <= last && !HasFailure(); ++seed) {
    SCOPED_TRACE(fmt::format("seed {}", seed));
    Random random(seed);
    Remains remains(2 * kMiB);
    for (int run = 0; run < 4; ++run) remains = crash_at_every_write(std::move(remains), random, served);
  }
  EXPECT_GT(served, 10 * kMiB * (last - first + 1));
}

TEST(TierSimulation, DamageAnywhereLosesBlocksButServesNothingWrong) {
  const auto [first, last] = tier_seeds(32);
  uint64_t served = 0;
  for (uint64_t seed = first; seed <= last && !HasFailure(); ++seed) {
    SCOPED_TRACE(fmt::format("seed {}", seed));
    Random random(seed);
    TierRig rig(Remains(2 * kMiB));
    TierLoad load(rig, seed);
    rig.medium.on_write = [&] {
      if (rig.medium.writes < 4 || !random.percent(40)) return;
      Remains left = rig.remains();
      damage(left.medium, random);
      served += served_after_restart(std::move(left));
    };
    EXPECT_TRUE(rig.await(load.run(80)));
  }
  EXPECT_GT(served, kMiB * (last - first + 1));
}

}  // namespace
}  // namespace splaygate::test
