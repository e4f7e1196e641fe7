#include <filesystem>

#include "base/record.h"
#include "tests/system/chain_fixture.h"
#include "tests/system/checked_load.h"

namespace splaygate::test {
namespace {

using rig::Gateway;
using rig::Relay;

class WriteBack : public testing::Test {
 protected:
  std::string journal_keys(uint64_t bytes = 64 * kMiB) const {
    return fmt::format("journal: {{path: {}, size: {}B}}", journal, bytes);
  }
  std::string settings(const std::string& volume_keys = "mode: write-back",
                       uint64_t journal_bytes = 64 * kMiB) const {
    return Gateway::one_volume(tgt.lun().via(link.port()).url(), kMiB, volume_keys,
                               journal_keys(journal_bytes));
  }

  // Leaves 4 KiB each of 1, 2, 3 and so on in the journal only, and the gateway stopped.
  void leave_dirty(Gateway& gateway, uint8_t writes) {
    link.set_state(Relay::State::kCut);
    Initiator initiator(gateway.lun());
    for (uint8_t i = 0; i < writes; ++i) initiator.write(i * 4 * kKiB, filled(4096, i + 1), true);
    ASSERT_TRUE(rig::eventually([&] { return !gateway.healthy(); }));
    ASSERT_EQ(gateway.stop(), 0);
    link.set_state(Relay::State::kOpen);
  }

  static void drain(const Gateway& gateway) {
    const rig::Outcome outcome = gateway.ctl({"volume", "flush", "disk"});
    EXPECT_EQ(outcome.status, 0) << outcome.output;
  }

  Data at_origin(uint64_t block) const { return rig::read_range(tgt.file(), {block * 4096, 4096}); }

