// The disk tier's and the journal's media: their encryption, and changing them by a reload.

#include <fmt/format.h>

#include <filesystem>

#include "tests/system/mirror_fixture.h"
#include "tests/system/reload_fixture.h"

namespace splaygate::test {
namespace {

constexpr std::string_view kTelltale = "no thief may read these 32 bytes";

Data telltales(uint64_t bytes) {
  Data data;
  while (data.size() < bytes) append(data, bytes_of(kTelltale));
  return data;
}

// The names of the files under the folder that have it.
std::string files_that_tell(const std::string& folder) {
  std::set<std::string> names;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(folder)) {
    if (entry.is_regular_file() && rig::read_text(entry.path()).find(kTelltale) != std::string::npos)
      names.insert(entry.path().filename());
  }
  return fmt::to_string(fmt::join(names, " "));
}

class LocalDisks : public testing::Test {
 protected:
  std::string medium(const std::string& key, const std::string& file,
                     const std::string& size = "8MiB") const {
    return fmt::format("{}: {{path: {}, size: {}}}, ", key, disks.path(file), size);
  }
  std::string both() const { return medium("disk", "tier") + medium("journal", "journal"); }
  std::string with_keys(const rig::Words& names) const {
    std::string list;
    for (const std::string& name : names)
      list += keys.text_file(name, "sixteen bytes of " + name + '\n') + ", ";
    return both() + (names.empty() ? "" : "encryption_key_file: [" + list + "]");
  }
  std::string settings(const std::string& cache_keys,
                       const std::string& volume_keys = "mode: write-back") const {
    return rig::Gateway::one_volume(tgt.lun().via(link.port()).url(), kMiB, volume_keys + ", prefetch: off",
                                    cache_keys);
  }

  // With the first MiB in the tier, and the second dirty.
  void fill_and_kill(rig::Gateway& gateway) {
    Initiator(gateway.lun()).write(0, telltales(kMiB), true);
    output_of(gateway, {"volume", "flush", "disk"});
    Initiator(gateway.lun()).read({0, kMiB});
    EXPECT_EQ(gateway.stop(), 0);
    gateway.start();
    link.set_state(rig::Relay::State::kCut);
    Initiator(gateway.lun()).write(kMiB, telltales(kMiB), true);
    gateway.kill();
  }

  void restart(rig::Gateway& gateway, const rig::Words& names) const {
    gateway.kill();
    gateway.configure(settings(with_keys(names)));
    gateway.start();
  }

  void expect_whole(const rig::Gateway& gateway) {
    link.set_state(rig::Relay::State::kOpen);
    ASSERT_TRUE(becomes_healthy(gateway));
    output_of(gateway, {"volume", "flush", "disk"});
    EXPECT_TRUE(same(rig::read_range(tgt.file(), {0, 2 * kMiB}), telltales(2 * kMiB)));
    EXPECT_TRUE(same(Initiator(gateway.lun()).read({0, kMiB}), telltales(kMiB)));
  }

