// What an operator does to an origin on purpose, and the verbs for it.

#include <filesystem>

#include "tests/system/chain_fixture.h"

namespace splaygate::test {
namespace {

class OriginChanges : public testing::Test {
 protected:
  static constexpr Duration kPromised = 5s;

  std::string journal() const {
    return fmt::format("journal: {{path: {}, size: 8MiB}}", scratch.path("journal"));
  }

  std::string settings(const std::string& origin, const std::string& keys = "mode: write-back") const {
    return rig::Gateway::one_volume(
        origin, kMiB, keys,
        fmt::format("{}, disk: {{path: {}, size: 8MiB}}", journal(), scratch.path("tier")));
  }

  rig::Chain::Options owned_by_branch() const {
    rig::Chain::Options options = line_of_three(tgt);
    options.volume_keys = "home: dc, owner: branch, mode: write-back";
    options.nodes[2].cache_keys = journal();
    return options;
  }

  void resize(uint64_t bytes) const {
    tgt.delete_lun();
    std::filesystem::resize_file(tgt.file(), bytes);
    tgt.add_lun();
  }

  // Leaves 4 KiB of `value` in the journal only, and tgt stopped.
  void make_dirty(const rig::Gateway& gateway, uint8_t value) {
    tgt.kill();
    Initiator(gateway.lun()).write(0, filled(4096, value), true);
    ASSERT_TRUE(rig::eventually([&] { return !gateway.healthy(); }));
  }

  static bool is_told(Initiator& initiator, const std::string& attention) {
    return rig::eventually([&] { return initiator.test_unit_ready() == attention; },
                           kSanitized ? 30s : kPromised);
  }

  Data at_origin() const { return rig::read_range(tgt.file(), {0, 4096}); }

