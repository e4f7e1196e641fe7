#include <csignal>
#include <filesystem>
#include <fstream>

#include "tests/system/reload_fixture.h"
#include "tools/rig/relay.h"

namespace splaygate::test {
namespace {

using rig::Gateway;
using rig::Relay;

// The volume "disk" is always LUN 0. Others come and go.
class Reload : public testing::Test {
 protected:
  struct File {
    std::string volumes{};
    std::string luns{};
    std::string cache = "memory: 1MiB";
    std::string disk_keys{};
    std::string target_keys{};
  };

  std::string text(const File& file) const {
    return fmt::format(
        "cache: {{{}}}\nvolumes: [{{name: disk, origin: '{}', {}}}, {}]\n"
        "targets: [{{iqn: '{}', luns: {{0: disk, {}}}, {}}}]\n",
        file.cache, disk, file.disk_keys, file.volumes, Gateway::kTarget, file.luns, file.target_keys);
  }
  static std::string entry(const std::string& name, const std::string& origin, const std::string& keys = {}) {
    return fmt::format("{{name: {}, origin: '{}', {}}}, ", name, origin, keys);
  }
  std::string with_storage(uint64_t memory_bytes = kMiB) const {
    return fmt::format("memory: {}B, disk: {{path: {}, size: 8MiB}}, journal: {{path: {}, size: 8MiB}}",
                       memory_bytes, scratch.path("tier"), scratch.path("journal"));
  }
  void twenty_reloads(bool storage);

  static constexpr uint64_t kBytes = 2 * kMiB;
  rig::Scratch scratch;
  std::string disk = scratch.sparse_file("disk", kBytes);
  std::string other = scratch.sparse_file("other", kBytes);
};

// The same with an iSCSI origin that can be held up.
class ReloadOverALink : public Reload {
 protected:
  std::string remote(const std::string& keys = {}) const {
    return entry("remote", tgt.lun().via(link.port()).url(), keys);
  }

