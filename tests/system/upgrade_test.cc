// This build after, and beside, the programs of a release. tools/check-upgrade builds those, and runs this.

#include <cstdlib>

#include "tests/system/chain_fixture.h"
#include "tests/system/checked_load.h"

namespace splaygate::test {
namespace {

class Upgrade : public testing::Test {
 protected:
  static constexpr uint64_t kWarmBytes = 4 * kMiB;
  static constexpr uint64_t kCommands = 400;

  void SetUp() override {
    const char* folder = secure_getenv("SPLAYGATE_RELEASE_BIN");
    if (folder == nullptr) GTEST_SKIP() << "it needs a release's programs: run tools/check-upgrade";
    release = folder;
  }

  std::string storage_of(const std::string& node) const {
    return fmt::format("disk: {{path: {0}.tier, size: 32MiB}}, journal: {{path: {0}.journal, size: 16MiB}}",
                       scratch.path(node));
  }

  // Writes and discards beyond what is warm. `disk` follows.
  void scribble(const rig::Gateway& gateway, Data& disk) {
    Initiator initiator(gateway.lun());
    for (int i = 0; i < 50; ++i) {
      const uint64_t offset = kWarmBytes + 4096 * random.below(256);
      const Data data = random.bytes(4096 * random.between(1, 16));
      initiator.write(offset, data, true);
      overwrite(disk, offset, data);
    }
    EXPECT_EQ(initiator.discard({kWarmBytes, 64 * kKiB}), "good");
    overwrite(disk, kWarmBytes, filled(64 * kKiB, 0));
    EXPECT_EQ(initiator.flush(), "good");
  }

  void expect_drained(const rig::Gateway& gateway, const Data& disk) const {
    ASSERT_TRUE(becomes_healthy(gateway));
    output_of(gateway, {"volume", "flush", "disk"});
    EXPECT_TRUE(same(rig::read_range(tgt.file(), {0, disk.size()}), disk));
    EXPECT_TRUE(same(Initiator(gateway.lun()).read({0, disk.size()}), disk));
  }

  Data fill_origin() {
    Data disk = random.bytes(tgt.options.bytes);
    rig::write_range(tgt.file(), 0, disk);
    return disk;
  }

  rig::Chain::Options owned_line() const {
    rig::Chain::Options options = line_of_three(tgt);
    options.volume_keys = "home: dc, owner: branch, mode: write-back";
    return from_release(std::move(options));
  }

  rig::Chain::Options from_release(rig::Chain::Options options) const {
    options.programs = release;
    options.memory_bytes = 2 * kMiB;
    for (rig::Chain::Node& node : options.nodes) node.cache_keys = storage_of(node.name);
    return options;
  }

  // Upgrades the nodes one by one, with a load on all LUNs before and after each.
  void roll_through(const rig::Chain::Options& options, const rig::Words& order) const {
    const TestChain chain(options);
    History history(tgt.options.bytes, 512);
    std::vector<rig::Gateway*> exporters;
    for (const rig::Chain::Node& node : options.nodes) {
      if (node.exports) exporters.push_back(&chain[node.name]);
    }
    const std::string serial = exporters.front()->query("status", "/volumes/0/serial");
    for (size_t upgraded = 0; upgraded <= order.size(); ++upgraded) {
      SCOPED_TRACE(fmt::format("with {} nodes upgraded", upgraded));
      if (upgraded > 0) {
        rig::Gateway& node = chain[order[upgraded - 1]];
        EXPECT_EQ(node.stop(), 0);
        node.upgrade();
        node.start();
        chain.await_health();
      }
      std::vector<rig::Lun> luns;
      for (const rig::Gateway* exporter : exporters) {
        EXPECT_EQ(exporter->query("status", "/volumes/0/serial"), serial);
        luns.push_back(exporter->lun());
      }
      CheckedLoad load(history, luns, {.seed = upgraded + 1, .depth = 8});
      load.run(kCommands);
      load.drain();
      output_of(*exporters.front(), {"volume", "flush", "disk"});
    }
    expect_settled(history, tgt.file(), exporters.front()->lun());
  }

