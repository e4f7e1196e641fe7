// Checkpoints, what a home knows of its owner's journal, and reading a journal without a daemon.

#include <filesystem>

#include "tests/system/chain_fixture.h"
#include "tests/system/checked_load.h"

namespace splaygate::test {
namespace {

class Backup : public testing::Test {
 protected:
  rig::Gateway& home() const { return chain["dc"]; }
  rig::Gateway& branch() const { return chain["branch"]; }
  std::unique_ptr<rig::Process> start_checkpoint(const rig::Gateway& at, const std::string& script,
                                                 const rig::Words& volumes = {"disk"}) const {
    rig::Words command{rig::program("splayctl"), "--socket", at.admin_socket(), "volume", "checkpoint"};
    command.insert(command.end(), volumes.begin(), volumes.end());
    command.insert(command.end(), {"--", "sh", "-c", script});
    return std::make_unique<rig::Process>(command);
  }
  // Of a command that never ends by itself.
  std::unique_ptr<rig::Process> hold_at(const rig::Gateway& at) const {
    std::unique_ptr<rig::Process> verb = start_checkpoint(at, "echo running; exec sleep 100");
    EXPECT_TRUE(rig::eventually([&] { return contains(verb->output(), "running"); })) << verb->output();
    return verb;
  }
  bool arrives(uint8_t value) const {
    return rig::eventually([&] { return rig::read_range(tgt.file(), {0, 512}) == filled(512, value); });
  }

