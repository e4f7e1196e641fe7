#include <filesystem>

#include "tests/system/checked_load.h"
#include "tests/system/fixture.h"
#include "tools/rig/raw_initiator.h"
#include "tools/rig/relay.h"

namespace splaygate::test {
namespace {

using rig::Gateway;

TEST(Origin, ChapLetsTheGatewayInAndTheSecretAppearsNowhere) {
  const rig::Tgt tgt({.chap_user = "branch", .chap_secret = "right-secret-123"});
  const TestGateway right(
      Gateway::one_volume(tgt.lun().url(), kMiB, "origin_chap: {user: branch, secret: right-secret-123}"));
  EXPECT_EQ(Initiator(right.lun()).read({0, 512}), filled(512, 0));

  const std::string url =
      "iscsi://branch%wrong-secret-456@" + tgt.lun().url().substr(std::strlen("iscsi://"));
  const TestGateway wrong(Gateway::one_volume(url, kMiB));
  EXPECT_TRUE(wrong.logs("Authentication failure"));
  EXPECT_EQ(Initiator(wrong.lun()).test_unit_ready(), "sense 02/0401");
  for (const Gateway* gateway : {&right, &wrong})
    EXPECT_FALSE(contains(gateway->log() + gateway->ctl({"--json", "status"}).output, "-secret-"));
}

TEST(Origin, AWrongTargetOrLunIsNamedAsTheCause) {
  const rig::Tgt tgt({});
  const uint16_t port = tgt.lun().port;
  for (const auto& [lun, cause] : {std::pair{rig::Lun{port, "iqn.2026-12.test:other", 1}, "Target not found"},
                                   {{port, tgt.lun().target, 5}, "the target has no such LUN"},
                                   {{port, tgt.lun().target, 0}, "the LUN is not a disk"}}) {
    const TestGateway gateway(Gateway::one_volume(lun.url(), kMiB));
    EXPECT_TRUE(gateway.logs(cause));
    EXPECT_TRUE(contains(gateway.ctl({"status"}).output, cause));
  }
}

TEST(Origin, ItsNameMayBeTypedInCapitalsAndTheLunIsTheSame) {
  const rig::Tgt tgt({});
  const TestGateway plain(Gateway::one_volume(tgt.lun().url(), kMiB));
  const TestGateway capitals(
      Gateway::one_volume(rig::Lun{tgt.lun().port, "IQN.2026-12.Test:ORIGIN", 1}.url(), kMiB));
  EXPECT_EQ(Initiator(capitals.lun()).test_unit_ready(), "good");
  EXPECT_EQ(capitals.query("status", "/volumes/0/serial"), plain.query("status", "/volumes/0/serial"));
}

TEST(Origin, TheGatewayStartsWithoutItSaysSoOnceAndComesAliveByItself) {
  rig::Tgt tgt({});
  tgt.kill();
  // By name, to take the path through the resolver's thread.
  const TestGateway gateway(
      Gateway::one_volume(fmt::format("iscsi://127.1:{}/{}/1", tgt.lun().port, tgt.lun().target), kMiB));
  Initiator initiator(gateway.lun());
  EXPECT_EQ(initiator.test_unit_ready(), "sense 02/0401");
  EXPECT_EQ(gateway.ctl({"status"}).status, 1);
  std::this_thread::sleep_for(500ms);
  EXPECT_EQ(occurrences(gateway.log(), "Connection refused"), 1U);
  tgt.start();
  EXPECT_TRUE(rig::eventually([&] { return initiator.test_unit_ready() == "good"; }));
  EXPECT_TRUE(gateway.healthy());
}

TEST(Origin, KilledAndRestartedUnderLoadCausesNoErrorAndLosesNothing) {
  rig::Tgt tgt({});
  const TestGateway gateway(Gateway::one_volume(tgt.lun().url(), kMiB));
  History history(tgt.options.bytes, 512);
  CheckedLoad load(history, std::vector(2, gateway.lun()), {});
  for (int round = 0; round < 2; ++round) {
    load.run(1500);
    tgt.kill();
    tgt.start();
  }
  load.run(1500);
  load.drain();
  expect_settled(history, tgt.file(), gateway.lun());
}

TEST(Origin, WritesThatItForgetsInARestartAreSentAgainButNeverOverAFuaWrite) {
  rig::Tgt tgt({});
  const TestGateway gateway(Gateway::one_volume(tgt.lun().url(), kMiB));
  Initiator initiator(gateway.lun());
  // The gateway flushes by itself after a second. If a slow machine lets that pass, nothing is forgotten.
  const Time start = rig::now();
  initiator.write(0, filled(8192, 1));
  initiator.write(4096, filled(4096, 2), true);
  tgt.kill();
  if (rig::now() - start < 900ms) rig::write_range(tgt.file(), 0, filled(4096, 0));
  tgt.start();
  EXPECT_EQ(initiator.flush(), "good");
  EXPECT_EQ(rig::read_range(tgt.file(), {0, 4096}), filled(4096, 1));
  EXPECT_EQ(rig::read_range(tgt.file(), {4096, 4096}), filled(4096, 2));
}

TEST(Origin, TheFirstFlushOfAProcessReachesItEvenWithNothingWritten) {
  const rig::Tgt tgt({});
  rig::Relay link(tgt.lun().port, 0ms);
  const TestGateway gateway(
      Gateway::one_volume(tgt.lun().via(link.port()).url(), kMiB, "origin_timeout: 1s"));
  link.set_state(rig::Relay::State::kCut);
  EXPECT_EQ(Initiator(gateway.lun()).flush(), "sense 0b/0800");
}

TEST(Origin, WhileItIsSilentHitsGoOnAndMissesFailInTimeWithRetryableSense) {
  const rig::Tgt tgt({});
  rig::Relay link(tgt.lun().port, 0ms);
  const TestGateway gateway(
      Gateway::one_volume(tgt.lun().via(link.port()).url(), kMiB, "origin_timeout: 1s"));
  Initiator initiator(gateway.lun());
  initiator.write(0, filled(4096, 1), true);
  link.set_state(rig::Relay::State::kSilent);
  Data data;
  EXPECT_EQ(initiator.try_read({kMiB, 4096}, data), "sense 0b/0800");
  EXPECT_EQ(initiator.read({0, 4096}), filled(4096, 1));
  EXPECT_EQ(gateway.query("status", "/volumes/0/state"), "degraded");
  link.set_state(rig::Relay::State::kOpen);
  EXPECT_TRUE(becomes_healthy(gateway));
  EXPECT_EQ(initiator.try_read({kMiB, 4096}, data), "good");
}

TEST(Origin, AnotherDiskAtItsAddressIsNeitherServedNorWritten) {
  rig::Tgt tgt({});
  const TestGateway gateway(Gateway::one_volume(tgt.lun().url(), kMiB));
  Initiator initiator(gateway.lun());
  initiator.write(0, filled(4096, 1));
  tgt.kill();
  rig::write_range(tgt.file(), 0, filled(4096, 9));
  tgt.options.lun_parameters = "scsi_sn=another";
  tgt.start();
  ASSERT_TRUE(gateway.logs("it is not the disk that it was"));
  Data data;
  EXPECT_EQ(initiator.try_read({0, 4096}, data), "sense 02/0401");
  EXPECT_EQ(rig::read_range(tgt.file(), {0, 4096}), filled(4096, 9));

  tgt.kill();
  tgt.options.lun_parameters.clear();
  tgt.start();
  EXPECT_TRUE(becomes_healthy(gateway));
}

TEST(Origin, AnotherDiskIsServedOnceItIsAcceptedAndGetsNothingThatWasMeantForTheOld) {
  rig::Tgt tgt({});
  const TestGateway gateway(Gateway::one_volume(tgt.lun().url(), kMiB));
  EXPECT_EQ(gateway.ctl({"volume", "accept", "disk"}).status, 1);
  Initiator initiator(gateway.lun());
  initiator.write(0, filled(4096, 1));
  tgt.kill();
  rig::write_range(tgt.file(), 0, filled(4096, 9));
  tgt.options.lun_parameters = "scsi_sn=another";
  tgt.start();
  ASSERT_TRUE(gateway.logs("splayctl volume accept disk"));
  EXPECT_EQ(gateway.ctl({"volume", "accept", "disk"}).status, 0);
  EXPECT_TRUE(becomes_healthy(gateway));
  EXPECT_EQ(initiator.test_unit_ready(), "sense 06/2800");
  EXPECT_EQ(Initiator(gateway.lun()).read({0, 4096}), filled(4096, 9));
}

TEST(Origin, AWriteLeftOnALostLinkIsOutwaitedBeforeItsSectorsAreWrittenAgain) {
  const rig::Tgt tgt({});
  rig::Relay link(tgt.lun().port, 0ms);
  const TestGateway gateway(Gateway::one_volume(tgt.lun().via(link.port()).url(), kMiB));
  rig::RawInitiator initiator(gateway.lun());
  initiator.log_in();
  link.set_state(rig::Relay::State::kSilent);
  initiator.queue(initiator.command(rig::transfer_cdb(scsi::Opcode::kWrite16, 0, 1), 512), filled(512, 1));
  initiator.queue(initiator.request(iscsi::Opcode::kNopOut, true));
  initiator.expect(iscsi::Opcode::kNopIn);
  const Time lost = rig::now();
  link.set_state(rig::Relay::State::kCut);
  link.set_state(rig::Relay::State::kOpen);
  EXPECT_EQ(initiator.expect(iscsi::Opcode::kResponse).header.get(iscsi::transfer::kStatus), 0);
  EXPECT_GE(rig::now() - lost, 2s);
}

TEST(Origin, AResizeArrivesAsAUnitAttention) {
  rig::Tgt tgt({});
  const TestGateway gateway(Gateway::one_volume(tgt.lun().url(), kMiB));
  Initiator initiator(gateway.lun());
  tgt.kill();
  std::filesystem::resize_file(tgt.file(), 32 * kMiB);
  tgt.start();
  EXPECT_TRUE(rig::eventually([&] { return initiator.test_unit_ready() == "sense 06/2a09"; }));
  EXPECT_EQ(initiator.read({32 * kMiB - 512, 512}), filled(512, 0));
}

TEST(Origin, TheLunsIdentityIsNotTheOriginsAndDoesNotDependOnItsAddress) {
  const rig::Tgt tgt({});
  const rig::Relay other_address(tgt.lun().port, 0ms);
  const TestGateway first(Gateway::one_volume(tgt.lun().url(), kMiB));
  const TestGateway second(Gateway::one_volume(tgt.lun().via(other_address.port()).url(), kMiB));
  const Data identity = Initiator(first.lun()).vital_page(0x83);
  EXPECT_EQ(Initiator(second.lun()).vital_page(0x83), identity);
  EXPECT_NE(Initiator(tgt.lun()).vital_page(0x83), identity);
  // It must hold in every release.
  EXPECT_EQ(first.query("status", "/volumes/0/serial"), "a8213b2ec89ed4c9bd0480125c6e4292");
}

}  // namespace
}  // namespace splaygate::test
