#include "tests/support/random.h"
#include "tests/system/chain_fixture.h"
#include "tools/rig/load.h"

namespace splaygate::test {
namespace {

void read_through(const rig::Gateway& gateway, Extent span) {
  rig::measure_reads(gateway.lun(), rig::sequential(span, 64 * kKiB), 8);
}

void expect_three_caches_to_add_up(const std::string& lookup) {
  constexpr Extent kWorkingSet{0, 72 * kMiB};
  const rig::Tgt tgt({.bytes = 128 * kMiB});
  const Data contents = Random(1).bytes(kWorkingSet.length);
  rig::write_range(tgt.file(), 0, contents);
  rig::Chain::Options options = line_of_three(tgt);
  options.chain_keys = "lookup: " + lookup;
  TestChain chain(options);
  read_through(chain["branch"], kWorkingSet);

  const uint64_t before = chain.read_from_origin();
  EXPECT_TRUE(same(Initiator(chain["branch"].lun()).read(kWorkingSet), contents));
  const uint64_t again = chain.read_from_origin() - before;
  fmt::print("a further pass read {:.1f}% from the origin\n",
             100.0 * static_cast<double>(again) / kWorkingSet.length);
  EXPECT_LT(again, kWorkingSet.length / 10);
  EXPECT_GT(chain["branch"].stat("chain/from_nodes/dc/bytes"), kMiB);
}

TEST(ChainCapacity, ThreeNodesHoldMoreThanTwoCouldWithForwardLookup) {
  expect_three_caches_to_add_up("forward");
}
TEST(ChainCapacity, ThreeNodesHoldMoreThanTwoCouldWithBroadcastLookup) {
  expect_three_caches_to_add_up("broadcast");
}

TEST(ChainCapacity, ASecondBranchReadsWhatTheFirstHasJustReadWithoutTheOrigin) {
  const rig::Tgt tgt({.bytes = 64 * kMiB});
  rig::Chain::Options options = two_branches(tgt);
  options.volume_keys += ", prefetch: off";
  TestChain chain(options);
  // With every cache full, so that the spares have only their share.
  read_through(chain["east"], {16 * kMiB, 32 * kMiB});
  read_through(chain["east"], {0, 128 * kKiB});
  const uint64_t before = chain.read_from_origin();
  read_through(chain["west"], {0, 128 * kKiB});
  EXPECT_EQ(chain.read_from_origin(), before);
  EXPECT_TRUE(contains(chain["west"].ctl({"stats"}).output, "node region"));
}

TEST(ChainCapacity, TheNodesOfASiteHoldOneCopyBetweenThem) {
  constexpr Extent kWorkingSet{0, 12 * kMiB};
  const rig::Tgt tgt({});
  TestChain chain({.origin = tgt.lun().url(),
                   .nodes = {{"dc"}, {"one", true, "asia/xian"}, {"two", true, "asia/xian"}},
                   .links = {{"one", "dc"}, {"two", "dc"}},
                   .volume_keys = "home: dc, prefetch: off",
                   .memory_bytes = 10 * kMiB});
  ASSERT_TRUE(chain.logs_on("one", "node two: connected") && chain.logs_on("two", "node one: connected"));
  read_through(chain["one"], kWorkingSet);
  const uint64_t asked_of_the_home = chain["dc"].stat("chain/for_nodes/bytes");
  read_through(chain["two"], kWorkingSet);
  read_through(chain["one"], kWorkingSet);
  EXPECT_EQ(chain["dc"].stat("chain/for_nodes/bytes"), asked_of_the_home);
  EXPECT_EQ(chain.cached_on("one") + chain.cached_on("two"), kWorkingSet.length);
}

TEST(ChainCapacity, ADrainedNodeHandsAllItsBlocksToTheNext) {
  constexpr Extent kWorkingSet{0, 12 * kMiB};
  const rig::Tgt tgt({});
  rig::Chain::Options options = line_of_three(tgt);
  options.volume_keys += ", prefetch: off";
  TestChain chain(options);
  EXPECT_EQ(chain["branch"].query("volume warm disk --length 12MiB", "/warmed_bytes"),
            std::to_string(kWorkingSet.length));
  EXPECT_EQ(chain["dc"].ctl({"chain", "drain"}).status, 1);
  // So that the region holds no spares.
  chain["region"].stop();
  chain["region"].start();
  chain.await_health();
  ASSERT_TRUE(rig::eventually(
      [&] { return chain["branch"].query("status", "/volumes/0/chain/parent") == "region"; }));

  EXPECT_EQ(chain["branch"].query("chain drain", "/sent_bytes"), std::to_string(kWorkingSet.length));
  EXPECT_EQ(chain.cached_on("branch"), 0U);
  EXPECT_EQ(chain.cached_on("region"), kWorkingSet.length);
}

TEST(ChainCapacity, OptimalPlacementKeepsWhatIsOftenReadNearItsReaderThroughAScan) {
  const rig::Tgt tgt({.bytes = 64 * kMiB});
  rig::Chain::Options options = line_of_three(tgt);
  options.volume_keys += ", prefetch: off";
  options.chain_keys = "placement: optimal";
  options.memory_bytes = 4 * kMiB;
  TestChain chain(options);
  const auto read_hot_set = [&] {
    rig::measure_reads(chain["branch"].lun(), rig::sequential({0, 3 * kMiB}, 16 * kKiB), 4);
  };
  for (int pass = 0; pass < 2; ++pass) read_hot_set();
  rig::measure_reads(chain["branch"].lun(), rig::sequential({8 * kMiB, 24 * kMiB}, 16 * kKiB), 4);
  const uint64_t misses = chain["branch"].stat("memory/misses");
  read_hot_set();
  EXPECT_LT(chain["branch"].stat("memory/misses") - misses, 20U);
}

}  // namespace
}  // namespace splaygate::test