  std::string release;
  Random random{1};
  rig::Scratch scratch;
  rig::Tgt tgt{{.bytes = 8 * kMiB}};
};

class UpgradeWithDirtyData : public Upgrade, public testing::WithParamInterface<bool> {
 protected:
  static bool is_killed() { return GetParam(); }

  static void replace(rig::Gateway& gateway) {
    ASSERT_NE(gateway.query("status", "/volumes/0/dirty_bytes"), "0");
    ASSERT_TRUE(rig::eventually([&] { return !gateway.healthy(); }));
    if (is_killed()) {
      gateway.kill();
    } else {
      EXPECT_EQ(gateway.stop(), 0);
    }
    gateway.upgrade();
  }
};

TEST_P(UpgradeWithDirtyData, ALoneNodeKeepsItsJournalItsTierAndItsIdentity) {
  Data disk = fill_origin();
  rig::Relay link(tgt.lun().port, 0ms);
  TestGateway gateway(rig::Gateway::one_volume(tgt.lun().via(link.port()).url(), kMiB,
                                               "mode: write-back, prefetch: off", storage_of("alone")),
                      {}, release);
  const std::string serial = gateway.query("status", "/volumes/0/serial");
  // A new tier keeps nothing until the origin has been flushed, as it is at a stop.
  output_of(gateway, {"volume", "warm", "disk", "--length", "4MiB"});
  EXPECT_EQ(gateway.stop(), 0);
  gateway.start();
  link.set_state(rig::Relay::State::kCut);
  scribble(gateway, disk);
  replace(gateway);

  link.set_state(rig::Relay::State::kOpen);
  gateway.start();
  ASSERT_TRUE(becomes_healthy(gateway));
  EXPECT_EQ(gateway.query("status", "/volumes/0/serial"), serial);
  // The destager reads dirty ranges back from the origin, to see where it stands.
  output_of(gateway, {"volume", "flush", "disk"});
  const uint64_t read_back = gateway.stat("origin/reads/bytes");
  Initiator(gateway.lun()).read({0, kWarmBytes});
  EXPECT_EQ(gateway.stat("origin/reads/bytes"), read_back);
  expect_drained(gateway, disk);
}

TEST_P(UpgradeWithDirtyData, AnOwnerDrainsItsJournalToAHomeOfTheRelease) {
  Data disk = fill_origin();
  TestChain chain(owned_line());
  chain.set_links_of("branch", rig::Relay::State::kCut);
  scribble(chain["branch"], disk);
  replace(chain["branch"]);
  chain.set_links_of("branch", rig::Relay::State::kOpen);
  chain["branch"].start();
  expect_drained(chain["branch"], disk);
}

INSTANTIATE_TEST_SUITE_P(, UpgradeWithDirtyData, testing::Bool(),
                         [](const auto& run) { return run.param ? "Killed" : "Stopped"; });

TEST_F(Upgrade, AChainWithAnOwnerWorksAtEachStepFromTheHomeOutwards) {
  roll_through(owned_line(), {"dc", "region", "branch"});
}

TEST_F(Upgrade, AChainWithAnOwnerWorksAtEachStepFromTheBranchInwards) {
  roll_through(owned_line(), {"branch", "region", "dc"});
}

TEST_F(Upgrade, TwoBranchesStayCoherentAtEachStepFromTheHomeOutwards) {
  roll_through(from_release(two_branches(tgt)), {"dc", "east", "region", "west"});
}

TEST_F(Upgrade, TwoBranchesStayCoherentAtEachStepFromABranchInwards) {
  roll_through(from_release(two_branches(tgt)), {"west", "region", "east", "dc"});
}

}  // namespace
}  // namespace splaygate::test
