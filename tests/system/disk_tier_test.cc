#include <filesystem>

#include "base/record.h"
#include "base/text.h"
#include "tests/system/chain_fixture.h"
#include "tests/system/checked_load.h"

namespace splaygate::test {
namespace {

using rig::Gateway;

constexpr uint64_t kTierScale = kSanitized ? 8 : 1;

class DiskTier : public testing::Test {
 protected:
  std::string with_tier(uint64_t memory_bytes, uint64_t tier_bytes) const {
    return Gateway::one_volume(tgt.lun().url(), memory_bytes, {}, tier_keys(tier_bytes));
  }
  std::string tier_keys(uint64_t bytes, const std::string& name = "tier") const {
    return fmt::format("disk: {{path: {}, size: {}B}}", scratch.path(name), bytes);
  }

  Data fill_origin(uint64_t bytes) const {
    Data data = Random(1).bytes(bytes);
    rig::write_range(tgt.file(), 0, data);
    return data;
  }

  // All that memory has evicted is on the disk by then.
  static void let_it_settle() { std::this_thread::sleep_for(3s); }

  static void restart(Gateway& gateway, const std::string& settings) {
    EXPECT_EQ(gateway.stop(), 0);
    gateway.configure(settings);
    gateway.start();
  }

  rig::Scratch scratch;
  rig::Tgt tgt{{.bytes = 128 * kMiB / kTierScale}};
};

TEST_F(DiskTier, AWorkingSetOfSixteenTimesTheMemoryOutlastsAStopOrAKill) {
  const Data data = fill_origin(tgt.options.bytes);
  for (const bool killed : {true, false}) {
    std::filesystem::remove(scratch.path("tier"));
    TestGateway gateway(with_tier(8 * kMiB / kTierScale, 256 * kMiB / kTierScale));
    Initiator(gateway.lun()).read({0, data.size()});
    if (killed) {
      let_it_settle();
      gateway.kill();
    } else {
      EXPECT_EQ(gateway.stop(), 0);
    }
    gateway.start();
    EXPECT_TRUE(same(Initiator(gateway.lun()).read({0, data.size()}), data));
    const uint64_t fetched = gateway.stat("origin/reads/bytes");
    fmt::print("{}: {} from the origin\n", killed ? "killed" : "stopped", format_size(fetched));
    EXPECT_LT(fetched, data.size() / (killed ? 10 : 100));
  }
}

TEST_F(DiskTier, RandomBytesOverwrittenInItAreMisses) {
  const Data data = fill_origin(8 * kMiB);
  TestGateway gateway(with_tier(kMiB, 16 * kMiB));
  Initiator(gateway.lun()).read({0, data.size()});
  Random random(2);
  for (const bool while_running : {true, false}) {
    if (!while_running) gateway.stop();
    for (int i = 0; i < 200; ++i)
      rig::write_range(scratch.path("tier"), random.below(16 * kMiB - 9), random.bytes(9));
    if (!while_running) gateway.start();
    // One damaged block sends a whole read to the origin, so the reads are short.
    Initiator reader(gateway.lun());
    Data found;
    while (found.size() < data.size()) append(found, reader.read({found.size(), 32 * kKiB}));
    EXPECT_TRUE(same(found, data));
    EXPECT_NE(gateway.query("status", "/cache/disk/damaged_blocks"), "0");
    EXPECT_GT(gateway.stat("disk/hits"), 0U);
  }
}

TEST_F(DiskTier, ComesBackEmptyIfTheVolumeWasWrittenWhileItWasAway) {
  TestGateway gateway(with_tier(kMiB, 16 * kMiB));
  uint8_t value = 0;
  for (const std::string& away : {std::string(), tier_keys(16 * kMiB, "not-mounted/tier")}) {
    Initiator(gateway.lun()).read({0, 4 * kMiB});
    restart(gateway, Gateway::one_volume(tgt.lun().url(), kMiB, {}, away));
    Initiator(gateway.lun()).write(0, filled(4 * kMiB, ++value));
    EXPECT_TRUE(away.empty() || gateway.logs("Only memory caches"));
    EXPECT_TRUE(gateway.healthy());
    restart(gateway, with_tier(kMiB, 16 * kMiB));
    EXPECT_TRUE(same(Initiator(gateway.lun()).read({0, 4 * kMiB}), filled(4 * kMiB, value)));
  }
}

TEST_F(DiskTier, ServesNothingStaleThroughKillsUnderLoad) {
  TestGateway gateway(with_tier(kMiB, 12 * kMiB));
  History history(16 * kMiB, 512);
  for (uint64_t round = 0; round < (kSanitized ? 2 : 5); ++round) {
    CheckedLoad load(history, std::vector(2, gateway.lun()), {.seed = round});
    load.run(kSanitized ? 1000 : 3000);
    EXPECT_GT(gateway.stat("disk/hits"), 0U);
    load.outlast([&] { gateway.kill(); });
    gateway.start();
  }
  expect_settled(history, tgt.file(), gateway.lun());
}

TEST_F(DiskTier, RefusesAFileThatIsSomebodyElsesAndLeavesItAsItIs) {
  for (const uint64_t bytes : {uint64_t{100}, 4 * kMiB}) {
    const Data theirs = Random(1).bytes(bytes);
    scratch.text_file("tier", text_of(theirs));
    EXPECT_TRUE(contains(refusal_of(with_tier(kMiB, 4 * kMiB)), "holds something"));
    EXPECT_TRUE(same(bytes_of(rig::read_text(scratch.path("tier"))), theirs));
  }
  std::filesystem::remove(scratch.path("tier"));
  const TestGateway first(with_tier(kMiB, 4 * kMiB));
  EXPECT_TRUE(contains(refusal_of(with_tier(kMiB, 4 * kMiB)), "another process is using it"));
  EXPECT_EQ(std::filesystem::status(scratch.path("tier")).permissions(), std::filesystem::perms{0600});
}

TEST_F(DiskTier, AFullOrFailingDiskLeavesMemoryWithAWarning) {
  const Data data = fill_origin(8 * kMiB);
  TestGateway gateway(with_tier(kMiB, 8 * kTiB));
  EXPECT_TRUE(gateway.logs("No space left on device. Only memory caches"));
  restart(gateway, with_tier(kMiB, 16 * kMiB));
  Initiator initiator(gateway.lun());
  initiator.read({0, data.size()});
  std::filesystem::resize_file(scratch.path("tier"), 0);
  EXPECT_TRUE(same(initiator.read({0, data.size()}), data));
  initiator.write(0, filled(4096, 1));
  EXPECT_EQ(initiator.read({0, 4096}), filled(4096, 1));
}

TEST_F(DiskTier, RefreshForgetsItTooAndThatOutlastsARestart) {
  TestGateway gateway(with_tier(kMiB, 16 * kMiB));
  Initiator(gateway.lun()).read({0, 4 * kMiB});
  const Data data = fill_origin(4 * kMiB);
  EXPECT_EQ(gateway.ctl({"volume", "refresh", "disk"}).status, 0);
  restart(gateway, with_tier(kMiB, 16 * kMiB));
  EXPECT_TRUE(same(Initiator(gateway.lun()).read({0, data.size()}), data));
}

// A long write to unused segments holds up the first refresh's record, behind which the second one's waits.
TEST_F(DiskTier, AKillJustAfterARefreshBringsNothingBack) {
  const rig::Port peer_port;
  for (const std::string& chain :
       {std::string(), fmt::format("chain: {{nodes: [{{name: dc, address: '{}'}}]}}", peer_port.address())}) {
    const rig::Scratch files;
    const std::string origin = files.sparse_file("disk", kMiB);
    TestGateway gateway(
        fmt::format("node: dc\ncache: {{memory: 4MiB, disk: {{path: {}, size: 64MiB}}}}\n"
                    "volumes: [{{name: disk, home: dc, origin: {}}}, {{name: other, home: dc, origin: {}}}]\n"
                    "targets: [{{iqn: '{}', luns: {{0: disk, 1: other}}}}]\n{}\n",
                    files.path("tier"), origin, files.sparse_file("other", kMiB), Gateway::kTarget, chain));
    Initiator(gateway.lun(0)).read({0, kMiB});
    Initiator(gateway.lun(1)).read({0, kMiB});
    ASSERT_EQ(gateway.stop(), 0);
    gateway.start();
    ASSERT_TRUE(gateway.logs("restored 2 MiB"));

    rig::write_range(origin, 0, filled(kMiB, 1));
    const Data zeros(48 * kMiB);
    const std::jthread writer([&] { rig::write_range(files.path("tier"), 8 * kMiB, zeros); });
    std::this_thread::sleep_for(2ms);
    gateway.ask(R"({"verb":"volume refresh","volume":"other"})");
    const std::string answer = gateway.ask(R"({"verb":"volume refresh","volume":"disk"})");
    gateway.kill();
    EXPECT_TRUE(contains(answer, R"("refreshed":true)"));
    gateway.start();
    EXPECT_TRUE(same(Initiator(gateway.lun()).read({0, kMiB}), filled(kMiB, 1))) << chain;
  }
}

TEST_F(DiskTier, InAChainARestartedNodeKeepsWhatTheHomeSaysIsUnchanged) {
  Data data = fill_origin(8 * kMiB);
  rig::Chain::Options options = two_branches(tgt);
  options.memory_bytes = kMiB;
  options.nodes[2].cache_keys = tier_keys(16 * kMiB);
  const TestChain chain(options);
  Initiator(chain["east"].lun()).read({0, data.size()});
  EXPECT_EQ(chain["east"].stop(), 0);
  Initiator west(chain["west"].lun());
  const auto change = [&](uint64_t offset) {
    west.write(offset, filled(8192, 1));
    overwrite(data, offset, filled(8192, 1));
  };
  change(kMiB);
  chain["east"].start();
  chain.await_health();
  change(5 * kMiB);
  EXPECT_TRUE(same(Initiator(chain["east"].lun()).read({0, data.size()}), data));
  EXPECT_GT(chain["east"].stat("disk/hit_bytes"), data.size() * 9 / 10);

  data = Random(3).bytes(data.size());
  rig::write_range(tgt.file(), 0, data);
  EXPECT_EQ(chain["west"].ctl({"volume", "refresh", "disk"}).status, 0);
  EXPECT_TRUE(same(Initiator(chain["east"].lun()).read({0, data.size()}), data));
}

TEST_F(DiskTier, WhatItEvictsMigratesToTheTierOfANodeThatListsNoVolume) {
  const Data data = fill_origin(16 * kMiB);
  rig::Chain::Options options = line_of_three(tgt);
  options.memory_bytes = kMiB;
  options.volume_keys = "home: dc, prefetch: off";
  options.nodes[1].cache_keys = tier_keys(32 * kMiB, "region");
  options.nodes[2].cache_keys = tier_keys(6 * kMiB, "branch");
  const TestChain chain(options);
  Initiator initiator(chain["branch"].lun());
  for (uint64_t at = 0; at < data.size(); at += 64 * kKiB) initiator.read({at, 64 * kKiB});
  EXPECT_TRUE(rig::eventually([&] { return chain["region"].stat("disk/used_bytes") > 6 * kMiB; }));
  EXPECT_EQ(chain["region"].stop(), 0);
  chain["region"].start();
  chain.await_health();
  EXPECT_TRUE(same(initiator.read({0, 4 * kMiB}), part_of(data, {0, 4 * kMiB})));
  EXPECT_GT(chain["region"].stat("disk/hit_bytes"), 2 * kMiB);
}

TEST_F(DiskTier, AHomeRestoresItsOwnBlocks) {
  const Data data = fill_origin(4 * kMiB);
  rig::Chain::Options options = line_of_three(tgt);
  options.nodes[0].cache_keys = tier_keys(16 * kMiB);
  const TestChain chain(options);
  EXPECT_EQ(chain["dc"].ctl({"volume", "warm", "disk", "--length", "4MiB"}).status, 0);
  EXPECT_EQ(chain["dc"].stop(), 0);
  chain["dc"].start();
  chain.await_health();
  EXPECT_TRUE(same(Initiator(chain["branch"].lun()).read({0, data.size()}), data));
  EXPECT_EQ(chain["dc"].stat("disk/hit_bytes"), data.size());
}

TEST_F(DiskTier, AnOwnerServesFromItWhileCutOff) {
  const Data data = fill_origin(4 * kMiB);
  rig::Chain::Options options = line_of_three(tgt);
  options.memory_bytes = kMiB;
  options.volume_keys = "home: dc, owner: branch, origin_timeout: 2s";
  options.nodes[2].cache_keys = tier_keys(16 * kMiB);
  TestChain chain(options);
  Initiator initiator(chain["branch"].lun());
  initiator.read({0, data.size()});
  chain.set_links_of("branch", rig::Relay::State::kCut);
  ASSERT_TRUE(rig::eventually([&] { return !chain["branch"].healthy(); }));
  EXPECT_TRUE(same(initiator.read({0, data.size()}), data));
}

TEST_F(DiskTier, ARunUnderAnotherNameOrInPassThroughEmptiesIt) {
  TestGateway gateway(with_tier(kMiB, 16 * kMiB));
  uint8_t value = 0;
  for (const std::string& other :
       {"node: renamed\n" + Gateway::one_volume(tgt.lun().url(), kMiB),
        Gateway::one_volume(tgt.lun().url(), kMiB, "mode: pass-through", tier_keys(16 * kMiB))}) {
    Initiator(gateway.lun()).read({0, 4 * kMiB});
    restart(gateway, other);
    rig::write_range(tgt.file(), 0, filled(4 * kMiB, ++value));
    restart(gateway, with_tier(kMiB, 16 * kMiB));
    EXPECT_TRUE(same(Initiator(gateway.lun()).read({0, 4 * kMiB}), filled(4 * kMiB, value)));
  }
}

TEST_F(DiskTier, AnImageWithBlankEndsIsNeitherCutNorTakenFromItsVolume) {
  const std::string image = scratch.sparse_file("tier", 8 * kMiB);
  EXPECT_TRUE(contains(refusal_of(with_tier(kMiB, 4 * kMiB)), "holds something"));
  std::filesystem::create_symlink(image, scratch.path("alias"));
  EXPECT_TRUE(contains(refusal_of(Gateway::one_volume(scratch.path("alias"), kMiB, {}, tier_keys(8 * kMiB))),
                       "is the origin of volume disk"));
  EXPECT_TRUE(same(bytes_of(rig::read_text(image)), filled(8 * kMiB, 0)));
}

}  // namespace
}  // namespace splaygate::test
