#include "tests/system/protocol_fixture.h"
#include "tools/rig/relay.h"

namespace splaygate::test {
namespace {

using iscsi::login::Stage;

TEST_F(Protocol, KeysAreNegotiatedDownToWhatTheTargetDoes) {
  rig::RawInitiator initiator(gateway.lun());
  const rig::Keys answers = initiator.log_in({{"ErrorRecoveryLevel", "2"},
                                              {"MaxConnections", "32"},
                                              {"MaxBurstLength", "0x4000"},
                                              {"FirstBurstLength", "262144"},
                                              {"HeaderDigest", "MD5,None,CRC32C"},
                                              {"InitialR2T", "No"},
                                              {"DataPDUInOrder", "No"},
                                              {"MaxOutstandingR2T", "0"},
                                              {"X-com.example.key", "1"}});
  EXPECT_EQ(answers, (rig::Keys{{"ErrorRecoveryLevel", "0"},
                                {"MaxConnections", "1"},
                                {"MaxBurstLength", "16384"},
                                {"FirstBurstLength", "16384"},
                                {"HeaderDigest", "None"},
                                {"DataDigest", "None"},
                                {"InitialR2T", "No"},
                                {"DataPDUInOrder", "Yes"},
                                {"MaxOutstandingR2T", "Reject"},
                                {"X-com.example.key", "NotUnderstood"},
                                {"TargetPortalGroupTag", "1"},
                                {"MaxRecvDataSegmentLength", "262144"}}));
}

TEST_F(Protocol, ALoginMayTakeBothStagesAndSplitItsKeysAnywhere) {
  using namespace std::string_literals;
  rig::RawInitiator initiator(gateway.lun());
  Header first_half = initiator.login_request(Stage::kSecurity, std::nullopt);
  first_half.set(iscsi::kContinue, true);
  initiator.queue(first_half, bytes_of("InitiatorName=iqn.a\0AuthMethod=CHAP,None\0TargetName=IQN.2026"s));
  EXPECT_TRUE(initiator.expect(Opcode::kLoginResponse).data.empty());
  initiator.queue(initiator.login_request(Stage::kSecurity, Stage::kOperational),
                  bytes_of("-12.test:gateway\0"s));
  EXPECT_EQ(initiator.expect(Opcode::kLoginResponse).keys().at("AuthMethod"), "None");
  initiator.queue(initiator.login_request(Stage::kOperational, Stage::kFullFeature));
  EXPECT_NE(initiator.expect(Opcode::kLoginResponse).header.get(iscsi::login::kTsih), 0);
  expect_nothing_pending(initiator);
}

TEST_F(Protocol, AWrongLoginIsRefusedWithItsStatusAndClosed) {
  const auto status_for = [&](const std::function<void(Header&, rig::Keys&)>& spoil) {
    rig::RawInitiator initiator(gateway.lun());
    Header request = initiator.login_request(Stage::kSecurity, Stage::kOperational);
    rig::Keys keys = initiator.names();
    spoil(request, keys);
    initiator.queue(request, keys);
    const uint16_t status = initiator.expect(Opcode::kLoginResponse).header.get(iscsi::login::kStatus);
    EXPECT_TRUE(is_closed(initiator));
    return status;
  };
  EXPECT_EQ(status_for([](Header&, rig::Keys& keys) { keys["TargetName"] = "iqn.other\n"; }), 0x0203);
  EXPECT_EQ(status_for([](Header&, rig::Keys& keys) { keys.erase("InitiatorName"); }), 0x0207);
  EXPECT_EQ(status_for([](Header&, rig::Keys& keys) { keys["AuthMethod"] = "KRB5"; }), 0x0201);
  EXPECT_EQ(status_for([](Header&, rig::Keys& keys) { keys["SessionType"] = "Other"; }), 0x0209);
  EXPECT_EQ(status_for([](Header& header, rig::Keys&) { header.set(iscsi::login::kMinVersion, 1); }), 0x0205);
  EXPECT_EQ(status_for([](Header& header, rig::Keys&) { header.set(iscsi::login::kTsih, 999); }), 0x020a);
  EXPECT_EQ(status_for([](Header& header, rig::Keys&) { header.set(iscsi::login::kNextStage, 2); }), 0x0200);
  EXPECT_TRUE(gateway.logs("there is no target iqn.other\\x0a"));
}

TEST_F(Protocol, ALoginWithTheSameNameAndIsidEndsTheOlderSession) {
  rig::RawInitiator older = logged_in();
  rig::RawInitiator unrelated = logged_in();
  rig::RawInitiator newer(gateway.lun());
  newer.isid = older.isid;
  newer.log_in();
  EXPECT_TRUE(is_closed(older));
  expect_nothing_pending(unrelated);
}

TEST_F(Protocol, ANewSessionReadsNothingUntilTheWritesOfTheOneItReplacedHaveEnded) {
  Initiator(gateway.lun()).write(0, filled(4096, 1), true);
  rig::RawInitiator older = logged_in();
  link.set_state(rig::Relay::State::kSilent);
  older.queue(write(older, {0, 4096}), filled(4096, 2));
  expect_nothing_pending(older);
  rig::RawInitiator newer(gateway.lun());
  newer.isid = older.isid;
  newer.log_in();
  newer.queue(read(newer, {0, 4096}));
  expect_nothing_pending(newer);
  link.set_state(rig::Relay::State::kOpen);
  EXPECT_TRUE(same(newer.expect(Opcode::kDataIn).data, filled(4096, 2)));
}

TEST_F(Protocol, ALogoutIsAnsweredAndEndsTheSession) {
  rig::RawInitiator initiator = logged_in();
  initiator.queue(initiator.request(Opcode::kLogout));
  EXPECT_EQ(initiator.expect(Opcode::kLogoutResponse).header.get(iscsi::kOutcome), 0);
  EXPECT_TRUE(is_closed(initiator));
}

TEST(Discovery, ALongListComesInPartsAndHoldsOnlyWhatTheInitiatorMayUse) {
  const rig::Scratch scratch;
  std::string settings =
      fmt::format("volumes: [{{name: a, origin: {}}}]\ntargets:\n", scratch.sparse_file("a", kMiB));
  for (int i = 0; i < 40; ++i) settings += fmt::format("- {{iqn: iqn.open.{}, luns: {{0: a}}}}\n", i);
  const TestGateway gateway(settings + "- {iqn: iqn.closed, luns: {0: a}, allow: [iqn.somebody.else]}\n");

  rig::RawInitiator initiator({gateway.lun().port, "", 0});
  initiator.log_in({{"MaxRecvDataSegmentLength", "512"}});
  const iscsi::Header first = initiator.request(iscsi::Opcode::kText);
  initiator.queue(first, rig::Keys{{"SendTargets", "All"}});
  std::string list;
  while (true) {
    const rig::RawInitiator::Pdu part = initiator.expect(iscsi::Opcode::kTextResponse);
    ASSERT_LE(part.data.size(), 512U);
    list += text_of(part.data);
    if (part.header.get(iscsi::kFinal)) break;
    iscsi::Header next = initiator.request(iscsi::Opcode::kText);
    next.set(iscsi::kTaskTag, first.get(iscsi::kTaskTag));
    next.set(iscsi::kTransferTag, part.header.get(iscsi::kTransferTag));
    initiator.queue(next);
  }
  EXPECT_EQ(occurrences(list, "TargetName=iqn.open."), 40U);
  EXPECT_FALSE(contains(list, "iqn.closed"));
  EXPECT_THROW(rig::RawInitiator({gateway.lun().port, "iqn.closed", 0}).log_in(), std::runtime_error);
}

TEST(Discovery, HandsOutNoAddressThatAForwardedPortWouldHideUnlessOneIsAdvertised) {
  const rig::Scratch scratch;
  const std::string settings = rig::Gateway::one_volume(scratch.sparse_file("disk", kMiB), kMiB);
  TestGateway gateway(settings);
  const rig::Relay forwarded(gateway.lun().port, 0ms);
  const auto discover = [&] {
    rig::RawInitiator initiator({forwarded.port(), "", 0});
    initiator.log_in();
    initiator.queue(initiator.request(iscsi::Opcode::kText), rig::Keys{{"SendTargets", "All"}});
    return initiator.expect(iscsi::Opcode::kTextResponse).keys();
  };
  EXPECT_EQ(discover(), (rig::Keys{{"TargetName", rig::Gateway::kTarget}}));

  gateway.reload("advertise: gateway.example.com\n" + settings);
  EXPECT_EQ(discover().at("TargetAddress"), "gateway.example.com:3260,1");
  const std::string outside = fmt::format("127.0.0.1:{}", forwarded.port());
  EXPECT_TRUE(contains(gateway.reload(fmt::format("advertise: [{}]\n{}", outside, settings)),
                       "advertise has changed"));
  EXPECT_TRUE(contains(rig::run_checked({"iscsi-ls", "-s", "iscsi://" + outside}),
                       "Portal:" + outside + ",1\nLun:0"));
  EXPECT_TRUE(contains(gateway.reload("advertise: 0.0.0.0\n" + settings), "no initiator can dial that"));
}

}  // namespace
}  // namespace splaygate::test
