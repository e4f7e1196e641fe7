#include <openssl/evp.h>

#include "tests/support/hex.h"
#include "tests/system/protocol_fixture.h"

namespace splaygate::test {
namespace {

using iscsi::login::Stage;

constexpr const char* kSecret = "initiator-secret-1";
constexpr const char* kTargetsSecret = "targets-own-secret";
constexpr int kAuthenticationFailure = 0x0201;

std::string chap_digest(const char* hash, const std::string& identifier, const std::string& secret,
                        const std::string& challenge) {
  const std::string input =
      static_cast<char>(std::stoi(identifier)) + secret + std::string(text_of(from_hex(challenge.substr(2))));
  Data digest(EVP_MAX_MD_SIZE);
  size_t length = 0;
  EVP_Q_digest(nullptr, hash, nullptr, input.data(), input.size(), digest.data(), &length);
  return std::string(text_of(Bytes(digest).first(length)));
}

std::string in_hex(const std::string& bytes) { return "0x" + hex(bytes_of(bytes)); }

// A login by hand. Like iPXE, it asks to leave the security stage from the first request on.
struct ChapLogin {
  explicit ChapLogin(const rig::Lun& lun) : initiator(lun) {}

  // Returns the status.
  int step(const rig::Keys& keys, Stage stage = Stage::kSecurity, Stage next = Stage::kOperational) {
    initiator.queue(initiator.login_request(stage, next), keys);
    const rig::RawInitiator::Pdu pdu = initiator.expect(iscsi::Opcode::kLoginResponse);
    answers = pdu.keys();
    moved_on = pdu.header.get(iscsi::login::kTransit);
    return pdu.header.get(iscsi::login::kStatus);
  }

  int offer(const std::string& methods) {
    rig::Keys keys = initiator.names();
    keys["AuthMethod"] = methods;
    return step(keys);
  }

  // Goes as far as the challenge, and returns the keys that answer it.
  rig::Keys response(const std::string& secret = kSecret, const std::string& algorithms = "5",
                     const char* hash = "MD5") {
    EXPECT_EQ(offer("CHAP,None"), 0);
    EXPECT_EQ(answers["AuthMethod"], "CHAP");
    EXPECT_EQ(step({{"CHAP_A", algorithms}}), 0);
    EXPECT_FALSE(moved_on);
    return {{"CHAP_N", "ws1"},
            {"CHAP_R", in_hex(chap_digest(hash, answers["CHAP_I"], secret, answers["CHAP_C"]))}};
  }

  rig::RawInitiator initiator;
  rig::Keys answers;
  bool moved_on = false;
};

class Chap : public testing::Test {
 protected:
  std::string settings(const std::string& more = {}) const {
    return fmt::format(
        "volumes: [{{name: disk, origin: {}}}]\ntargets:\n"
        "- {{iqn: '{}', luns: {{0: disk}}, chap: {{user: ws1, secret: {}, mutual_user: gw, mutual_secret: "
        "{}}}}}\n"
        "- {{iqn: iqn.one-way, luns: {{0: disk}}, chap: {{user: ws1, secret: {}}}}}\n"
        "- {{iqn: iqn.elsewhere, luns: {{0: disk}}, allow: [10.0.0.0/8], chap: {{user: ws1, secret: "
        "{}}}}}\n{}",
        disk, rig::Gateway::kTarget, kSecret, kTargetsSecret, kSecret, kSecret, more);
  }
  rig::Lun named(const std::string& target) const { return {gateway.lun().port, target, 0}; }
  rig::Outcome discover(const std::string& credentials) const {
    return rig::run({"iscsi-ls", fmt::format("iscsi://{}127.0.0.1:{}", credentials, gateway.lun().port)});
  }

