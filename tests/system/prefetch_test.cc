#include "tests/support/random.h"
#include "tests/system/chain_fixture.h"
#include "tools/rig/load.h"

namespace splaygate::test {
namespace {

void expect_a_scan_to_be_prefetched_once(const rig::Tgt& tgt, const rig::Gateway& reader,
                                         const rig::Gateway& home) {
  const Data contents = Random(1).bytes(tgt.options.bytes);
  rig::write_range(tgt.file(), 0, contents);
  Initiator initiator(reader.lun());
  for (uint64_t at = 0; at < contents.size(); at += 64 * kKiB)
    ASSERT_TRUE(same(initiator.read({at, 64 * kKiB}), part_of(contents, {at, 64 * kKiB})));
  EXPECT_GT(reader.stat("prefetch/read_bytes"), contents.size() / 2);
  EXPECT_GT(reader.stat("prefetch/predictors/read_ahead/read_bytes"), contents.size() / 2);
  EXPECT_TRUE(contains(reader.ctl({"stats"}).output, "read_ahead"));
  EXPECT_EQ(home.stat("origin/reads/bytes"), contents.size());
}

TEST(Prefetch, BringsMostOfAScanAheadAndFetchesNothingTwice) {
  const rig::Tgt tgt({});
  const TestGateway gateway(rig::Gateway::one_volume(tgt.lun().url(), 32 * kMiB));
  expect_a_scan_to_be_prefetched_once(tgt, gateway, gateway);
}

TEST(Prefetch, DoesSoAcrossAChain) {
  const rig::Tgt tgt({});
  const TestChain chain(line_of_three(tgt));
  expect_a_scan_to_be_prefetched_once(tgt, chain["branch"], chain["dc"]);
}

TEST(Prefetch, AScanDoesNotFlushTheHotSet) {
  const rig::Tgt tgt({.bytes = 256 * kMiB});
  const TestGateway gateway(rig::Gateway::one_volume(tgt.lun().url(), 8 * kMiB));
  const auto read_hot_set = [&](uint64_t seed) {
    rig::measure_reads(gateway.lun(), rig::uniform({0, 4 * kMiB}, 16 * kKiB, seed, 2000), 4);
  };
  read_hot_set(1);
  rig::measure_reads(gateway.lun(), rig::sequential({64 * kMiB, 160 * kMiB}, 64 * kKiB), 1);
  const uint64_t before = gateway.stat("origin/reads/bytes");
  read_hot_set(2);
  EXPECT_LT(gateway.stat("origin/reads/bytes") - before, kMiB);
}

TEST(Prefetch, HotRangesAreListedAndWarmingStopsAtTheCachesSize) {
  const rig::Tgt tgt({});
  const TestGateway gateway(rig::Gateway::one_volume(tgt.lun().url(), 4 * kMiB, "prefetch: off"));
  Initiator initiator(gateway.lun());
  for (int i = 0; i < 20; ++i) initiator.read({9 * kMiB, 4096});
  EXPECT_EQ(gateway.query("volume hot disk", "/ranges/0/offset"), std::to_string(9 * kMiB));
  EXPECT_EQ(gateway.query("volume warm disk --hot", "/warmed_bytes"), std::to_string(kMiB));
  initiator.read({9 * kMiB, kMiB});
  EXPECT_EQ(gateway.stat("memory/misses"), 1U);
  EXPECT_TRUE(contains(gateway.ctl({"volume", "warm", "disk"}).output,
                       "loaded 4 MiB; the other 12 MiB would not fit"));
  EXPECT_EQ(gateway.ctl({"volume", "warm", "other"}).status, 1);
}

}  // namespace
}  // namespace splaygate::test