  rig::Tgt tgt{{.bytes = kBytes}};
  Relay link{tgt.lun().port, 0ms};
};

// Two volumes take turns, and their origins change while they are away.
void Reload::twenty_reloads(bool storage) {
  const rig::Tgt busy({.bytes = 4 * kMiB});
  const rig::Tgt remote({.bytes = kBytes});
  disk = busy.lun().url();
  const std::string mode = storage ? "mode: write-back" : "";
  const auto file_for = [&](uint64_t round) {
    const uint64_t memory = (1 + round % 3) * kMiB;
    return text({round % 2 == 0 ? entry("file", other, mode) : entry("remote", remote.lun().url(), mode),
                 round % 2 == 0 ? "1: file" : "2: remote",
                 storage ? with_storage(memory) : fmt::format("memory: {}B", memory), mode});
  };
  TestGateway gateway(file_for(0));
  History history(busy.options.bytes, 512);
  CheckedLoad load(history, std::vector(2, gateway.lun()), {.depth = 8, .longest_bytes = 64 * kKiB});
  const Extent part{0, kSanitized ? 64 * kKiB : kBytes};
  std::optional<Data> written;
  for (uint64_t round = 1; round <= 20; ++round) {
    const Data outside = Random(round).bytes(part.length);
    rig::write_range(round % 2 == 0 ? other : remote.file(), 0, outside);
    ASSERT_TRUE(reloaded(reload_under(load, gateway, file_for(round))));
    EXPECT_EQ(gateway.query("stats", "/cache/memory_bytes"), std::to_string((1 + round % 3) * kMiB));
    if (written) {
      ASSERT_TRUE(
          same(rig::read_range(round % 2 == 0 ? remote.file() : other, {0, written->size()}), *written));
    }
    Initiator visitor(gateway.lun(static_cast<uint16_t>(1 + round % 2)));
    ASSERT_TRUE(same(visitor.read(part), outside)) << "round " << round;
    written = Random(~round).bytes(64 * kKiB);
    visitor.write(0, *written);
  }
  load.drain();
  EXPECT_GE(load.lun_changes_heard(), 2 * 20U);
  EXPECT_FALSE(contains(gateway.log(), "error:"));
  EXPECT_FALSE(contains(gateway.log(), "connection closed"));
  EXPECT_EQ(gateway.ctl({"volume", "flush", "disk"}).status, 0);
  expect_settled(history, busy.file(), gateway.lun());
}

TEST_F(Reload, BusyPollingIsOnUntilTheFileSwitchesItOff) {
  TestGateway gateway(text({}));
  const std::string answer = gateway.reload(text({}) + "busy_poll: off\n");
  EXPECT_TRUE(reloaded(answer));
  EXPECT_TRUE(contains(answer, "busy_poll is now false"));
  EXPECT_TRUE(contains(gateway.reload(text({})), "busy_poll is now true"));
}

TEST_F(Reload, TwentyThatAddAndRemoveVolumesAndResizeTheCacheDisturbNoLoad) { twenty_reloads(false); }
TEST_F(Reload, TwentyWithATierAndAJournalDisturbNoLoad) { twenty_reloads(true); }

TEST_F(Reload, ABadFileChangesNothing) {
  TestGateway gateway(text({}));
  Initiator initiator(gateway.lun());
  const File good{entry("other", other), "1: other", "memory: 2MiB"};
  EXPECT_TRUE(refused(gateway.reload(text(good) + "lisen: 127.0.0.1\n"), "splaygate.yaml:7"));
  EXPECT_TRUE(refused(
      gateway.reload(text({good.volumes + entry("z", scratch.path("missing")), good.luns, good.cache})),
      "volume z: cannot use"));
  const rig::Port port;
  const io::Fd taken = rig::listen_on(port.number());
  gateway.configure(text(good));
  std::ofstream(gateway.config_file() + ".new")
      << replaced(rig::read_text(gateway.config_file()), std::to_string(gateway.lun().port),
                  std::to_string(port.number()));
  std::filesystem::rename(gateway.config_file() + ".new", gateway.config_file());
  EXPECT_TRUE(refused(gateway.ask(R"({"verb":"reload"})"), "cannot listen on " + port.address()));

  EXPECT_EQ(initiator.test_unit_ready(), "good");
  EXPECT_EQ(gateway.query("stats", "/cache/memory_bytes"), std::to_string(kMiB));
  EXPECT_FALSE(contains(gateway.query("status", "/volumes"), "other"));
  EXPECT_TRUE(contains(gateway.reload(text(good)), R"("cache.memory is now 2 MiB","added volume other")"));
}

TEST_F(Reload, KeysThatNeedARestartAreNamedEachTimeAndTheRestIsApplied) {
  TestGateway gateway(text({.disk_keys = "read_only: true"}));
  const std::string next =
      "node: renamed\ninitiator_name: iqn.2026-12.test:new\n" +
      text({entry("other", other), "1: other", with_storage(), "sector_size: 4096, mode: write-back"});
  for (int time = 0; time < 2; ++time) {
    EXPECT_TRUE(contains(gateway.reload(next), R"("needs_restart":["node","initiator_name",)"
                                               R"("volumes.disk.sector_size","volumes.disk.read_only"])"));
  }
  EXPECT_EQ(gateway.query("status", "/volumes/0/mode"), "write-back");
  EXPECT_NE(gateway.query("status", "/node"), "renamed");
  EXPECT_EQ(Initiator(gateway.lun(1)).test_unit_ready(), "good");
}

TEST_F(ReloadOverALink, TwoVolumesNeverShareAnOriginWhileOneAwaitsARestart) {
  TestGateway gateway(text({remote()}));
  const std::string moved = entry("remote", other);
  EXPECT_TRUE(contains(gateway.reload(text({moved})), R"(["volumes.remote.origin"])"));
  EXPECT_TRUE(refused(gateway.reload(text({moved + replaced(remote(), "remote", "twin")})),
                      "in use by volume remote"));
}

TEST_F(Reload, SighupAppliesTheFileAndWhatSplayctlChangedStaysUntilTheFileChangesIt) {
  TestGateway gateway(text({}));
  EXPECT_TRUE(contains(gateway.ask(R"({"verb":"cache resize","size":"3MiB"})"),
                       R"({"memory_bytes":3145728,"previous_bytes":1048576,"outlasts_restart":false})"));
  EXPECT_TRUE(contains(gateway.ask(R"({"verb":"cache policy","policy":"lru"})"),
                       R"("policy":"lru","previous":"ilru")"));
  EXPECT_TRUE(refused(gateway.ask(R"({"verb":"cache resize","size":"3"})"), "unit"));
  EXPECT_TRUE(contains(gateway.ask(R"({"verb":"cache policy","policy":"mru"})"), "ilru, lru, s3fifo"));
  ASSERT_EQ(gateway.ctl({"volume", "mode", "disk", "write-around"}).status, 0);
  EXPECT_TRUE(contains(gateway.reload(text({})), R"("applied":[])"));
  EXPECT_EQ(gateway.query("status", "/volumes/0/mode"), "write-around");

  gateway.configure(text({.cache = "memory: 2MiB", .disk_keys = "mode: pass-through"}));
  gateway.process().signal(SIGHUP);
  ASSERT_TRUE(gateway.logs("volume disk: mode is now pass-through"));
  EXPECT_EQ(gateway.query("stats", "/cache/memory_bytes"), std::to_string(2 * kMiB));
  EXPECT_EQ(gateway.query("stats", "/cache/policy"), "lru");
  Initiator(gateway.lun()).read({0, 4096});
  EXPECT_EQ(gateway.query("stats", "/cache/used_bytes"), "0");
}

TEST_F(Reload, AGatewayStartedWithFlagsSaysThatItHasNoFile) {
  const rig::Port port;
  const rig::Process process({rig::program("splaygate"), "--origin", disk, "--listen", port.address(),
                              "--memory", "1MiB", "--admin-socket", scratch.path("admin.sock")});
  ASSERT_TRUE(rig::eventually([&] { return contains(process.output(), "serving"); }));
  process.signal(SIGHUP);
  EXPECT_TRUE(rig::eventually([&] { return contains(process.output(), "no file to reload"); }));
}

TEST_F(Reload, SessionsHearOnceOfChangedLunsAndOfWriteProtection) {
  TestGateway gateway(text({}));
  Initiator first(gateway.lun());
  Initiator second(gateway.lun(1));
  ASSERT_TRUE(reloaded(gateway.reload(text({entry("other", other), "1: other"}))));
  EXPECT_EQ(first.test_unit_ready(), kLunsChanged);
  EXPECT_EQ(first.test_unit_ready(), "good");
  Data list;
  ASSERT_EQ(second.run("a0 00 00 00 00 00 00 00 10 00 00 00", {}, &list), "good");
  EXPECT_EQ(list.size(), 8 + 2 * 8U);
  second.write(0, filled(512, 1));

  ASSERT_TRUE(reloaded(gateway.reload(text({.volumes = entry("other", other),
                                            .luns = "1: {volume: other, read_only: true}",
                                            .disk_keys = "read_only: true"}))));
  for (Initiator* initiator : {&first, &second}) {
    EXPECT_EQ(initiator->test_unit_ready(), "sense 06/2a01");
    EXPECT_EQ(initiator->try_write(0, filled(512, 2)), "sense 07/2700");
  }
  second.read({0, 64 * kKiB});
  ASSERT_TRUE(reloaded(gateway.reload(text({}))));
  EXPECT_EQ(second.test_unit_ready(), kNoSuchLun);
  EXPECT_EQ(gateway.query("stats", "/cache/used_bytes"), "0");
}

TEST_F(Reload, ALunNumberNeverComesToMeanAnotherDiskWithinASession) {
  const File with_other{entry("other", other), "1: other"};
  TestGateway gateway(text(with_other));
  Initiator initiator(gateway.lun(1));
  const std::string third = scratch.sparse_file("third", kBytes);
  const File repointed{entry("third", third), "1: third"};
  EXPECT_TRUE(refused(gateway.reload(text(repointed)), "knows LUN 1 as volume other"));
  ASSERT_TRUE(reloaded(gateway.reload(text({}))));
  EXPECT_TRUE(refused(gateway.reload(text(repointed)), "knows LUN 1 as volume other"));
  ASSERT_TRUE(reloaded(gateway.reload(text(with_other))));
  EXPECT_EQ(initiator.test_unit_ready(), kLunsChanged);
  initiator.write(0, filled(512, 1));

  ASSERT_TRUE(reloaded(gateway.reload(text({}))));
  EXPECT_TRUE(
      contains(gateway.reload(text({entry("other", third), "1: other"})), "knew LUN 1 as another disk"));
  EXPECT_EQ(initiator.try_write(0, filled(512, 2)), kNoSuchLun);
  EXPECT_EQ(Initiator(gateway.lun(1)).read({0, 512}), filled(512, 0));
}

TEST_F(Reload, RemovingALunEndsTheReserveThatWasMadeThroughIt) {
  const std::string second = "{iqn: 'iqn.2026-12.test:second', luns: {0: other}}, ";
  const auto file = [&](const std::string& luns) {
    return replaced(text({entry("other", other), luns}), "targets: [", "targets: [" + second);
  };
  TestGateway gateway(file("1: other"));
  Initiator holder(gateway.lun(1));
  Initiator rival({gateway.lun().port, "iqn.2026-12.test:second", 0});
  ASSERT_EQ(holder.run("16 00 00 00 00 00"), "good");
  EXPECT_EQ(rival.try_write(0, filled(512, 1)), "status 18");
  ASSERT_TRUE(reloaded(gateway.reload(file(""))));
  EXPECT_EQ(rival.try_write(0, filled(512, 1)), "good");
}

TEST_F(Reload, SessionsEndWithTheirTargetOrTheirPlaceInTheAllowListAndOutliveASecret) {
  const std::string second = "{iqn: 'iqn.2026-12.test:second', luns: {0: disk}}, ";
  TestGateway gateway(replaced(text({}), "targets: [", "targets: [" + second));
  Initiator stays(gateway.lun());
  Initiator goes({gateway.lun().port, "iqn.2026-12.test:second", 0});
  const auto logs_in_with = [&](const std::string& secret) {
    return rig::run({"iscsi-inq", replaced(gateway.lun().url(), "//", "//ws1%" + secret + '@')}).status == 0;
  };
  const File guarded{
      .target_keys = "allow: [127.0.0.0/8], chap: {user: ws1, secret_file: " + scratch.path("secret") + '}'};
  for (const std::string secret : {"the-first-secret", "the-second-secret"}) {
    scratch.text_file("secret", secret);
    EXPECT_TRUE(contains(gateway.reload(text(guarded)), "chap has changed"));
    EXPECT_TRUE(logs_in_with(secret));
  }
  EXPECT_FALSE(logs_in_with("the-first-secret"));
  EXPECT_FALSE(contains(gateway.log(), "-secret"));
  EXPECT_EQ(goes.test_unit_ready(), "lost");
  EXPECT_EQ(stays.test_unit_ready(), "good");

  EXPECT_TRUE(contains(gateway.reload(text({.target_keys = "allow: [iqn.2026-12.test:else]"})),
                       "no longer in the allow list"));
  EXPECT_EQ(stays.test_unit_ready(), "lost");
}

TEST_F(Reload, PortsOpenAndCloseWithTheTargets) {
  const std::string file = text({});
  const std::string no_targets = file.substr(0, file.find("targets"));
  TestGateway gateway(no_targets);
  for (int time = 0; time < 2; ++time) {
    EXPECT_FALSE(rig::connect_to(gateway.lun().port));
    ASSERT_TRUE(reloaded(gateway.reload(file)));
    EXPECT_EQ(Initiator(gateway.lun()).test_unit_ready(), "good");
    ASSERT_TRUE(reloaded(gateway.reload(no_targets)));
    EXPECT_TRUE(rig::eventually([&] { return !rig::connect_to(gateway.lun().port); }));
  }
}

TEST_F(Reload, ANewSecretForTheOriginBringsItsVolumeOnline) {
  const rig::Tgt tgt({.bytes = kBytes, .chap_user = "branch", .chap_secret = "right-secret-123"});
  disk = tgt.lun().url();
  TestGateway gateway(text({.disk_keys = "origin_chap: {user: branch, secret: wrong-secret-456}"}));
  EXPECT_FALSE(gateway.healthy());
  ASSERT_TRUE(
      reloaded(gateway.reload(text({.disk_keys = "origin_chap: {user: branch, secret: right-secret-123}"}))));
  EXPECT_TRUE(rig::eventually([&] { return gateway.query("status", "/volumes/0/fence") == "login"; }, 10s));
}

TEST_F(ReloadOverALink, CommandsAndVerbsUnderWayOnARemovedVolumeEndWell) {
  TestGateway gateway(text({remote(), "1: remote"}));
  Initiator initiator(gateway.lun(1));
  link.set_state(Relay::State::kSilent);
  auto write = std::async([&] { return initiator.try_write(0, filled(4096, 7)); });
  auto warm = std::async([&] {
    return gateway.ask(R"({"verb":"volume warm","volume":"remote","offset":65536,"bytes":65536})");
  });
  ASSERT_TRUE(rig::eventually([&] { return gateway.shows("/initiators/0/commands_in_flight", "1"); }));
  auto answer = std::async([&] { return gateway.reload(text({})); });
  EXPECT_TRUE(rig::eventually([&] { return !contains(gateway.query("status", "/volumes"), "remote"); }));
  link.set_state(Relay::State::kOpen);
  EXPECT_EQ(write.get(), "good");
  EXPECT_TRUE(contains(warm.get(), R"("end":131072)"));
  EXPECT_TRUE(reloaded(answer.get()));
  EXPECT_EQ(rig::read_range(tgt.file(), {0, 4096}), filled(4096, 7));
  EXPECT_EQ(initiator.test_unit_ready(), kNoSuchLun);
}

TEST_F(ReloadOverALink, AVolumeWhoseOriginIsGoneCanBeRemovedUnderItsReaders) {
  TestGateway gateway(text({remote(), "1: remote"}));
  Initiator initiator(gateway.lun(1));
  link.set_state(Relay::State::kCut);
  Data data;
  auto read = std::async([&] { return initiator.try_read({0, 4096}, data); });
  ASSERT_TRUE(rig::eventually([&] { return gateway.shows("/initiators/0/commands_in_flight", "1"); }));
  EXPECT_TRUE(contains(gateway.reload(text({})), R"(removed LUN 1"],)"));
  EXPECT_EQ(read.get(), "sense 0b/0800");
}

TEST_F(ReloadOverALink, AnOriginThatAwaitsARestartIsNotMadeWritableNorSharedWithAWriter) {
  const std::string twin = replaced(remote("read_only: true"), "remote", "twin");
  TestGateway gateway(text({remote("read_only: true") + twin, "1: remote"}));
  EXPECT_TRUE(contains(gateway.reload(text({entry("remote", other) + twin, "1: remote"})),
                       R"(["volumes.remote.origin","volumes.remote.read_only"])"));
  EXPECT_TRUE(refused(gateway.reload(text({remote() + entry("twin", other), "1: remote"})),
                      "volume remote would write to the origin of volume twin"));
  EXPECT_EQ(Initiator(gateway.lun(1)).try_write(0, filled(512, 1)), "sense 07/2700");
}

TEST_F(ReloadOverALink, ASessionIsNotLedToAnotherOriginThatHasTheSameIdentity) {
  const rig::Tgt lookalike({.bytes = kBytes});
  TestGateway gateway(text({remote(), "1: remote"}));
  Initiator initiator(gateway.lun(1));
  const std::string serial = gateway.query("status", "/volumes/1/serial");
  ASSERT_TRUE(reloaded(gateway.reload(text({}))));
  ASSERT_TRUE(reloaded(gateway.reload(text({entry("remote", lookalike.lun().url()), "1: remote"}))));
  ASSERT_EQ(gateway.query("status", "/volumes/1/serial"), serial);
  EXPECT_EQ(initiator.try_write(0, filled(512, 2)), kNoSuchLun);
}

TEST_F(ReloadOverALink, AVolumeStaysWhileASilentOriginOwesAFlush) {
  TestGateway gateway(text({remote(), "1: remote"}));
  Initiator(gateway.lun(1)).write(0, filled(4096, 1));
  link.set_state(Relay::State::kSilent);
  auto answer = std::async([&] { return gateway.reload(text({})); });
  ASSERT_TRUE(rig::eventually(
      [&] { return contains(gateway.ask(R"({"verb":"volume hot","volume":"remote"})"), "removing"); }));
  link.set_state(Relay::State::kCut);
  EXPECT_TRUE(refused(answer.get(), "writes that its origin has yet to flush"));
  link.set_state(Relay::State::kOpen);
  EXPECT_TRUE(rig::eventually([&] { return gateway.healthy(); }));
}

TEST_F(ReloadOverALink, AVolumeStaysWhileItsJournalCannotBeDrained) {
  const File with_remote{remote("mode: write-back"), "1: remote", with_storage()};
  TestGateway gateway(text(with_remote));
  Initiator initiator(gateway.lun(1));
  link.set_state(Relay::State::kCut);
  initiator.write(0, filled(4096, 1), true);
  EXPECT_TRUE(refused(gateway.reload(text({.cache = with_storage()})), "its journal is not drained"));
  initiator.write(4096, filled(4096, 2), true);

  link.set_state(Relay::State::kOpen);
  ASSERT_TRUE(rig::eventually([&] { return gateway.healthy(); }));
  ASSERT_TRUE(reloaded(gateway.reload(text({.cache = with_storage()}))));
  EXPECT_EQ(rig::read_range(tgt.file(), {4096, 4096}), filled(4096, 2));
  gateway.kill();
  gateway.start();
}

TEST_F(ReloadOverALink, SigtermGivesUpAReloadThatIsWaiting) {
  const File with_remote{remote("mode: write-back"), "1: remote", with_storage()};
  TestGateway gateway(text(with_remote));
  link.set_state(Relay::State::kSilent);
  Initiator(gateway.lun(1)).write(0, filled(4096, 1), true);
  gateway.configure(text({.cache = with_storage()}));
  gateway.process().signal(SIGHUP);
  ASSERT_TRUE(rig::eventually(
      [&] { return contains(gateway.ask(R"({"verb":"volume hot","volume":"remote"})"), "removing"); }));
  gateway.process().signal(SIGHUP);
  gateway.process().signal(SIGTERM);
  EXPECT_TRUE(gateway.logs("splaygate is stopping; nothing changed"));
  link.set_state(Relay::State::kOpen);
  EXPECT_EQ(gateway.stop(), 0);
  EXPECT_EQ(rig::read_range(tgt.file(), {0, 4096}), filled(4096, 1));
}

TEST_F(Reload, TheTierForgetsARemovedVolumeThroughACrashAndGivesItsPlaceToOthers) {
  const File with_other{entry("other", other), "1: other", with_storage()};
  const Extent whole{0, kBytes};
  TestGateway gateway(text(with_other));
  Initiator(gateway.lun(1)).read(whole);
  ASSERT_EQ(gateway.stop(), 0);
  gateway.start();
  ASSERT_TRUE(reloaded(gateway.reload(text({.cache = with_storage()}))));
  gateway.kill();
  const Data changed = Random(1).bytes(kBytes);
  rig::write_range(other, 0, changed);
  gateway.configure(text(with_other));
  gateway.start();
  EXPECT_TRUE(same(Initiator(gateway.lun(1)).read(whole), changed));

  // A tier of this size has 64 places.
  for (int i = 0; i < 70; ++i) {
    const std::string name = fmt::format("v{}", i);
    ASSERT_TRUE(
        reloaded(gateway.reload(text({entry(name, i % 2 == 0 ? scratch.sparse_file("third", kBytes) : other),
                                      "1: " + name, with_storage()}))));
  }
  ASSERT_TRUE(same(Initiator(gateway.lun(1)).read(whole), changed));
  ASSERT_EQ(gateway.stop(), 0);
  gateway.start();
  ASSERT_TRUE(same(Initiator(gateway.lun(1)).read(whole), changed));
  EXPECT_LT(std::stoull(gateway.query("stats", "/volumes/1/origin/reads/bytes")), kBytes);
}

}  // namespace
}  // namespace splaygate::test