  rig::Scratch scratch;
  rig::Tgt tgt{{.bytes = 32 * kMiB}};
};

TEST_F(OriginChanges, AFileThatGrowsIsNoticedByItselfOrAtOnceByARescan) {
  const std::string file = scratch.sparse_file("disk", 32 * kMiB);
  const TestGateway gateway(settings(file));
  Initiator initiator(gateway.lun());
  std::filesystem::resize_file(file, 64 * kMiB);
  EXPECT_TRUE(is_told(initiator, "sense 06/2a09"));
  initiator.write(64 * kMiB - 512, filled(512, 1));

  std::filesystem::resize_file(file, 65 * kMiB + 100);
  EXPECT_EQ(gateway.query("volume rescan disk", "/size_bytes"), std::to_string(65 * kMiB));
  EXPECT_EQ(initiator.test_unit_ready(), "sense 06/2a09");
}

TEST_F(OriginChanges, SizeAndWriteProtectionReachEveryNodeLongBeforeItsNextLease) {
  tgt.set_lun_parameters("readonly=1");
  rig::Chain::Options options = two_branches(tgt);
  options.chain_keys = "lease: 60s";
  const TestChain chain(options);
  Initiator east(chain["east"].lun());
  Initiator west(chain["west"].lun());
  EXPECT_EQ(east.try_write(0, filled(512, 1)), "sense 07/2700");
  tgt.set_lun_parameters("readonly=0");
  for (Initiator* initiator : {&east, &west}) EXPECT_TRUE(is_told(*initiator, "sense 06/2a01"));
  resize(64 * kMiB);
  for (Initiator* initiator : {&east, &west}) EXPECT_TRUE(is_told(*initiator, "sense 06/2a09"));
  west.write(64 * kMiB - 512, filled(512, 1));

  resize(96 * kMiB);
  EXPECT_EQ(chain["east"].query("volume rescan disk", "/size_bytes"), std::to_string(96 * kMiB));
  EXPECT_EQ(east.test_unit_ready(), "sense 06/2a09");
  tgt.kill();
  EXPECT_TRUE(refuses(chain["east"], {"volume", "rescan", "disk"}, "at its home dc: "));
  tgt.start();
  chain.await_health();
}

TEST_F(OriginChanges, OneThatWasSeenToShrinkLeavesNothingCachedWhenItGrowsAgain) {
  const std::string file = scratch.sparse_file("disk", 2 * kMiB);
  TestGateway gateway(settings(file, "prefetch: off"));
  for (const bool while_stopped : {false, true}) {
    Initiator(gateway.lun()).write(kMiB, filled(4096, 1), true);
    for (const uint64_t bytes : {kMiB, 2 * kMiB}) {
      EXPECT_TRUE(!while_stopped || gateway.stop() == 0);
      std::filesystem::resize_file(file, bytes);
      if (while_stopped) gateway.start();
      output_of(gateway, {"volume", "rescan", "disk"});
    }
    EXPECT_EQ(Initiator(gateway.lun()).read({kMiB, 4096}), filled(4096, 0));
  }
}

TEST_F(OriginChanges, OneThatComesBackSmallerIsNotSentTheUnflushedWritesAgain) {
  const TestGateway gateway(settings(tgt.lun().url(), "mode: write-through"));
  Initiator initiator(gateway.lun());
  initiator.write(0, filled(4096, 1));
  tgt.kill();
  for (const uint64_t bytes : {uint64_t{0}, 16 * kMiB}) std::filesystem::resize_file(tgt.file(), bytes);
  tgt.start();
  EXPECT_TRUE(is_told(initiator, "sense 06/2a09"));
  EXPECT_EQ(initiator.read({0, 4096}), filled(4096, 0));
  EXPECT_NE(initiator.flush(), "good");
  EXPECT_EQ(at_origin(), filled(4096, 0));
}

TEST_F(OriginChanges, AnotherStockServerIsAnotherDiskAndTheSameAtANewAddressIsNot) {
  const rig::Tgt other({.bytes = 64 * kMiB, .target = "iqn.2026-12.test:other"});
  TestGateway gateway(settings(tgt.lun().url()));
  const std::string serial = gateway.query("status", "/volumes/0/serial");
  rig::write_range(tgt.file(), kMiB, filled(4096, 1));
  // A new tier keeps nothing until the origin has been flushed, as it is at a stop.
  Initiator(gateway.lun()).read({kMiB, 4096});
  EXPECT_EQ(gateway.stop(), 0);
  gateway.start();
  make_dirty(gateway, 2);
  const auto restart_with = [&](const rig::Lun& origin) {
    EXPECT_EQ(gateway.stop(), 0);
    gateway.configure(settings(origin.url()));
    gateway.start();
  };
  restart_with(other.lun());
  EXPECT_TRUE(gateway.reports("its dirty data is for another disk"));
  EXPECT_TRUE(refuses(gateway, {"volume", "accept", "disk"}, "--same-disk"));

  tgt.start();
  const rig::Relay new_address(tgt.lun().port, 0ms);
  restart_with(tgt.lun().via(new_address.port()));
  output_of(gateway, {"volume", "flush", "disk"});
  EXPECT_EQ(at_origin(), filled(4096, 2));
  EXPECT_EQ(gateway.query("status", "/volumes/0/serial"), serial);
  EXPECT_EQ(Initiator(gateway.lun()).read({kMiB, 4096}), filled(4096, 1));
  EXPECT_EQ(gateway.stat("origin/reads/bytes"), 0U) << "the slip has cost the tier";

  // With nothing dirty it is taken, without the first one's blocks.
  restart_with(other.lun());
  EXPECT_EQ(Initiator(gateway.lun()).read({kMiB, 4096}), filled(4096, 0));
  EXPECT_EQ(rig::allocated_bytes(other.file()), 0U);
}

TEST_F(OriginChanges, ANewSerialNumberOrACopyOfItsFileKeepsTheDirtyDataOnTheOperatorsWord) {
  TestGateway gateway(settings(tgt.lun().url()));
  make_dirty(gateway, 1);
  tgt.options.lun_parameters = "scsi_sn=new";
  tgt.start();
  EXPECT_TRUE(gateway.reports("--same-disk"));
  EXPECT_EQ(at_origin(), filled(4096, 0));
  output_of(gateway, {"volume", "accept", "disk", "--same-disk"});
  output_of(gateway, {"volume", "flush", "disk"});
  EXPECT_EQ(at_origin(), filled(4096, 1));
  EXPECT_EQ(gateway.stop(), 0);

  const std::string file = scratch.sparse_file("disk", kMiB);
  gateway.configure(settings(file));
  gateway.start();
  std::filesystem::rename(scratch.sparse_file("copy", kMiB), file);
  Initiator(gateway.lun()).write(0, filled(4096, 2), true);
  EXPECT_TRUE(gateway.reports("was replaced"));
  output_of(gateway, {"volume", "accept", "disk", "--same-disk"});
  output_of(gateway, {"volume", "flush", "disk"});
  EXPECT_EQ(rig::read_range(file, {0, 4096}), filled(4096, 2));
}

TEST_F(OriginChanges, AnOwnerSendsNothingToAHomeWithAnotherTargetUntilItIsToldThatThatIsTheSame) {
  TestChain chain(owned_by_branch());
  chain["dc"].kill();
  make_dirty(chain["branch"], 1);
  tgt.options.target += "2";
  tgt.start();
  chain.options().origin = tgt.lun().url();
  chain["dc"].configure(chain.settings_of("dc", "dc"));
  chain["dc"].start();
  EXPECT_TRUE(chain.logs_on("branch", "its home has another disk"));
  // That it was a surprise is forgotten at a restart, and whose the dirty data is, is not.
  chain["branch"].kill();
  chain["branch"].start();
  EXPECT_TRUE(chain.logs_on("branch", "its dirty data is for another disk"));
  EXPECT_EQ(at_origin(), filled(4096, 0));
  output_of(chain["branch"], {"volume", "accept", "disk", "--same-disk"});
  output_of(chain["branch"], {"volume", "flush", "disk"});
  EXPECT_EQ(at_origin(), filled(4096, 1));
}

TEST_F(OriginChanges, AHomeMovesToAnotherTargetOnlyOnTheOperatorsWord) {
  const rig::Tgt other({.bytes = 32 * kMiB, .target = "iqn.2026-12.test:other"});
  rig::Chain::Options options = line_of_three(tgt);
  options.nodes[1].origin = other.lun().url();
  options.nodes[1].volume_keys = options.volume_keys;
  const TestChain chain(options);
  const rig::Words move{"volume", "move-home", "disk", "region"};
  EXPECT_TRUE(refuses(chain["dc"], move, "'splayctl volume accept disk --same-disk' on node region"));
  output_of(chain["region"], {"volume", "accept", "disk", "--same-disk"});
  output_of(chain["dc"], move);
  EXPECT_TRUE(chain.logs_on("branch", "its home has another disk"));
}

TEST_F(OriginChanges, ASnapshotThatIsRestoredInTheManualsOrderStaysAsItIs) {
  const TestGateway gateway(settings(tgt.lun().url()));
  make_dirty(gateway, 1);
  EXPECT_TRUE(contains(output_of(gateway, {"volume", "refresh", "disk"}), "Warning: 4 KiB of dirty data"));
  EXPECT_EQ(gateway.ctl({"volume", "discard-dirty", "disk"}).status, 2);
  EXPECT_TRUE(contains(gateway.ask(R"({"verb":"volume discard-dirty","volume":"disk"})"), "--yes"));
  EXPECT_EQ(gateway.query("volume discard-dirty disk --yes", "/discarded_bytes"), "4096");

  rig::write_range(tgt.file(), 0, filled(4096, 9));
  tgt.start();
  EXPECT_FALSE(contains(output_of(gateway, {"volume", "refresh", "disk"}), "Warning"));
  EXPECT_TRUE(becomes_healthy(gateway));
  output_of(gateway, {"volume", "flush", "disk"});
  EXPECT_EQ(Initiator(gateway.lun()).read({0, 4096}), filled(4096, 9));
  EXPECT_EQ(at_origin(), filled(4096, 9));
}

TEST_F(OriginChanges, WritesThatAreKeptForTheOriginAreGivenUpWithTheDirtyData) {
  const TestGateway gateway(settings(tgt.lun().url(), "mode: write-through"));
  Initiator(gateway.lun()).write(0, filled(4096, 1));
  tgt.kill();
  output_of(gateway, {"volume", "discard-dirty", "disk", "--yes"});
  rig::write_range(tgt.file(), 0, filled(4096, 9));
  tgt.start();
  EXPECT_TRUE(becomes_healthy(gateway));
  EXPECT_EQ(at_origin(), filled(4096, 9));
}

TEST_F(OriginChanges, TheHomeFlushesRefreshesAndDiscardsThroughTheOwner) {
  TestChain chain(owned_by_branch());
  const rig::Gateway& dc = chain["dc"];
  Initiator initiator(chain["branch"].lun());
  initiator.write(0, filled(4096, 1));
  output_of(dc, {"volume", "flush", "disk"});
  EXPECT_EQ(at_origin(), filled(4096, 1));

  // The batch waits at the home.
  make_dirty(chain["branch"], 2);
  EXPECT_EQ(dc.query("volume refresh disk", "/dirty_bytes"), "4096");
  EXPECT_EQ(dc.query("volume discard-dirty disk --yes", "/discarded_bytes"), "4096");
  rig::write_range(tgt.file(), 0, filled(4096, 3));
  tgt.start();
  chain.await_health();
  EXPECT_EQ(initiator.read({0, 4096}), filled(4096, 3));
  rig::write_range(tgt.file(), 0, filled(4096, 4));
  output_of(dc, {"volume", "refresh", "disk"});
  EXPECT_EQ(initiator.read({0, 4096}), filled(4096, 4));

  chain.set_links_of("branch", rig::Relay::State::kCut);
  EXPECT_TRUE(refuses(dc, {"volume", "refresh", "disk"}, "An owner that is cut off serves its old copies"));
  EXPECT_TRUE(refuses(dc, {"volume", "flush", "disk"}, "it needs its owner branch"));
  initiator.write(0, filled(4096, 5), true);
  EXPECT_TRUE(
      contains(output_of(chain["branch"], {"volume", "discard-dirty", "disk", "--yes"}), "restart the home"));
  chain.set_links_of("branch", rig::Relay::State::kOpen);
  chain.await_health();
  EXPECT_EQ(initiator.read({0, 4096}), filled(4096, 4));
}

}  // namespace
}  // namespace splaygate::test