  rig::Scratch scratch;
  std::string disk = scratch.sparse_file("disk", kMiB);
  TestGateway gateway{settings()};
};

TEST_F(Chap, EachHashWorksBothWaysAndTheInitiatorsFirstChoiceCounts) {
  for (const auto& [offered, chosen, hash] : {std::tuple{"5", "5", "MD5"},
                                              {"99,6,5", "6", "SHA1"},
                                              {"7,6,5", "7", "SHA256"},
                                              {"8,7,6,5", "8", "SHA3-256"}}) {
    ChapLogin login(gateway.lun());
    rig::Keys keys = login.response(kSecret, offered, hash);
    EXPECT_EQ(login.answers["CHAP_A"], chosen);
    keys.insert({{"CHAP_I", "200"}, {"CHAP_C", "0x00112233445566778899aabbccddeeff"}});
    ASSERT_EQ(login.step(keys), 0);
    EXPECT_TRUE(login.moved_on);
    EXPECT_EQ(login.answers["CHAP_N"], "gw");
    EXPECT_EQ(login.answers["CHAP_R"], in_hex(chap_digest(hash, "200", kTargetsSecret, keys["CHAP_C"])));
    ASSERT_EQ(login.step({}, Stage::kOperational, Stage::kFullFeature), 0);
    login.initiator.queue(login.initiator.command(scsi::Cdb(), 0));
    EXPECT_EQ(login.initiator.expect(iscsi::Opcode::kResponse).header.get(iscsi::transfer::kStatus), 0);
  }
}

TEST_F(Chap, AnyOfSeveralAccountsWillDoAndASessionOutlastsItsOwn) {
  const auto give = [&](const std::string& accounts) {
    const std::string answer = gateway.reload(fmt::format(
        "volumes: [{{name: disk, origin: {}}}]\ntargets: [{{iqn: '{}', luns: {{0: disk}}, chap: [{}]}}]\n",
        disk, rig::Gateway::kTarget, accounts));
    EXPECT_TRUE(contains(answer, "chap has changed"));
  };
  const auto lets_in = [&](const std::string& login) {
    return rig::run(
               {"iscsi-inq", gateway.lun().url().insert(std::string_view("iscsi://").size(), login + '@')})
               .status == 0;
  };
  ChapLogin busy(gateway.lun());
  ASSERT_EQ(busy.step(busy.response()), 0);
  ASSERT_EQ(busy.step({}, Stage::kOperational, Stage::kFullFeature), 0);
  const auto is_served = [&] {
    busy.initiator.queue(busy.initiator.command(rig::transfer_cdb(scsi::Opcode::kWrite16, 0, 1), 512),
                         filled(512, 1));
    return busy.initiator.expect(iscsi::Opcode::kResponse).header.get(iscsi::transfer::kStatus) == 0;
  };

  give(
      fmt::format("{{user: ws1, secret: the-new-secret}}, {{user: ws1, secret: {}}}, {{user: ws2, secret: "
                  "anothers-secret}}",
                  kSecret));
  EXPECT_TRUE(is_served());
  EXPECT_TRUE(lets_in("ws1%the-new-secret") && lets_in(std::string("ws1%") + kSecret) &&
              lets_in("ws2%anothers-secret"));
  EXPECT_FALSE(lets_in("ws2%the-new-secret"));
  give("{user: ws1, secret: the-new-secret}");
  EXPECT_TRUE(is_served());
  EXPECT_FALSE(lets_in(std::string("ws1%") + kSecret) || lets_in("ws2%anothers-secret"));
  EXPECT_EQ(gateway.query("status", "/initiators/0/chap_user"), "ws1");
}

TEST_F(Chap, AResponseMayBeInBase64) {
  ChapLogin login(gateway.lun());
  rig::Keys keys = login.response();
  const Data digest = from_hex(keys["CHAP_R"].substr(2));
  Data encoded(25);
  EVP_EncodeBlock(encoded.data(), digest.data(), 16);
  keys["CHAP_R"] = "0b" + std::string(text_of(encoded).substr(0, 24));
  EXPECT_EQ(login.step(keys), 0);
}

TEST_F(Chap, LibiscsiGetsInOneWayAndMutually) {
  const std::string url = fmt::format("iscsi://ws1%{}@{}", kSecret, gateway.lun().url().substr(8));
  EXPECT_EQ(rig::run({"iscsi-inq", url}).status, 0);
  EXPECT_EQ(rig::run({"iscsi-inq", url + "?target_user=gw&target_password=" + kTargetsSecret}).status, 0);
  EXPECT_NE(rig::run({"iscsi-inq", url + "?target_user=gw&target_password=not-that-secret"}).status, 0);
}

TEST_F(Chap, AWrongSecretUserOrResponseIsRefusedWithoutAWordOfASecret) {
  const std::vector<std::function<void(rig::Keys&)>> spoilers{
      [](rig::Keys& keys) { keys["CHAP_N"] = kSecret; }, [](rig::Keys& keys) { keys["CHAP_R"].resize(18); },
      [](rig::Keys& keys) { keys["CHAP_R"] = "0x"; }, [](rig::Keys& keys) { keys.erase("CHAP_R"); },
      [](rig::Keys& keys) { keys["CHAP_I"] = "1"; }};
  for (const auto& spoil : spoilers) {
    ChapLogin login(gateway.lun());
    rig::Keys keys = login.response();
    spoil(keys);
    EXPECT_EQ(login.step(keys), kAuthenticationFailure);
    EXPECT_FALSE(login.initiator.receive());
  }
  for (const char* secret : {"some-other-secret", kTargetsSecret}) {
    ChapLogin login(gateway.lun());
    EXPECT_EQ(login.step(login.response(secret)), kAuthenticationFailure);
  }
  EXPECT_TRUE(gateway.logs("its CHAP user or secret is wrong"));
  const std::string said = gateway.log() + gateway.ctl({"--json", "status"}).output;
  EXPECT_FALSE(contains(said, kSecret) || contains(said, kTargetsSecret));
}

TEST_F(Chap, AnOldResponseIsOfNoUse) {
  const rig::Keys overheard = ChapLogin(gateway.lun()).response();
  ChapLogin login(gateway.lun());
  login.response();
  EXPECT_EQ(login.step(overheard), kAuthenticationFailure);
}

TEST_F(Chap, NoPartOfItCanBeSkipped) {
  ChapLogin no_stage(gateway.lun());
  EXPECT_EQ(no_stage.step(no_stage.initiator.names(), Stage::kOperational, Stage::kFullFeature),
            kAuthenticationFailure);
  ChapLogin no_method(gateway.lun());
  EXPECT_EQ(no_method.step(no_method.initiator.names(), Stage::kSecurity, Stage::kFullFeature),
            kAuthenticationFailure);
  EXPECT_EQ(ChapLogin(gateway.lun()).offer("None"), kAuthenticationFailure);

  ChapLogin no_response(gateway.lun());
  no_response.response();
  EXPECT_EQ(no_response.step({}, Stage::kSecurity, Stage::kFullFeature), 0);
  EXPECT_FALSE(no_response.moved_on);
  EXPECT_NE(no_response.step({}, Stage::kOperational, Stage::kFullFeature), 0);
}

TEST_F(Chap, AReflectedChallengeIsRefusedHoweverItIsSpelt) {
  ChapLogin login(gateway.lun());
  rig::Keys keys = login.response();
  std::string challenge = login.answers["CHAP_C"];
  for (char& digit : challenge) digit = static_cast<char>(std::toupper(digit));
  keys.insert({{"CHAP_I", login.answers["CHAP_I"]}, {"CHAP_C", challenge}});
  EXPECT_EQ(login.step(keys), kAuthenticationFailure);
  EXPECT_TRUE(login.answers.empty());
  EXPECT_TRUE(gateway.logs("the target's own CHAP challenge"));
}

TEST_F(Chap, ATargetWithoutAnAccountOfItsOwnRefusesToBeChallenged) {
  ChapLogin login(named("iqn.one-way"));
  rig::Keys keys = login.response();
  keys.insert({{"CHAP_I", "1"}, {"CHAP_C", "0x0123"}});
  EXPECT_EQ(login.step(keys), kAuthenticationFailure);
}

TEST_F(Chap, TheRightSecretDoesNotGetPastTheAllowList) {
  EXPECT_EQ(ChapLogin(named("iqn.elsewhere")).offer("CHAP"), 0x0202);
}

TEST_F(Chap, DiscoveryTakesATargetsAccountOrRequiresItsOwn) {
  const std::string targets_account = fmt::format("ws1%{}@", kSecret);
  for (const std::string& credentials : {std::string(), targets_account}) {
    const std::string list = discover(credentials).output;
    EXPECT_TRUE(contains(list, "iqn.one-way") && !contains(list, "iqn.elsewhere")) << list;
  }
  EXPECT_NE(discover("ws1%some-other-secret@").status, 0);

  gateway.stop();
  gateway.configure(settings("discovery_chap: {user: finder, secret: discovery-secret}"));
  gateway.start();
  EXPECT_TRUE(contains(discover("finder%discovery-secret@").output, "iqn.one-way"));
  EXPECT_NE(discover("").status, 0);
  EXPECT_NE(discover(targets_account).status, 0);
}

}  // namespace
}  // namespace splaygate::test