  rig::Scratch disks;
  rig::Scratch keys;
  rig::Tgt tgt{{.bytes = 4 * kMiB}};
  rig::Relay link{tgt.lun().port, 0ms};
};

TEST_F(LocalDisks, WithAKeyNoFileHasTheDataAndAnotherKeyChangesNothing) {
  TestGateway gateway(settings(with_keys({"a"})));
  fill_and_kill(gateway);
  EXPECT_EQ(files_that_tell(disks.path("")) + files_that_tell(gateway.state_dir()), "");

  const std::string before = rig::read_text(disks.path("journal")) + rig::read_text(disks.path("tier"));
  link.set_state(rig::Relay::State::kOpen);
  const std::string unreadable = both() + "encryption_key_file: " + keys.path("missing");
  for (const auto& [cache_keys, why] : {std::pair{with_keys({"b"}), "is encrypted with another key"},
                                        {both(), "there is no cache.encryption_key_file"},
                                        {unreadable, "is left alone without its key"}}) {
    gateway.configure(settings(cache_keys));
    gateway.start();
    EXPECT_TRUE(gateway.reports(why));
    EXPECT_EQ(gateway.query("status", "/volumes/0/state"), "offline");
    EXPECT_NE(Initiator(gateway.lun()).try_write(kMiB, filled(4096, 1)), "good");
    gateway.ask(R"({"verb":"reload"})");
    gateway.stop();
    EXPECT_TRUE(before == rig::read_text(disks.path("journal")) + rig::read_text(disks.path("tier"))) << why;
  }
  restart(gateway, {"a"});
  expect_whole(gateway);
}

TEST_F(LocalDisks, AKeyIsChangedWithDirtyDataAndAWarmTier) {
  TestGateway gateway(settings(with_keys({"a"})));
  fill_and_kill(gateway);
  const auto export_with = [&](const rig::Words& more) {
    rig::Words command{
        rig::program("splayctl"), "journal", "export", disks.path("journal"), "--volume", "disk", "--to",
        keys.path("image")};
    command.insert(command.end(), more.begin(), more.end());
    return rig::run(command).output;
  };
  restart(gateway, {"b", "a"});
  gateway.kill();
  EXPECT_TRUE(contains(export_with({}), "give its key with --key-file"));
  EXPECT_TRUE(contains(export_with({"--key-file", keys.path("a")}), "another key"));
  export_with({"--key-file", keys.path("b")});
  EXPECT_TRUE(same(rig::read_range(keys.path("image"), {kMiB, kMiB}), telltales(kMiB)));
  restart(gateway, {"b"});
  expect_whole(gateway);
  EXPECT_EQ(gateway.stat("origin/reads/bytes"), 0U);
}

// It has three writes without FUA, and a flush.
TEST(EncryptedSample, OpensWhole) {
  const rig::Scratch scratch;
  const std::string journal = scratch.path("journal");
  rig::run_checked(
      {"sh", "-c", "zcat " SPLAYGATE_SOURCE_DIR "/tests/samples/journal-v2-encrypted-v1.gz >" + journal});
  rig::run_checked({rig::program("splayctl"), "journal", "export", journal, "--volume", "disk", "--to",
                    scratch.path("image"), "--key-file",
                    scratch.text_file("key", "the key of the sample\r\n")});
  Data written = joined(filled(4096, 1), filled(8192, 0));
  overwrite(written, 8192, filled(512, 2));
  overwrite(written, 2048, filled(1024, 3));
  EXPECT_TRUE(same(rig::read_range(scratch.path("image"), {0, written.size()}), written));
}

TEST_F(LocalDisks, EncryptionIsTurnedOnWithDirtyDataAndLeavesNoPlainText) {
  TestGateway gateway(settings(both()));
  fill_and_kill(gateway);
  EXPECT_EQ(files_that_tell(disks.path("")), "journal tier");
  restart(gateway, {"a"});
  EXPECT_TRUE(gateway.logs("is not encrypted yet"));
  EXPECT_EQ(files_that_tell(disks.path("")), "journal");
  expect_whole(gateway);
  EXPECT_TRUE(reloaded(gateway.reload(settings(with_keys({"a"})))));
  EXPECT_EQ(gateway.query("status", "/cache/journal/encrypted"), "true");
  fill_and_kill(gateway);
  EXPECT_EQ(files_that_tell(disks.path("")), "");
  gateway.start();
  expect_whole(gateway);
}

TEST_F(LocalDisks, AMirrorsCopyIsEncryptedUnderItsOwnKey) {
  MirroredOffice office;
  office.chain.options().nodes[2].cache_keys +=
      ", encryption_key_file: " + keys.text_file("west", "sixteen bytes of west");
  office.wipe("west");
  office.west().configure(office.chain.settings_of("west", "west"));
  office.west().start();
  ASSERT_TRUE(
      rig::eventually([&] { return office.west().query("status", "/volumes/0/mirror/current") == "true"; }));
  office.chain.await_health();
  office.set_line(rig::Relay::State::kCut);
  Initiator(office.east().lun()).write(0, telltales(kMiB), true);
  EXPECT_EQ(office.west().query("status", "/volumes/0/mirror/copied_bytes"), std::to_string(kMiB));
  EXPECT_EQ(files_that_tell(office.scratch.path("")), "east");
  office.set_line(rig::Relay::State::kOpen);
}

TEST_F(LocalDisks, EachIsAddedReplacedResizedAndRemovedUnderLoad) {
  TestGateway gateway(settings("", "mode: write-through"));
  History history(tgt.options.bytes, 512);
  CheckedLoad load(history, {gateway.lun()}, {.depth = 8, .longest_bytes = 64 * kKiB});
  for (const std::string& cache_keys :
       {both(), medium("disk", "tier2") + medium("journal", "journal2"),
        medium("disk", "tier2", "12MiB") + medium("journal", "journal2", "4MiB"), both()}) {
    EXPECT_TRUE(reloaded(reload_under(load, gateway, settings(cache_keys)))) << cache_keys;
    const uint64_t destaged = std::stoull(gateway.query("status", "/volumes/0/destaged_bytes"));
    const auto uses_both = [&] {
      load.run(50);
      return gateway.query("status", "/cache/disk/used_bytes") != "0" &&
             std::stoull(gateway.query("status", "/volumes/0/destaged_bytes")) > destaged;
    };
    EXPECT_TRUE(rig::eventually(uses_both)) << cache_keys;
  }
  load.outlast([&] { gateway.kill(); });
  gateway.start();
  CheckedLoad again(history, {gateway.lun()}, {.seed = 2, .depth = 8, .longest_bytes = 64 * kKiB});
  EXPECT_TRUE(reloaded(reload_under(again, gateway, settings("", "mode: write-through"))));
  again.drain();
  EXPECT_EQ(gateway.query("status", "/cache/journal") + gateway.query("status", "/cache/disk"), "nullnull");
  expect_settled(history, tgt.file(), gateway.lun());
}

TEST_F(LocalDisks, AJournalThatCannotDrainStaysAndAFileOfAnothersIsLeftAlone) {
  TestGateway gateway(settings(both(), "mode: write-back, origin_timeout: 24h"));
  disks.text_file("precious", std::string(8 * kMiB, 'x'));
  for (const std::string& cache_keys : {medium("disk", "precious") + medium("journal", "journal"),
                                        medium("disk", "tier") + medium("journal", "precious")})
    EXPECT_TRUE(refused(gateway.reload(settings(cache_keys)), "it holds something else"));
  EXPECT_TRUE(rig::read_text(disks.path("precious")) == std::string(8 * kMiB, 'x'));

  Initiator initiator(gateway.lun());
  link.set_state(rig::Relay::State::kCut);
  initiator.write(0, telltales(kMiB), true);
  EXPECT_TRUE(
      refused(gateway.reload(settings(medium("disk", "tier") + medium("journal", "journal2"))), "disk"));
  initiator.write(kMiB, telltales(kMiB), true);
  EXPECT_TRUE(contains(gateway.reload(settings(both(), "mode: write-back, origin_timeout: 1s")),
                       "origin_timeout is now"));
  Data data;
  EXPECT_NE(initiator.try_read({3 * kMiB, 4096}, data), "good");
  expect_whole(gateway);
}

}  // namespace
}  // namespace splaygate::test
