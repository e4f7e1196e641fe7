// Each test logs in and probes as one well-known initiator does.
#include "base/record.h"
#include "tests/support/hex.h"
#include "tests/system/protocol_fixture.h"

namespace splaygate::test {
namespace {

using iscsi::login::Stage;

class Quirks : public Protocol {
 protected:
  rig::Keys step(Stage stage, Stage next, rig::Keys keys) {
    if (!std::exchange(introduced_, true)) keys.merge(raw.names());
    raw.queue(raw.login_request(stage, next), keys);
    const rig::RawInitiator::Pdu pdu = raw.expect(Opcode::kLoginResponse);
    EXPECT_EQ(pdu.header.get(iscsi::login::kStatus), 0);
    EXPECT_TRUE(pdu.header.get(iscsi::login::kTransit));
    return pdu.keys();
  }

  // The data in hex, and then any residual.
  std::string ask(const std::string& cdb, uint32_t room) {
    raw.queue(raw.command(scsi::Cdb(from_hex(cdb)), room));
    const rig::RawInitiator::Pdu pdu = raw.expect(Opcode::kDataIn);
    const uint32_t residual = pdu.header.get(iscsi::transfer::kResidual);
    return hex(pdu.data) + (residual != 0 ? fmt::format(" short by {}", residual) : "");
  }

  int tell(const std::string& cdb, const Data& data = {}) {
    Header command = raw.command(scsi::Cdb(from_hex(cdb)), data.size());
    command.set(iscsi::command::kReads, false);
    command.set(iscsi::command::kWrites, !data.empty());
    raw.queue(command, data);
    return status_of_next(raw);
  }

  rig::RawInitiator raw{gateway.lun()};

