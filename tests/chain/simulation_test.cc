// For other seeds than CI's:  SPLAYGATE_SEEDS=1-10000 build/bin/chain_tests

#include <gtest/gtest.h>

#include "base/text.h"
#include "tests/chain/broken_rule.h"
#include "tests/chain/storm.h"
#include "tests/support/seeds.h"

namespace splaygate::test {
namespace {

#ifdef __SANITIZE_ADDRESS__
constexpr uint64_t kSeedsInCi = 5;
#else
constexpr uint64_t kSeedsInCi = 400;
#endif

TEST(Simulation, EveryReadReturnsTheLatestAcknowledgedWriteThroughAnyFault) {
  const auto [first, last] = seeds_to_run(kSeedsInCi);
  uint64_t reads = 0;
  uint64_t writes = 0;
  uint64_t swaps = 0;
  uint64_t tier_hits = 0;
  uint64_t hinted_bytes = 0;
  uint64_t refreshes = 0;
  uint64_t revalidated_bytes = 0;
  for (uint64_t seed = first; seed <= last; ++seed) {
    const StormReport storm = run_storm(seed, {});
    ASSERT_EQ(storm.fault, "") << "seed " << seed;
    reads += storm.reads;
    writes += storm.writes;
    swaps += storm.swaps;
    tier_hits += storm.disk_tier_hits;
    hinted_bytes += storm.hinted_bytes_read;
    refreshes += storm.refreshes;
    revalidated_bytes += storm.revalidated_bytes;
  }
  fmt::print("{} seeds, {} reads and {} writes checked\n", last - first + 1, reads, writes);
  EXPECT_GT(writes, 5 * (last - first));
  EXPECT_GE(
      std::min({swaps, tier_hits, hinted_bytes / (4 * kKiB), refreshes, revalidated_bytes / (4 * kKiB)}),
      last - first);
}

TEST(Simulation, EveryReadDoesSoWhileTheTopologyChangesAndVolumesComeAndGo) {
  const auto [first, last] = seeds_to_run(kSeedsInCi / 10 + 1);
  uint64_t writes = 0;
  uint64_t topologies = 0;
  uint64_t relistings = 0;
  for (uint64_t seed = first; seed <= last; ++seed) {
    const StormReport storm = run_storm(seed, {.reloads = true});
    ASSERT_EQ(storm.fault, "") << "seed " << seed;
    writes += storm.writes;
    topologies += storm.topologies;
    relistings += storm.relistings;
  }
  fmt::print("{} topologies, {} volumes added again, {} writes\n", topologies, relistings, writes);
  EXPECT_GT(std::min({writes / 5, topologies, relistings}), last - first);
}

TEST(Simulation, EveryReadDoesSoWhileHomesAreElectedAndRolesAreMoved) {
  const auto [first, last] = seeds_to_run(kSeedsInCi / 4 + 3);
  uint64_t writes = 0;
  uint64_t generations = 0;
  uint64_t moves = 0;
  for (uint64_t seed = first; seed <= last; ++seed) {
    const StormReport storm = run_storm(seed, {.reloads = seed % 4 == 0, .moving_roles = true});
    ASSERT_EQ(storm.fault, "") << "seed " << seed;
    writes += storm.writes;
    generations += storm.generations - 1;
    moves += storm.moves;
  }
  fmt::print("{} changes of home, {} moves by hand, {} writes\n", generations, moves, writes);
  EXPECT_GE(std::min({writes / 5, 2 * generations, 4 * moves}), last - first);
}

TEST(Simulation, EveryReadDoesSoAtAnOwnerThatRestartsInAnOutage) {
  const auto [first, last] = seeds_to_run(kSeedsInCi / 4 + 1);
  uint64_t reads_offline = 0;
  for (uint64_t seed = first; seed <= last; ++seed) {
    const StormReport storm = run_storm(seed, {.moving_roles = seed % 4 == 0, .owner_outages = true});
    ASSERT_EQ(storm.fault, "") << "seed " << seed;
    reads_offline += storm.reads_offline;
  }
  fmt::print("{} reads before the owner had joined\n", reads_offline);
  EXPECT_GE(reads_offline, last - first);
}

// These take many seeds each.
#ifndef __SANITIZE_ADDRESS__
// Where few seeds show it, the search begins near one that is known to.
void expect_stale_reads_without(chain::Rule rule, StormKind kind = {}, uint64_t skipped_seeds = 0) {
  const auto [first, last] = seeds_to_run(kSeedsInCi);
  const BrokenRule broken(rule);
  for (uint64_t seed = first + skipped_seeds; seed <= last + skipped_seeds; ++seed) {
    if (run_storm(seed, kind).fault.find("stale") == std::string::npos) continue;
    return fmt::print("seed {} finds it\n", seed);
  }
  ADD_FAILURE() << "no seed notices";
}

TEST(Simulation, NoticesCopiesThatAreNotRegistered) {
  expect_stale_reads_without(chain::Rule::kRegisterEveryCopy, {}, 50);
}
TEST(Simulation, NoticesDataThatCrossesAnInvalidation) {
  expect_stale_reads_without(chain::Rule::kDiscardWhatCrossesAnInvalidation);
}
TEST(Simulation, NoticesLeasesForgottenInARestart) {
  expect_stale_reads_without(chain::Rule::kOutwaitForgottenLeases, {}, 150);
}
TEST(Simulation, NoticesAnEarlierAttemptThatLandsLate) {
  expect_stale_reads_without(chain::Rule::kFenceEarlierAttempts, {}, 920);
}
TEST(Simulation, NoticesBlocksThatAreNotRevalidated) {
  expect_stale_reads_without(chain::Rule::kRevalidateOnJoining);
}
TEST(Simulation, NoticesAWriteThatGoesOutBeforeItIsLogged) {
  expect_stale_reads_without(chain::Rule::kLogBeforeWriting, {}, 90);
}

TEST(Simulation, NoticesDoubtedCopiesThatAreServed) {
  expect_stale_reads_without(chain::Rule::kServeNothingDoubted);
}

TEST(Simulation, NoticesACheckThatCrossesADoubt) {
  expect_stale_reads_without(chain::Rule::kVoidChecksThatCrossADoubt, {}, 190);
}

TEST(Simulation, NoticesAnOwnerThatRestoresWhatItHasOverwritten) {
  expect_stale_reads_without(chain::Rule::kSecureAnOwnersChanges, {.owner_outages = true});
}

TEST(Simulation, NoticesASuccessorThatDoesNotWaitOutTheLastHome) {
  expect_stale_reads_without(chain::Rule::kOutwaitTheLastHome, {.moving_roles = true}, 120);
}
TEST(Simulation, NoticesAHomeThatServesUnconfirmed) {
  expect_stale_reads_without(chain::Rule::kServeOnlyWhileConfirmed, {.moving_roles = true}, 80);
}
#endif

}  // namespace
}  // namespace splaygate::test