  rig::Scratch scratch;
  std::string journal = scratch.path("journal");
  rig::Tgt tgt{{.bytes = 8 * kMiB}};
  Relay link{tgt.lun().port, 2ms};
};

TEST_F(WriteBack, FiftyKillsUnderLoadLoseNoAcknowledgedWrite) {
  TestGateway gateway(settings());
  History history(tgt.options.bytes, 512);
  Random random(1);
  for (uint64_t round = 0; round < (kSanitized ? 6 : 50); ++round) {
    CheckedLoad load(history, std::vector(2, gateway.lun()), {.seed = round, .depth = 16});
    load.run(random.between(1, 400));
    // After a kill, destaging waits for a while. Some rounds get as far as that.
    if (round % 10 == 5) load.run_until([&] { return gateway.stat("origin/writes/requests") > 0; });
    load.outlast([&] { gateway.kill(); });
    gateway.configure(settings(round % 20 < 10 ? "mode: write-back" : "mode: write-back, destage: merged"));
    gateway.start();
    ASSERT_TRUE(
        history.check_read(history.begin_read(), 0, Initiator(gateway.lun()).read({0, tgt.options.bytes})))
        << "round " << round;
  }
  drain(gateway);
  expect_settled(history, tgt.file(), gateway.lun());
}

TEST_F(WriteBack, RidesOutAnOutageUntilTheJournalIsFullAndThenPushesBack) {
  const TestGateway gateway(settings("mode: write-back, origin_timeout: 1s", 4 * kMiB));
  Initiator initiator(gateway.lun());
  link.set_state(Relay::State::kCut);
  uint64_t written = 0;
  std::string outcome;
  while ((outcome = initiator.try_write(written, filled(256 * kKiB, 1), true)) == "good")
    written += 256 * kKiB;
  EXPECT_EQ(outcome, "sense 0b/0800");
  EXPECT_GE(written, 2 * kMiB);
  EXPECT_EQ(initiator.flush(), "good");
  EXPECT_TRUE(same(initiator.read({0, written}), filled(written, 1)));
  EXPECT_GE(std::stoull(gateway.query("status", "/volumes/0/dirty_bytes")), written);
  EXPECT_GE(std::stod(gateway.query("status", "/volumes/0/dirty_age_seconds")), 1);
  const rig::Outcome stuck = gateway.ctl({"volume", "flush", "disk"});
  EXPECT_TRUE(stuck.status == 1 && contains(stuck.output, "still dirty")) << stuck.output;

  link.set_state(Relay::State::kOpen);
  EXPECT_TRUE(rig::eventually([&] { return gateway.query("status", "/volumes/0/dirty_bytes") == "0"; }));
  EXPECT_TRUE(same(rig::read_range(tgt.file(), {0, written}), filled(written, 1)));
}

TEST_F(WriteBack, TheModeChangesUnderLoad) {
  const TestGateway gateway(Gateway::one_volume(
      tgt.lun().url(), kMiB, {},
      journal_keys() + fmt::format(", disk: {{path: {}, size: 4MiB}}", scratch.path("tier"))));
  History history(tgt.options.bytes, 512);
  CheckedLoad load(history, std::vector(2, gateway.lun()), {});
  for (const char* mode :
       {"write-back", "pass-through", "Write-Back", "write-around", "write-back", "write-through"}) {
    rig::Process change(
        {rig::program("splayctl"), "--socket", gateway.admin_socket(), "volume", "mode", "disk", mode});
    load.run_until([&] { return change.wait({}).has_value(); });
    EXPECT_EQ(change.wait({}), 0) << change.output();
    load.run(kSanitized ? 200 : 1000);
  }
  load.drain();
  EXPECT_NE(gateway.query("status", "/volumes/0/destaged_bytes"), "0");
  expect_settled(history, tgt.file(), gateway.lun());
}

TEST_F(WriteBack, AStopDrainsTheJournalSoThatItCanBeTakenAway) {
  TestGateway gateway(settings());
  Initiator(gateway.lun()).write(0, filled(4096, 1));
  EXPECT_EQ(gateway.stop(), 0);
  EXPECT_EQ(at_origin(0), filled(4096, 1));
  gateway.configure(Gateway::one_volume(tgt.lun().url(), kMiB));
  gateway.start();
  EXPECT_TRUE(contains(gateway.ctl({"volume", "mode", "disk", "write-back"}).output, "needs cache.journal"));
}

TEST_F(WriteBack, AConfigThatWouldStrandDirtyDataIsRefusedOrDrainsFirst) {
  TestGateway gateway(settings());
  leave_dirty(gateway, 1);
  for (const std::string& stranding :
       {Gateway::one_volume(tgt.lun().url(), kMiB), fmt::format("cache: {{{}}}", journal_keys()),
        "node: renamed\n" + Gateway::one_volume(tgt.lun().url(), kMiB)}) {
    gateway.configure(stranding);
    EXPECT_THROW(gateway.start(), std::runtime_error);
    EXPECT_TRUE(gateway.logs("volume disk may have dirty data"));
    EXPECT_EQ(rig::run({rig::program("splaygate"), "--config", gateway.config_file(), "--check"}).status, 2);
  }

  const rig::Tgt other({.bytes = 8 * kMiB, .lun_parameters = "scsi_sn=another"});
  gateway.configure(Gateway::one_volume(other.lun().url(), kMiB, "mode: write-back", journal_keys()));
  gateway.start();
  EXPECT_EQ(Initiator(gateway.lun()).test_unit_ready(), "sense 02/0401");
  EXPECT_TRUE(contains(gateway.ctl({"status"}).output, "its dirty data is for another disk"));
  EXPECT_EQ(gateway.stop(), 0);
  EXPECT_EQ(rig::read_range(other.file(), {0, 4096}), filled(4096, 0));

  gateway.configure(settings("mode: write-through", 16 * kMiB));
  gateway.start();
  Initiator(gateway.lun()).write(4096, filled(4096, 9));
  drain(gateway);
  EXPECT_EQ(joined(at_origin(0), at_origin(1)), joined(filled(4096, 1), filled(4096, 9)));
}

TEST_F(WriteBack, DamageKeepsTheVolumeOfflineUntilItIsSalvaged) {
  TestGateway gateway(settings());
  EXPECT_EQ(gateway.ctl({"volume", "salvage", "disk", "--discard"}).status, 1);
  leave_dirty(gateway, 3);
  rig::write_range(journal, rig::read_text(journal).find(std::string(4096, 2)) + 100, filled(1, 0));
  gateway.start();
  EXPECT_EQ(Initiator(gateway.lun()).test_unit_ready(), "sense 02/0401");
  EXPECT_TRUE(contains(gateway.ctl({"status"}).output, "splayctl volume salvage"));
  EXPECT_TRUE(contains(output_of(gateway, {"volume", "salvage", "disk"}), "destaged 4 KiB"));
  EXPECT_TRUE(gateway.reports("is damaged"));
  EXPECT_TRUE(
      contains(output_of(gateway, {"volume", "salvage", "disk", "--discard"}), "gave up the last 2 records"));
  EXPECT_EQ(Initiator(gateway.lun()).read({0, 12 * kKiB}), joined(filled(4096, 1), filled(8192, 0)));
}

TEST_F(WriteBack, AMissingJournalKeepsTheVolumeOfflineUntilItIsBack) {
  TestGateway gateway(settings());
  leave_dirty(gateway, 1);
  std::filesystem::rename(journal, journal + ".away");
  gateway.start();
  EXPECT_EQ(Initiator(gateway.lun()).test_unit_ready(), "sense 02/0401");
  EXPECT_TRUE(refuses(gateway, {"volume", "salvage", "disk"}, "nothing can be salvaged"));
  gateway.kill();
  std::filesystem::rename(journal + ".away", journal);
  gateway.start();
  EXPECT_EQ(Initiator(gateway.lun()).read({0, 4096}), filled(4096, 1));
}

TEST_F(WriteBack, AJournalThatIsDeletedAcknowledgesNoMoreAndIsDrainedWhenTheOriginIsBack) {
  const TestGateway gateway(settings("mode: write-back, origin_timeout: 1s"));
  link.set_state(Relay::State::kCut);
  Initiator initiator(gateway.lun());
  initiator.write(0, filled(4096, 1));
  std::filesystem::remove(journal);
  EXPECT_EQ(initiator.flush(), "sense 0b/0800");
  EXPECT_EQ(initiator.try_write(4096, filled(4096, 2), true), "sense 0b/0800");
  link.set_state(Relay::State::kOpen);
  EXPECT_TRUE(gateway.reports("it writes through: the journal on " + journal + " was deleted"));
  initiator.write(4096, filled(4096, 3), true);
  EXPECT_EQ(joined(at_origin(0), at_origin(1)), joined(filled(4096, 1), filled(4096, 3)));
}

TEST_F(WriteBack, AJournalWhoseFolderIsDeletedIsSavedAtAStop) {
  const std::string folder = scratch.path("folder");
  std::filesystem::create_directory(folder);
  journal = folder + "/journal";
  TestGateway gateway(settings("mode: write-back, origin_timeout: 1s", 2 * kMiB));
  for (const bool name_is_taken : {false, true}) {
    const Data data = filled(4096, name_is_taken ? 2 : 1);
    link.set_state(Relay::State::kCut);
    Initiator(gateway.lun()).write(0, data, true);
    ASSERT_TRUE(rig::eventually([&] { return !gateway.healthy(); }));
    std::filesystem::remove_all(folder);
    if (name_is_taken) scratch.sparse_file("folder", 0);
    EXPECT_EQ(gateway.stop(), 1);
    if (name_is_taken) {
      std::filesystem::remove(folder);
      std::filesystem::create_directory(folder);
      for (const auto& file : std::filesystem::directory_iterator(gateway.state_dir())) {
        if (file.path().extension() == ".rescued") std::filesystem::copy(file, journal);
      }
    }
    link.set_state(Relay::State::kOpen);
    gateway.start();
    drain(gateway);
    EXPECT_EQ(at_origin(0), data);
  }
}

TEST_F(WriteBack, AKeyThatKeepsDirtyDataFromTheOriginIsNamedWithItsRemedy) {
  const std::string file = scratch.sparse_file("disk", kMiB);
  const auto with = [&](const std::string& keys) {
    return Gateway::one_volume(file, kMiB, keys, journal_keys());
  };
  const rig::Port port;
  const std::string chain = fmt::format("chain: {{nodes: [{{name: dc, address: '{}'}}]}}\n", port.address());
  TestGateway gateway("node: dc\n" + with("mode: write-back"));
  // After a kill nothing is destaged for a while.
  gateway.kill();
  gateway.start();
  Initiator(gateway.lun()).write(0, filled(4096, 1), true);
  for (const auto& [changed, remedy] :
       {std::pair{with("sector_size: 4096"), "'sector_size', back"},
        {with("read_only: true"), "take 'read_only' off"},
        {chain + with("home: dc, owner: dc"), "while this node was in no chain"}}) {
    gateway.kill();
    gateway.configure("node: dc\n" + changed);
    gateway.start();
    EXPECT_TRUE(gateway.reports(remedy));
  }
  gateway.kill();
  gateway.configure("node: dc\n" + with("mode: pass-through"));
  gateway.start();
  drain(gateway);
  EXPECT_EQ(rig::read_range(file, {0, 4096}), filled(4096, 1));
}

TEST_F(WriteBack, AnOwnerStreamsToItsHomeAndWritesOnWhileCutOff) {
  rig::Chain::Options options = line_of_three(tgt);
  options.memory_bytes = kMiB;
  options.volume_keys = "home: dc, owner: branch, mode: write-back";
  options.nodes[2].cache_keys = journal_keys();
  TestChain chain(options);
  History history(tgt.options.bytes, 512);
  {
    CheckedLoad load(history, {chain["branch"].lun()}, {});
    for (const char* victim : {"region", "dc"}) {
      load.run(kSanitized ? 300 : 1500);
      chain[victim].kill();
      chain[victim].start();
    }
    load.run(300);
    load.drain();
  }
  EXPECT_TRUE(contains(chain["dc"].ctl({"volume", "mode", "disk", "write-back"}).output, "cache.journal"));

  chain.set_links_of("branch", Relay::State::kCut);
  const History::WriteId id = history.begin_write({0, 4096});
  Initiator(chain["branch"].lun()).write(0, history.contents(id), true);
  history.end_write(id);
  chain["branch"].kill();
  chain["branch"].start();
  EXPECT_EQ(Initiator(chain["branch"].lun()).read({0, 4096}), history.contents(id));
  chain.set_links_of("branch", Relay::State::kOpen);
  drain(chain["branch"]);
  expect_settled(history, tgt.file(), chain["branch"].lun());
}

TEST_F(WriteBack, AGatewayWithDirtyDataCannotBecomeAHomeThatServesOthers) {
  TestGateway gateway("node: dc\n" + settings());
  leave_dirty(gateway, 1);
  const rig::Port port;
  gateway.configure(fmt::format("node: dc\nchain: {{nodes: [{{name: dc, address: '{}'}}]}}\n{}",
                                port.address(), settings("home: dc")));
  EXPECT_THROW(gateway.start(), std::runtime_error);
  EXPECT_TRUE(gateway.logs("without this node as its 'owner'"));
  gateway.configure("node: dc\n" + settings());
  gateway.start();
}

TEST_F(WriteBack, AJournalIsCutToANewSizeOnlyOnceItIsEmpty) {
  TestGateway gateway(settings());
  leave_dirty(gateway, 1);
  const std::string other_keys = fmt::format("journal: {{path: {}, size: 4MiB}}", scratch.path("other"));
  TestGateway other(Gateway::one_volume(tgt.lun().url(), kMiB, {}, other_keys));
  EXPECT_EQ(other.stop(), 0);
  other.configure(settings("", 4 * kMiB));
  EXPECT_THROW(other.start(), std::runtime_error);
  EXPECT_EQ(std::filesystem::file_size(journal), 64 * kMiB);
  other.configure(Gateway::one_volume(tgt.lun().url(), kMiB));
  other.start();

  gateway.configure(settings("mode: write-back", 4 * kMiB));
  gateway.start();
  EXPECT_EQ(std::filesystem::file_size(journal), 64 * kMiB);
  drain(gateway);
  EXPECT_EQ(gateway.stop(), 0);
  gateway.start();
  EXPECT_EQ(std::filesystem::file_size(journal), 4 * kMiB);
  EXPECT_EQ(at_origin(0), filled(4096, 1));
}

TEST_F(WriteBack, AnOwnerThatExportsNothingNeverDestagesToAnotherDisk) {
  const rig::Tgt other({.bytes = 8 * kMiB, .lun_parameters = "scsi_sn=another"});
  rig::Chain::Options options = line_of_three(tgt);
  options.volume_keys = "home: dc, owner: branch, mode: write-back";
  options.nodes[2].cache_keys = journal_keys();
  TestChain chain(options);
  const auto reconfigure = [&](const std::string& node, const std::string& from, const std::string& to) {
    std::string text = chain.settings_of(node, node);
    chain[node].configure(text.replace(text.find(from), from.size(), to));
  };
  chain["dc"].kill();
  {
    Initiator initiator(chain["branch"].lun());
    for (uint64_t block = 0; block < 100; ++block) initiator.write(block * 8 * kKiB, filled(4096, 1), true);
  }
  chain["branch"].kill();

  // The home gets another origin in the middle of a batch.
  const Relay slow(tgt.lun().port, 100ms);
  reconfigure("branch", "targets:", "#");
  reconfigure("dc", tgt.lun().url(), tgt.lun().via(slow.port()).url());
  chain["dc"].start();
  chain["branch"].start();
  ASSERT_TRUE(rig::eventually([&] { return at_origin(0) == filled(4096, 1); }));
  chain["dc"].kill();
  reconfigure("dc", tgt.lun().url(), other.lun().url());
  chain["dc"].start();
  EXPECT_TRUE(chain.logs_on("branch", "its dirty data is for another disk"));
  std::this_thread::sleep_for(1s);
  EXPECT_TRUE(same(rig::read_range(other.file(), {0, kMiB}), filled(kMiB, 0)));
}

}  // namespace
}  // namespace splaygate::test