 private:
  bool introduced_ = false;
};

TEST_F(Quirks, LinuxSkipsTheSecurityStageAndProbesWithShortBuffers) {
  const rig::Keys answers = step(Stage::kOperational, Stage::kFullFeature,
                                 {{"InitiatorAlias", "ws1"},
                                  {"HeaderDigest", "None"},
                                  {"DefaultTime2Wait", "2"},
                                  {"IFMarker", "No"},
                                  {"InitialR2T", "No"},
                                  {"ImmediateData", "Yes"},
                                  {"MaxBurstLength", "16776192"},
                                  {"FirstBurstLength", "262144"}});
  EXPECT_EQ(answers.at("FirstBurstLength"), "65536");
  EXPECT_EQ(answers.at("DefaultTime2Wait"), "2");
  EXPECT_EQ(ask("12 00 00 0024 00", 36).size(), 72U);
  EXPECT_EQ(ask("1a 00 3f 00 04 00", 4), "2b001008");
  EXPECT_EQ(ask("12 01 b0 0040 00", 64).substr(0, 8), "00b0003c");
  EXPECT_EQ(ask("a3 0c 01 93 0000 00000200 00 00", 512).substr(0, 12), "0003001093e9");
  link.set_state(rig::Relay::State::kCut);
  raw.queue(read(raw, {0, 4096}));
  expect_nothing_pending(raw);
}

TEST_F(Quirks, QemuReadsFourVitalPagesAndTheAllocation) {
  step(Stage::kSecurity, Stage::kOperational, {{"AuthMethod", "None"}});
  step(Stage::kOperational, Stage::kFullFeature, {{"HeaderDigest", "None,CRC32C"}});
  EXPECT_EQ(ask("12 01 00 0040 00", 64), "00000006008083b0b1b2 short by 54");
  EXPECT_EQ(ask("12 01 b2 0040 00", 64), "00b2000400e40200 short by 56");
  EXPECT_EQ(tell("2a 00 00000010 00 0008 00", filled(4096, 1)), 0);
  EXPECT_EQ(ask("9e 12 0000000000000000 00000018 00 00", 24).substr(16),
            squeezed("0000000000000000 00000010 01 000000"));
  EXPECT_EQ(ask("9e 12 0000000000000010 00000018 00 00", 24).substr(16),
            squeezed("0000000000000010 00000008 00 000000"));
}

TEST_F(Quirks, IpxeSendsNothingUnaskedTakesSmallSegmentsAndIsNeverPinged) {
  step(Stage::kSecurity, Stage::kOperational, {{"AuthMethod", "None"}});
  const rig::Keys answers =
      step(Stage::kOperational, Stage::kFullFeature,
           {{"InitialR2T", "Yes"}, {"ImmediateData", "No"}, {"MaxRecvDataSegmentLength", "8192"}});
  EXPECT_EQ(answers.at("InitialR2T") + answers.at("ImmediateData"), "YesNo");
  const Header command = write(raw, {0, 512});
  raw.queue(command);
  const uint32_t tag = raw.expect(Opcode::kReadyToTransfer).header.get(iscsi::kTransferTag);
  raw.queue(data_out(command, tag, 0, 0, true), filled(512, 1));
  EXPECT_EQ(status_of_next(raw), 0);
  std::this_thread::sleep_for(1500ms);
  raw.queue(read(raw, {0, 16 * kKiB}));
  for (int segment = 0; segment < 2; ++segment) EXPECT_EQ(raw.expect(Opcode::kDataIn).data.size(), 8192U);
}

TEST_F(Quirks, WindowsIsNegotiatedDownVerifiesAndRegisters) {
  step(Stage::kSecurity, Stage::kOperational, {{"AuthMethod", "None"}});
  const rig::Keys answers = step(Stage::kOperational, Stage::kFullFeature,
                                 {{"ErrorRecoveryLevel", "2"},
                                  {"MaxConnections", "32"},
                                  {"MaxOutstandingR2T", "16"},
                                  {"DefaultTime2Retain", "60"},
                                  {"HeaderDigest", "None,CRC32C"}});
  EXPECT_EQ(answers.at("ErrorRecoveryLevel") + answers.at("MaxConnections") + answers.at("MaxOutstandingR2T"),
            "011");
  EXPECT_EQ(tell("2f 00 00000000 00 8000 00"), 0);
  EXPECT_EQ(gateway.stat("origin/reads/bytes"), 0U);
  EXPECT_EQ(
      tell("5f 06 00 0000 00000018 00", from_hex("0000000000000000 000000006d6f734d 00000000 01 000000")), 0);
  EXPECT_EQ(
      tell("5f 01 05 0000 00000018 00", from_hex("000000006d6f734d 0000000000000000 00000000 00 000000")), 0);
  EXPECT_EQ(ask("5e 02 0000000000 0008 00", 8), "000811b1ea010000");
}

TEST_F(Quirks, EsxiLocksZeroesAndReclaims) {
  step(Stage::kOperational, Stage::kFullFeature, {{"MaxRecvDataSegmentLength", "131072"}});
  EXPECT_EQ(ask("12 01 83 00ff 00", 255).substr(8, 8), "01030008");
  EXPECT_EQ(tell("16 00 000000 00"), 0);
  EXPECT_EQ(tell("93 00 0000000000000000 00000800 00 00", filled(512, 5)), 0);
  EXPECT_EQ(tell("17 00 000000 00"), 0);
  const std::string test_and_set = "89 00 0000000000000000 00000001 00 00";
  EXPECT_EQ(tell(test_and_set, joined(filled(512, 5), filled(512, 6))), 0);
  EXPECT_EQ(tell(test_and_set, joined(filled(512, 5), filled(512, 7))), 2);
  EXPECT_EQ(
      tell("42 00 00000000 00 0018 00", from_hex("0016 0010 00000000 0000000000000008 000007f8 00000000")),
      0);
  EXPECT_TRUE(same(rig::read_range(tgt.file(), {0, 8192}),
                   joined(joined(filled(512, 6), filled(3584, 5)), filled(4096, 0))));
}

TEST_F(Quirks, ALoginThatNamesItsSessionReplacesItsConnectionButCannotAddOne) {
  raw.queue(raw.login_request(Stage::kOperational, Stage::kFullFeature), raw.names());
  const uint16_t handle = raw.expect(Opcode::kLoginResponse).header.get(iscsi::login::kTsih);
  const auto log_in_again = [&](rig::RawInitiator& again, uint16_t connection) {
    Header request = again.login_request(Stage::kOperational, Stage::kFullFeature);
    request.set(iscsi::login::kTsih, handle);
    request.set(iscsi::login::kConnectionId, connection);
    again.queue(request, again.names());
    return again.expect(Opcode::kLoginResponse).header.get(iscsi::login::kStatus);
  };
  rig::RawInitiator stranger(gateway.lun());
  EXPECT_EQ(log_in_again(stranger, 0), 0x020a);
  rig::RawInitiator second(gateway.lun());
  rig::RawInitiator replacement(gateway.lun());
  second.isid = replacement.isid = raw.isid;
  EXPECT_EQ(log_in_again(second, 1), 0x0206);
  EXPECT_EQ(log_in_again(replacement, 0), 0);
  EXPECT_TRUE(is_closed(raw));
  expect_nothing_pending(replacement);
}

}  // namespace
}  // namespace splaygate::test
