#include <filesystem>
#include <fstream>

#include "base/record.h"
#include "tests/support/hex.h"
#include "tests/system/chain_fixture.h"
#include "tests/system/protocol_fixture.h"
#include "tests/system/reload_fixture.h"

namespace splaygate::test {
namespace {

constexpr const char* kRegisterKey = "5f 06 00 0000 00000018 00";

Data key_list(uint64_t key, uint64_t action_key) {
  return from_hex(fmt::format("{:016x} {:016x} {:016x}", key, action_key, 0));
}

class Cluster : public Protocol {
 protected:
  std::string reservation_file() const {
    return fmt::format("{}/reservations-disk-{}.json", gateway.state_dir(),
                       gateway.query("status", "/volumes/0/serial"));
  }
};

TEST_F(Cluster, AReservationOutlastsAKillAndKnowsItsHolderByNameAndIsid) {
  {
    Initiator holder(gateway.lun(), {.isid = 1});
    ASSERT_EQ(holder.run(kRegisterKey, key_list(0, 0xabc)), "good");
    ASSERT_EQ(holder.run("5f 01 01 0000 00000018 00", key_list(0xabc, 0)), "good");
  }
  gateway.kill();
  gateway.start();
  for (const auto& [isid, outcome] : {std::pair{1U, "good"}, {2U, "status 18"}}) {
    Initiator initiator(gateway.lun(), {.isid = isid});
    EXPECT_EQ(initiator.test_unit_ready(), "sense 06/2900");
    EXPECT_EQ(initiator.try_write(0, filled(512, 1)), outcome);
  }
  EXPECT_TRUE(contains(gateway.ctl({"status"}).output, "0000000000000abc  type 1"));

  const rig::Port peer_port;
  gateway.stop();
  gateway.expected_status = 1;
  gateway.configure(
      rig::Gateway::one_volume(tgt.lun().url(), kMiB, "home: a") +
      fmt::format("node: a\nchain: {{nodes: [{{name: a, address: '{}'}}]}}\n", peer_port.address()));
  EXPECT_THROW(gateway.start(), std::runtime_error);
  EXPECT_TRUE(gateway.logs("which other nodes would not respect"));
}

TEST_F(Cluster, TheStoredSampleIsReadAndADamagedFileIsNeverIgnored) {
  const std::string path = reservation_file();
  const std::string sample = rig::read_text(SPLAYGATE_SOURCE_DIR "/tests/samples/reservations-v1.json");
  const auto restart_with = [&](const std::string& text) {
    gateway.kill();
    std::filesystem::create_directories(gateway.state_dir());
    std::filesystem::remove(path);
    std::ofstream(path) << text;
    gateway.start();
  };
  EXPECT_THROW(restart_with(sample.substr(0, 100)), std::runtime_error);
  EXPECT_TRUE(gateway.logs("cannot use " + path));
  EXPECT_THROW(restart_with(replaced(sample, R"("version": 1)", R"("version": 2)")), std::runtime_error);
  restart_with(sample);
  Initiator initiator(gateway.lun());
  initiator.test_unit_ready();
  Data reservation;
  EXPECT_EQ(initiator.run("5e 01 0000000000 0018 00", {}, &reservation), "good");
  EXPECT_EQ(hex(reservation), squeezed("00000007 00000010 fedcba9876543210 0000000000 05 0000"));
}

TEST_F(Cluster, PreemptAndAbortEndsTheVictimsWaitingWriteForGood) {
  const auto register_raw = [](rig::RawInitiator& raw, uint64_t key) {
    Header command = write(raw, {0, 512});
    command.set(iscsi::command::kCdb, from_hex(kRegisterKey));
    command.set(iscsi::command::kExpectedLength, 24);
    raw.queue(command, key_list(0, key));
    return status_of_next(raw);
  };
  rig::RawInitiator victim = logged_in();
  Initiator survivor(gateway.lun());
  ASSERT_EQ(register_raw(victim, 1), 0);
  ASSERT_EQ(survivor.run(kRegisterKey, key_list(0, 2)), "good");
  const Header command = write(victim, {0, 512});
  victim.queue(command);
  const uint32_t tag = victim.expect(Opcode::kReadyToTransfer).header.get(iscsi::kTransferTag);

  EXPECT_EQ(survivor.run("5f 05 05 0000 00000018 00", key_list(2, 1)), "good");
  victim.queue(data_out(command, tag, 0, 0, true), filled(512, 1));
  EXPECT_EQ(status_of_next(victim), 0x40);
  expect_nothing_pending(victim);
  EXPECT_EQ(survivor.read({0, 512}), filled(512, 0));
}

TEST(ChainCluster, CompareAndWriteFromTwoBranchesLosesNoUpdate) {
  const rig::Tgt tgt({});
  const TestChain chain(two_branches(tgt));
  std::atomic<int> miscompares = 0;
  const auto count_up = [&](const std::string& node) {
    Initiator initiator(chain[node].lun());
    for (int added = 0; added < 100;) {
      const Data old = initiator.read({0, 512});
      const std::string outcome = initiator.run("89 00 0000000000000000 00000001 00 00",
                                                joined(old, filled(512, static_cast<uint8_t>(old[0] + 1))));
      ASSERT_TRUE(outcome == "good" || outcome == "sense 0e/1d00") << outcome;
      if (outcome == "good") ++added;
      if (outcome != "good") ++miscompares;
    }
  };
  std::thread east(count_up, "east");
  count_up("west");
  east.join();
  EXPECT_EQ(rig::read_range(tgt.file(), {0, 512}), filled(512, 200));
  EXPECT_GT(miscompares, 0);
}

TEST(ChainCluster, FillsAndTheAllocationMapCrossTheChainButReservationsNeedAnOwner) {
  const rig::Tgt tgt({});
  rig::Chain::Options options = two_branches(tgt);
  const TestChain shared(options);
  Initiator east(shared["east"].lun());
  Initiator west(shared["west"].lun());
  const std::string lba_status = "9e 12 0000000000000000 00000018 00 00";
  for (const auto& [value, state] : {std::pair<uint8_t, int>{3, 0}, {0, 1}}) {
    west.read({0, kMiB});
    EXPECT_EQ(east.run("93 08 0000000000000000 00000800 00 00", filled(512, value)), "good");
    EXPECT_TRUE(same(west.read({0, kMiB}), filled(kMiB, value)));
    Data map;
    ASSERT_EQ(west.run(lba_status, {}, &map), "good");
    EXPECT_EQ(map.at(20), state);
  }
  EXPECT_EQ(east.run(kRegisterKey, key_list(0, 1)), "sense 05/2000");
  EXPECT_EQ(east.run("16 00 000000 00"), "sense 05/2000");

  const rig::Tgt second_tgt({});
  options = line_of_three(second_tgt);
  options.volume_keys = "home: dc, owner: branch";
  const TestChain owned(options);
  EXPECT_EQ(Initiator(owned["branch"].lun()).run(kRegisterKey, key_list(0, 1)), "good");
}

}  // namespace
}  // namespace splaygate::test
