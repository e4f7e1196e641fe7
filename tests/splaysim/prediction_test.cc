// What prediction achieves, end to end, in simulated time.

#include <gtest/gtest.h>

#include "tests/support/random.h"
#include "tools/splaysim/simulated_node.h"

namespace splaygate::sim {
namespace {

using blockcache::PrefetchMode;
using test::Random;
using Reads = std::vector<Extent>;

constexpr uint64_t k64 = 64 * kKiB;

// A gigabit link to an origin 20 ms away.
NodeSettings far_origin(uint64_t memory_bytes) {
  return {.memory_bytes = memory_bytes,
          .round_trip = std::chrono::milliseconds(20),
          .link_bytes_per_second = 125'000'000};
}

Reads in_order(Extent range, uint64_t length) {
  Reads reads;
  for (; !range.empty(); range = range.from(range.offset + length)) reads.push_back(range.first(length));
  return reads;
}

Reads at_random(Random& random, Extent range, uint64_t length, size_t count) {
  Reads reads(count);
  for (Extent& read : reads) read = {range.offset + random.below(range.length / length) * length, length};
  return reads;
}

// What these reads add to the node's totals.
Totals play(SimulatedNode& node, const Reads& reads) {
  const Totals before = node.totals();
  for (const Extent read : reads) node.serve({.extent = read});
  Totals added = node.totals();
  added.read_requests -= before.read_requests;
  added.read_misses -= before.read_misses;
  added.read_bytes -= before.read_bytes;
  added.origin_read_bytes -= before.origin_read_bytes;
  added.read_time -= before.read_time;
  return added;
}

Totals play_cold(const NodeSettings& settings, const Reads& reads) {
  SimulatedNode node(settings);
  return play(node, reads);
}

TEST(SimulatedTime, AMissCostsTheRoundTripAndTheTransferAndAHitNeither) {
  SimulatedNode node(far_origin(kMiB));
  EXPECT_EQ(play(node, {{0, k64}}).read_time, Duration(20'000'000 + k64 * 8) + SimulatedNode::kHitTime);
  EXPECT_EQ(play(node, {{0, k64}}).read_time, SimulatedNode::kHitTime);
  node.serve({.kind = Request::Kind::kDiscard, .extent = {0, kTiB}});
  EXPECT_EQ(play(node, {{0, k64}}).read_misses, 1U);
}

TEST(Prediction, AColdScanIsTwentyTimesFasterThanDirect) {
  const Reads scan = in_order({0, 128 * kMiB}, k64);
  NodeSettings direct = far_origin(kMiB);
  direct.prefetch = PrefetchMode::kOff;
  const Duration direct_time = play_cold(direct, scan).read_time;
  for (const uint64_t memory : {16 * kMiB, 256 * kMiB}) {
    const Totals totals = play_cold(far_origin(memory), scan);
    EXPECT_LE((20 * totals.read_time).count(), direct_time.count()) << memory;
    EXPECT_LE(totals.fetched_per_byte_read(), 1.07) << memory;
  }
}

TEST(Prediction, ARandomSequenceIsFourTimesAsFastWhenItComesAgainAfterEviction) {
  Random random(1);
  // On the small disk, many reads occur twice, with different successors.
  for (const Reads& sequence :
       {at_random(random, {0, kGiB}, 4 * kKiB, 200), at_random(random, {0, kGiB}, 16 * kKiB, 5000),
        at_random(random, {0, 128 * kMiB}, k64, 1000)}) {
    SimulatedNode node(far_origin(16 * kMiB));
    const Totals first = play(node, sequence);
    play(node, at_random(random, {kGiB, 64 * kGiB}, k64, 2000));
    const Totals again = play(node, sequence);
    EXPECT_GE(again.origin_read_bytes, first.origin_read_bytes * 9 / 10) << "it was not evicted";
    EXPECT_LE((4 * again.read_time).count(), first.read_time.count()) << sequence.size();
  }
}

TEST(Prediction, UniformlyRandomReadsFetchLittleMoreThanTheyRead) {
  Random random(2);
  for (const uint64_t length : {4 * kKiB, k64}) {
    for (const uint64_t places : {256U, 1024U, 4096U, 65536U}) {
      const Reads reads = at_random(random, {0, places * length}, length, 3000);
      EXPECT_LE(play_cold(far_origin(std::max(k64, places * length / 32)), reads).fetched_per_byte_read(),
                1.1)
          << places << " places of " << length;
    }
  }
}

TEST(Prediction, StreamsThatEndAsSoonAsTheyAreFollowedCostWhatTheBudgetAllowsAndALongOneIsStillFast) {
  Random random(3);
  Reads reads;
  for (const Extent start : at_random(random, {0, kTiB}, kMiB, 1000)) {
    for (const Extent read : in_order(start.first(3 * k64), k64)) reads.push_back(read);
  }
  NodeSettings thrifty = far_origin(32 * kMiB);
  thrifty.prefetch_budget = 0.25;
  EXPECT_LE(play_cold(thrifty, reads).fetched_per_byte_read(), 1.35);
  SimulatedNode node(far_origin(32 * kMiB));
  EXPECT_LE(play(node, reads).fetched_per_byte_read(), 2.1);
  EXPECT_LE(play(node, in_order({kTiB, 64 * kMiB}, k64)).mean_read_time(), std::chrono::milliseconds(2));
}

TEST(Prediction, FollowsManyInterleavedSequentialAndStridedStreams) {
  constexpr int64_t kLength = 8 * kKiB;
  Reads reads;
  for (int64_t step = 0; step < 100; ++step) {
    for (uint64_t stream = 0; stream < 60; ++stream) {
      const int64_t stride = std::array{kLength, 37 * kLength, -kLength}.at(stream % 3);
      reads.push_back({(stream + 1) * kGiB + static_cast<uint64_t>(step * stride), kLength});
    }
  }
  const Totals totals = play_cold({.memory_bytes = 16 * kMiB}, reads);
  EXPECT_LE(totals.read_miss_percent(), 6);
  EXPECT_LE(totals.fetched_per_byte_read(), 1.05);
}

// Clusters of `width` at random places in `range`, `at_once` at a time. Half of each is read, in no order.
Reads in_clusters(Random& random, Extent range, uint64_t width, uint64_t length, size_t at_once,
                  size_t count) {
  std::vector<Reads> clusters(at_once);
  Reads reads;
  while (reads.size() < count) {
    Reads& cluster = clusters[random.below(at_once)];
    if (cluster.empty()) {
      cluster = in_order(at_random(random, range, width, 1).front(), length);
      for (size_t i = 1; i < cluster.size(); ++i) std::swap(cluster[i], cluster[random.below(i + 1)]);
      cluster.resize(cluster.size() / 2);
    }
    reads.push_back(cluster.back());
    cluster.pop_back();
  }
  return reads;
}

TEST(Neighbourhood, FindsTheWidthOfClustersWhateverTheirSizeAndInterleaving) {
  Random random(7);
  for (const auto& [width, length] :
       {std::pair{k64, 4 * kKiB}, {256 * kKiB, 16 * kKiB}, {kMiB, 8 * kKiB}, {kMiB, k64}}) {
    for (const size_t at_once : {1U, 12U}) {
      const Totals totals = play_cold({.memory_bytes = 64 * kMiB},
                                      in_clusters(random, {0, kTiB}, width, length, at_once, 2000));
      EXPECT_LE(totals.read_miss_percent(), 18) << width << ' ' << length << ' ' << at_once;
      EXPECT_LE(totals.fetched_per_byte_read(), 2.6) << width << ' ' << length << ' ' << at_once;
    }
  }
}

TEST(Neighbourhood, PaysOnANarrowLinkToo) {
  Random random(8);
  const NodeSettings narrow{.round_trip = std::chrono::milliseconds(40), .link_bytes_per_second = 6 * kMiB};
  const Reads reads = in_clusters(random, {0, kTiB}, 256 * kKiB, 8 * kKiB, 4, 2000);
  EXPECT_LE(play_cold(narrow, reads).mean_read_time(), narrow.round_trip / 5);
}

TEST(Neighbourhood, GoesToNoneWhenReadsTurnRandomAndComesBack) {
  Random random(9);
  SimulatedNode node({.memory_bytes = 64 * kMiB});
  play(node, in_clusters(random, {0, kTiB}, 256 * kKiB, 8 * kKiB, 4, 2000));
  play(node, at_random(random, {0, 16 * kGiB}, 8 * kKiB, 1500));
  EXPECT_LE(play(node, at_random(random, {0, 16 * kGiB}, 8 * kKiB, 2000)).fetched_per_byte_read(), 1.1);
  EXPECT_LE(play(node, in_clusters(random, {0, kTiB}, 256 * kKiB, 8 * kKiB, 4, 2000)).read_miss_percent(),
            20);
}

TEST(Neighbourhood, TellsARegionOfClustersFromOneOfRandomReads) {
  Random random(10);
  Reads reads;
  for (const Extent read : in_clusters(random, {0, 256 * kMiB}, k64, 16 * kKiB, 1, 2000)) {
    reads.push_back(read);
    for (const Extent stray : at_random(random, {kGiB, kGiB}, 16 * kKiB, 2)) reads.push_back(stray);
  }
  const Totals totals =
      play_cold({.memory_bytes = 32 * kMiB, .prefetch = PrefetchMode::kNeighbourhood}, reads);
  // At best, a sixth of the reads hit, for a third more bytes.
  EXPECT_LE(totals.read_miss_percent(), 86);
  EXPECT_LE(totals.fetched_per_byte_read(), 1.5);
}

TEST(Neighbourhood, StaysWithinTheBudget) {
  Random random(11);
  const Reads reads = in_clusters(random, {0, kTiB}, 256 * kKiB, 16 * kKiB, 1, 4000);
  for (const double budget : {0.25, 1.0}) {
    const Totals totals = play_cold({.memory_bytes = 16 * kMiB, .prefetch_budget = budget}, reads);
    const double spent = Totals::ratio(totals.prefetch.prefetched_bytes - 8 * kMiB, totals.read_bytes);
    EXPECT_LE(spent, budget);
    EXPECT_GE(spent, budget / 2);
  }
}

// The share of a hot set's bytes that must be fetched again after a scan of 20 times the cache.
double lost_to_a_scan(const NodeSettings& settings, uint64_t scan_length) {
  Random random(4);
  Reads hot;
  for (uint64_t bytes = 0; bytes < settings.memory_bytes * 2 / 3; bytes += hot.back().length)
    hot.push_back(random.extent(kGiB, 24 * kKiB));
  SimulatedNode node(settings);
  for (int pass = 0; pass < 3; ++pass) play(node, hot);
  play(node, in_order({0, 20 * settings.memory_bytes}, scan_length));
  return play(node, hot).fetched_per_byte_read();
}

TEST(Prediction, ALongScanLeavesTheHotSetInPlace) {
  for (const uint64_t length : {7 * kKiB, k64, kMiB}) {
    EXPECT_LE(lost_to_a_scan({.memory_bytes = 16 * kMiB}, length), 0.05) << length;
    EXPECT_LE(lost_to_a_scan(far_origin(16 * kMiB), length), 0.05) << length;
  }
  EXPECT_GE(lost_to_a_scan({.memory_bytes = 16 * kMiB, .prefetch = PrefetchMode::kOff}, k64), 0.9);
}

TEST(Prediction, AScanInLongReadsIsReadAheadEvenAfterShortReadsHaveSetTheBaseline) {
  Random random(6);
  SimulatedNode node(far_origin(16 * kMiB));
  play(node, at_random(random, {kGiB, kGiB}, 4096, 100));
  // One read at a time would take 28 ms each.
  EXPECT_LT(play(node, in_order({0, 200 * kMiB}, kMiB)).mean_read_time(), std::chrono::milliseconds(14));
}

TEST(Prediction, AFileThatIsScannedAgainAndAgainDisplacesAFormerHotSet) {
  Random random(5);
  SimulatedNode node({.memory_bytes = 16 * kMiB});
  const Reads once_hot = at_random(random, {0, kGiB}, k64, 256);
  for (int pass = 0; pass < 2; ++pass) play(node, once_hot);
  const Reads file = in_order({kGiB, 8 * kMiB}, k64);
  for (int pass = 0; pass < 5; ++pass) play(node, file);
  EXPECT_EQ(play(node, file).origin_read_bytes, 0U);
}

TEST(Prediction, AFileThatFitsIsCachedWholeByOneScanOfAnEmptyCache) {
  SimulatedNode node(far_origin(16 * kMiB));
  const Reads file = in_order({0, 12 * kMiB}, k64);
  play(node, file);
  EXPECT_EQ(play(node, file).read_misses, 0U);
}

}  // namespace
}  // namespace splaygate::sim
