#include <csignal>

#include "tests/system/chain_fixture.h"
#include "tests/system/checked_load.h"

namespace splaygate::test {
namespace {

using State = rig::Relay::State;

bool comes_to_have_parent(const rig::Gateway& gateway, const std::string& parent) {
  return rig::eventually([&] {
    return gateway.query("status", "/volumes/0/chain/parent") == parent &&
           gateway.query("status", "/volumes/0/state") == "online";
  });
}

// Both branches under load, on the same sectors, while `node` goes away and comes back.
void expect_coherence_through(const std::string& chain_keys, const std::string& node, int going,
                              const std::string& parent_meanwhile) {
  const rig::Tgt tgt({});
  rig::Chain::Options options = two_branches(tgt);
  options.chain_keys += chain_keys;
  TestChain chain(options);
  History history(tgt.options.bytes, 512);
  CheckedLoad load(history, {chain["east"].lun(), chain["west"].lun()}, {.depth = 8});
  load.run(kSanitized ? 100 : 1500);

  const Time gone = rig::now();
  chain[node].process().signal(going);
  if (!parent_meanwhile.empty()) {
    load.drain();
    load.run(100);
    fmt::print("I/O resumed after {:.2f} s, with a lease of 2 s\n", seconds_of(rig::now() - gone));
    EXPECT_TRUE(comes_to_have_parent(chain["east"], parent_meanwhile));
    load.run(kSanitized ? 100 : 1000);
  }
  if (going == SIGKILL) {
    chain[node].kill();
    chain[node].start();
  } else {
    chain[node].process().signal(SIGCONT);
  }
  for (int i = 0; i < 1000 && chain["west"].query("status", "/volumes/0/chain/parent") != "region"; ++i)
    load.run(50);
  load.run(kSanitized ? 100 : 1500);
  load.drain();
  for (const char* branch : {"east", "west"}) expect_settled(history, tgt.file(), chain[branch].lun());
}

TEST(ChainCoherence, HoldsWhileTheMiddleNodeIsKilledAndComesBack) {
  expect_coherence_through("", "region", SIGKILL, "dc");
}
TEST(ChainCoherence, HoldsWhileTheMiddleNodeIsFrozenAndThawed) {
  expect_coherence_through("", "region", SIGSTOP, "dc");
}
TEST(ChainCoherence, HoldsUnderBroadcastLookup) {
  expect_coherence_through(", lookup: broadcast", "region", SIGSTOP, "dc");
}
TEST(ChainCoherence, HoldsWhileTheHomeIsKilledAndComesBack) {
  expect_coherence_through("", "dc", SIGKILL, "");
}

TEST(ChainCoherence, ANodeThatIsCutOffServesNothingStaleAndKeepsWhatDidNotChange) {
  const rig::Tgt tgt({});
  rig::Chain::Options options = two_branches(tgt);
  options.volume_keys += ", prefetch: off, origin_timeout: 4s";
  TestChain chain(options);
  Initiator east(chain["east"].lun());
  east.write(0, filled(kMiB, 1));

  chain.set_links_of("east", State::kSilent);
  Initiator(chain["west"].lun()).write(0, filled(4096, 2));
  Data data;
  EXPECT_EQ(east.try_read({0, 4096}, data), "sense 0b/0800");
  EXPECT_FALSE(chain["east"].healthy());

  chain.set_links_of("east", State::kOpen);
  ASSERT_TRUE(comes_to_have_parent(chain["east"], "region"));
  const uint64_t misses = chain["east"].stat("memory/misses");
  EXPECT_EQ(east.read({4096, kMiB - 4096}), filled(kMiB - 4096, 1));
  EXPECT_EQ(chain["east"].stat("memory/misses"), misses);
  EXPECT_EQ(east.read({0, 4096}), filled(4096, 2));
}

TEST(ChainCoherence, AnotherDiskBehindARestartedHomeIsNotWrittenEvenThroughARelayThatExportsIt) {
  rig::Tgt tgt({});
  rig::Chain::Options options = line_of_three(tgt);
  options.nodes[1].exports = true;
  TestChain chain(options);
  Initiator branch(chain["branch"].lun());
  chain["dc"].stop();
  tgt.kill();
  chain["dc"].start();
  std::string outcome;
  std::jthread writer([&] { outcome = branch.try_write(0, filled(512, 1)); });
  tgt.options.lun_parameters = "scsi_sn=another";
  tgt.start();
  writer.join();
  EXPECT_EQ(outcome, "sense 02/0401");
  EXPECT_EQ(rig::read_range(tgt.file(), {0, 512}), filled(512, 0));
}

TEST(ChainCoherence, LargeWritesThatOutgrowThePeersMemoryArriveWholeAfterAnOutage) {
  rig::Tgt tgt({.bytes = 64 * kMiB});
  rig::Chain::Options options = line_of_three(tgt);
  options.chain_keys = "lease: 10s";
  TestChain chain(options);
  History history(tgt.options.bytes, 512);
  CheckedLoad load(history, std::vector(3, chain["branch"].lun()),
                   {.depth = kSanitized ? 2U : 8U, .longest_bytes = 2 * kMiB, .long_percent = 100});
  load.run(kSanitized ? 8 : 40);
  tgt.kill();
  load.run_until([until = rig::now() + 700ms] { return rig::now() > until; });
  tgt.start();
  load.run(kSanitized ? 8 : 40);
  load.drain();
  expect_settled(history, tgt.file(), chain["branch"].lun());
}

TEST(ChainCoherence, AnOwnerServesHitsWhileItIsCutOffAndKeepsThemWhenItsHomeRestarts) {
  const rig::Tgt tgt({});
  rig::Chain::Options options = line_of_three(tgt);
  options.volume_keys += ", owner: branch";
  TestChain chain(options);
  Initiator branch(chain["branch"].lun());
  branch.write(0, filled(kMiB, 1));
  EXPECT_EQ(branch.flush(), "good");

  chain.set_links_of("branch", State::kCut);
  chain["dc"].kill();
  ASSERT_TRUE(
      rig::eventually([&] { return chain["branch"].query("status", "/volumes/0/state") == "degraded"; }));
  EXPECT_EQ(branch.read({0, kMiB}), filled(kMiB, 1));

  chain["dc"].start();
  chain.set_links_of("branch", State::kOpen);
  chain.await_health();
  // A read of what is still being revalidated counts as a miss.
  ASSERT_TRUE(rig::eventually([&] { return chain["branch"].query("status", "/jobs") == "[]"; }));
  EXPECT_EQ(branch.read({0, kMiB}), filled(kMiB, 1));
  EXPECT_EQ(chain["branch"].stat("memory/misses"), 0U);
  EXPECT_EQ(chain["branch"].stat("memory/hits"), 2U);
}

}  // namespace
}  // namespace splaygate::test