  rig::Scratch scratch;
  rig::Tgt tgt{{.bytes = 4 * kMiB}};
  rig::Tgt other{{.bytes = kMiB, .target = "iqn.2026-12.test:other"}};
  TestChain chain{
      {.origin = tgt.lun().url(),
       .nodes = {{"dc"},
                 {.name = "branch",
                  .exports = true,
                  .cache_keys = fmt::format("journal: {{path: {}, size: 256MiB}}", scratch.path("journal"))}},
       .links = {{"branch", "dc", 10ms}},
       .volume_keys = "home: dc, owner: branch, mode: write-back",
       .more_volumes = {{"other", other.lun().url(), "home: dc, origin_timeout: 6s"}}}};
};

TEST_F(Backup, ACheckpointsCopyIsCurrentAndStillWhileInitiatorsGoOn) {
  History history(tgt.options.bytes, 512);
  CheckedLoad load(history, {branch().lun()}, {.depth = 2, .longest_bytes = 8 * kKiB});
  for (const rig::Gateway* node : {&home(), &branch()}) {
    load.run(300);
    const History::Moment began = history.begin_read();
    const std::string go_on = scratch.path("go-on");
    const auto verb = start_checkpoint(
        *node, fmt::format("cp {0} {1}; echo copied; until [ -e {2} ]; do sleep 0.02; done; cmp {0} {1}",
                           tgt.file(), scratch.path("copy"), go_on));
    load.run_until([&] { return contains(verb->output(), "copied") || verb->wait(0s); });
    load.run(300);
    EXPECT_EQ(home().query("status", "/volumes/0/checkpoint"), "true");
    scratch.text_file("go-on", "");
    EXPECT_EQ(verb->wait(30s), 0) << verb->output();
    EXPECT_TRUE(history.check_read(began, 0, rig::read_range(scratch.path("copy"), {0, tgt.options.bytes})));
    std::filesystem::remove(go_on);
  }
  load.drain();
  output_of(home(), {"volume", "flush", "disk"});
  expect_settled(history, tgt.file(), branch().lun());
}

TEST_F(Backup, WritesThatGoStraightToTheOriginWaitForACheckpoint) {
  const auto verb = start_checkpoint(
      home(),
      fmt::format("cp {0} {1}; echo copied; sleep 1; cmp {0} {1}", other.file(), scratch.path("copy")),
      {"disk", "other"});
  ASSERT_TRUE(rig::eventually([&] { return contains(verb->output(), "copied"); })) << verb->output();
  Initiator(branch().lun(1)).write(0, filled(512, 7), true);
  EXPECT_EQ(verb->wait(30s), 0) << verb->output();
  EXPECT_EQ(rig::read_range(other.file(), {0, 512}), filled(512, 7));

  const auto endless = start_checkpoint(home(), "echo running; exec sleep 100", {"other"});
  ASSERT_TRUE(rig::eventually([&] { return contains(endless->output(), "running"); })) << endless->output();
  Initiator(branch().lun(1)).write(0, filled(512, 8), true);
  EXPECT_EQ(endless->wait(30s), 1);
  EXPECT_TRUE(contains(endless->output(), "writes have waited 3 s"));
}

TEST_F(Backup, TheDeathOfAnyPartyReleasesTheHoldAndFailsTheVerb) {
  uint8_t value = 0;
  for (const auto& [at, dying] : {std::pair{&home(), &branch()}, {&branch(), &home()}, {&home(), &home()}}) {
    const auto verb = hold_at(*at);
    Initiator(branch().lun()).write(0, filled(512, ++value), true);
    dying->kill();
    dying->start();
    EXPECT_EQ(verb->wait(30s), 1);
    EXPECT_TRUE(contains(verb->output(), "do not use what that has made"));
    EXPECT_TRUE(arrives(value));
    chain.await_health();
  }
  const auto verb = hold_at(home());
  Initiator(branch().lun()).write(0, filled(512, ++value), true);
  EXPECT_TRUE(
      refuses(branch(), {"volume", "checkpoint", "disk", "--", "true"}, "another checkpoint is under way"));
  verb->signal(SIGKILL);
  EXPECT_TRUE(arrives(value));
}

TEST_F(Backup, ACheckpointSaysWhatHasGoneWrong) {
  EXPECT_TRUE(refuses(home(), {"volume", "checkpoint", "disk"}, "a command is missing"));
  EXPECT_TRUE(
      refuses(home(), {"volume", "checkpoint", "disk", "dsik", "--", "true"}, "there is no volume 'dsik'"));
  EXPECT_TRUE(
      refuses(home(), {"volume", "checkpoint", "disk", "--", "sh", "-c", "exit 3"}, "failed with status 3"));
  EXPECT_TRUE(
      refuses(home(), {"volume", "checkpoint", "disk", "--", "/nonexistent"}, "cannot run /nonexistent"));
  EXPECT_TRUE(refuses(home(), {"volume", "checkpoint", "disk", "--timeout", "1s", "--", "sleep", "100"},
                      "the command is still running"));
  output_of(home(), {"volume", "checkpoint", "disk", "--", "echo", "--json", "--help"});
  chain.set_links_of("branch", rig::Relay::State::kCut);
  EXPECT_TRUE(refuses(home(), {"volume", "checkpoint", "disk", "--", "true"}, "its owner branch"));

  Initiator(branch().lun()).write(0, filled(512, 1), true);
  branch().kill();
  std::filesystem::remove(scratch.path("journal"));
  chain.set_links_of("branch", rig::Relay::State::kOpen);
  branch().start();
  EXPECT_TRUE(refuses(branch(), {"volume", "checkpoint", "disk", "--", "true"}, "was not closed empty"));
  output_of(branch(), {"volume", "salvage", "disk", "--discard"});
}

TEST_F(Backup, TheHomeSaysWhatIsLostWithAnOwnerWhoseJournalCanStillBeRead) {
  Data model = Random(1).bytes(tgt.options.bytes);
  const std::string image = scratch.text_file("image", text_of(model));
  const auto verb = hold_at(home());
  {
    Initiator initiator(branch().lun());
    const auto write = [&](uint64_t offset, const Data& data) {
      initiator.write(offset, data, true);
      overwrite(model, offset, data);
    };
    write(kMiB, Random(2).bytes(256 * kKiB));
    write(kMiB + 512, filled(1024, 3));
    EXPECT_EQ(initiator.discard({kMiB + 128 * kKiB, kMiB}), "good");
    overwrite(model, kMiB + 128 * kKiB, Data(kMiB));
    EXPECT_EQ(initiator.run("41 00 00000010 00 0008 00", filled(512, 4)), "good");
    overwrite(model, 8 * kKiB, filled(4 * kKiB, 4));
  }
  const std::string dirty = branch().query("status", "/volumes/0/dirty_bytes");
  EXPECT_TRUE(contains(output_of(branch(), {"status"}), "258 KiB and 1.0 MiB to blank"));
  EXPECT_TRUE(rig::eventually([&] {
    return contains(home().query("status", "/volumes/0/owner_report"), "\"dirty_bytes\":" + dirty + ',');
  }));

  const rig::Words exporting{"journal", "export", scratch.path("journal"), "--volume", "disk", "--to", image};
  EXPECT_TRUE(refuses(home(), exporting, "is in use"));
  branch().kill();
  EXPECT_EQ(verb->wait(30s), 1);
  EXPECT_TRUE(
      refuses(home(), {"volume", "move-owner", "disk", "dc"}, "Node branch reported 258 KiB of dirty data"));
  EXPECT_TRUE(contains(output_of(home(), {"volume", "move-owner", "disk", "dc", "--force"}), "lost with it"));

  EXPECT_TRUE(contains(output_of(home(), exporting), "in 3 ranges"));
  EXPECT_TRUE(same(rig::read_range(image, {0, model.size()}), model));
  const auto export_to = [&](const std::string& journal, const std::string& volume, const std::string& to) {
    return rig::Words{"journal", "export", journal, "--volume", volume, "--to", to};
  };
  output_of(home(), export_to(scratch.path("journal"), "disk", scratch.path("new")));
  EXPECT_EQ(std::filesystem::file_size(scratch.path("new")), model.size());
  EXPECT_TRUE(refuses(home(), export_to(scratch.path("journal"), "dsik", image), "only of disk"));
  EXPECT_TRUE(refuses(home(), export_to(image, "disk", scratch.path("new")), "is not a journal"));
  EXPECT_TRUE(refuses(home(), export_to(scratch.path("journal"), "disk", scratch.path("journal")),
                      "the journal itself"));
  EXPECT_TRUE(refuses(home(), export_to(scratch.path("journal"), "disk", scratch.text_file("short", "x")),
                      "has only"));
  branch().start();
}

}  // namespace
}  // namespace splaygate::test
