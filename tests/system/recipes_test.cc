// docs/guides/offices.md and docs/guides/recipes.md, run from the pages.

#include <filesystem>

#include "tests/system/background_load.h"
#include "tests/system/offices.h"

namespace splaygate::test {
namespace {

constexpr Extent kWholeLun{0, Offices::kLunBytes};

class Recipes : public testing::Test {
 protected:
  explicit Recipes(const std::string& programs = {}) : offices(programs) {}

  void set_up_as_in_the_guide() {
    offices.follow("offices.md");
    offices.await_health();
  }

  // With only the keys that the first release knows.
  void set_up_with_a_shared_key() {
    offices.run("workstation",
                "splayctl chain keygen k; for n in dc east west; do scp k $n.example.com:k; done");
    for (const char* node : {"dc", "east", "west"}) {
      offices.run(
          node,
          fmt::format("cp k /etc/splaygate/chain.key\n"
                      "sed -e 's/^  tls:.*/  key_file: chain.key/; /encryption_key_file/d; /nodes: .east/d' "
                      "-e 's/, pinned: true//' /usr/share/doc/splaygate/conf/office/{}.yaml "
                      ">/etc/splaygate/splaygate.yaml\nsudo systemctl restart splaygate",
                      node));
    }
    offices.await_health();
  }

  void follow(const std::string& recipe) { offices.follow("recipes.md", recipe); }

  void follow_under_load(const std::string& recipe) {
    {
      const BackgroundLoad load(east, {offices.lun("east")});
      follow(recipe);
      offices.await_health();
    }
    expect_east_settled();
  }

  void expect_east_settled() {
    offices.run("east", "splayctl volume flush east-files");
    expect_settled(east, offices.storage(1).file(), offices.lun("east"));
  }

  bool comes_to(const std::string& node, const std::string& pointer, const std::string& value) {
    return rig::eventually([&] { return offices.query(node, "status", pointer) == value; });
  }

  // It stays in the journal until the way to the storage is opened again.
  void write_dirty(const std::string& node, int lun_at_storage, uint64_t offset, const Data& data) {
    offices.way_to_storage(lun_at_storage).set_state(rig::Relay::State::kSilent);
    Initiator(offices.lun(node)).write(offset, data, true);
    ASSERT_NE(offices.query(node, "status", "/volumes/0/dirty_bytes"), "0");
  }

  Offices offices;
  History east{Offices::kLunBytes, 512};
};

TEST_F(Recipes, TheGuideGivesEncryptedPinnedBranchesAndOneCanBeAddedAndAllCanLeave) {
  rig::write_range(offices.storage(3).file(), 0, filled(4096, 7));
  set_up_as_in_the_guide();
  EXPECT_EQ(offices.query("east", "status", "/peers/0/secured_by"), "certificate");
  EXPECT_EQ(offices.query("west", "status", "/cache/journal/encrypted"), "true");
  EXPECT_EQ(offices.query("west", "status", "/volumes/0/mode"), "write-back");
  EXPECT_TRUE(comes_to("west", "/volumes/0/local_percent", "100.0"));
  EXPECT_EQ(Initiator(offices.lun("west", 1)).read({0, 4096}), filled(4096, 7));

  follow_under_load("Add a branch");
  Initiator(offices.lun("north")).write(0, filled(4096, 9), true);
  offices.run("north", "splayctl volume flush north-files");
  EXPECT_EQ(rig::read_range(offices.storage(4).file(), {0, 4096}), filled(4096, 9));
  EXPECT_EQ(Initiator(offices.lun("north", 1)).read({0, 4096}), filled(4096, 7));

  Initiator(offices.lun("west")).write(0, filled(kMiB, 5));
  follow("Leave splaygate");
  EXPECT_TRUE(same(rig::read_range(offices.storage(2).file(), {0, kMiB}), filled(kMiB, 5)));
}

TEST_F(Recipes, ALunIsBackedUpRestoredAndGrown) {
  set_up_as_in_the_guide();
  const Data backed_up = Random(1).bytes(Offices::kLunBytes);
  Initiator(offices.lun("east")).write(0, backed_up);
  follow("Back up");
  Initiator(offices.lun("east")).write(kMiB, filled(2 * kMiB, 3));
  follow("Restore a snapshot");
  EXPECT_TRUE(same(Initiator(offices.lun("east")).read(kWholeLun), backed_up));
  EXPECT_TRUE(same(rig::read_range(offices.storage(1).file(), kWholeLun), backed_up));

  std::filesystem::resize_file(offices.storage(1).file(), 2 * Offices::kLunBytes);
  offices.storage(1).delete_lun();
  offices.storage(1).add_lun();
  follow("Grow a LUN");
  EXPECT_TRUE(comes_to("east", "/volumes/0/size_bytes", std::to_string(2 * Offices::kLunBytes)));
  Initiator(offices.lun("east")).write(Offices::kLunBytes, filled(4096, 1), true);
}

TEST_F(Recipes, AnSsdIsReplacedAsPlannedAndAfterItHasFailed) {
  set_up_as_in_the_guide();
  follow_under_load("Replace an SSD");
  EXPECT_TRUE(comes_to("east", "/volumes/0/local_percent", "100.0"));
  EXPECT_TRUE(contains(offices.query("east", "status", "/cache/journal/path"), "ssd2"));
  EXPECT_EQ(offices.query("east", "status", "/cache/disk/encrypted"), "true");

  Initiator(offices.lun("west")).write(0, filled(4096, 1), true);
  offices.run("west", "splayctl volume flush west-files");
  write_dirty("west", 2, kMiB, filled(4096, 2));
  offices.kill("west");
  offices.way_to_storage(2).set_state(rig::Relay::State::kCut);
  offices.way_to_storage(2).set_state(rig::Relay::State::kOpen);
  offices.run("west",
              "rm /var/lib/splaygate/journal /var/cache/splaygate/blocks\nsudo systemctl restart splaygate");
  EXPECT_NE(Initiator(offices.lun("west")).test_unit_ready(), "good");
  follow("Replace an SSD that has failed");
  offices.await_health();
  EXPECT_EQ(Initiator(offices.lun("west")).read({0, 4096}), filled(4096, 1));
  write_dirty("west", 2, 2 * kMiB, filled(4096, 3));
  offices.way_to_storage(2).set_state(rig::Relay::State::kOpen);
}

TEST_F(Recipes, ABranchThatIsStolenAndStillOnlineIsShutOutAndItsVolumeMoves) {
  set_up_as_in_the_guide();
  Initiator(offices.lun("east")).write(0, filled(4096, 1), true);
  offices.run("east", "splayctl volume flush east-files");
  follow("Lose a branch");
  EXPECT_EQ(offices.query("east", "status", "/peers/0/healthy"), "false");
  Initiator(offices.lun("east")).try_write(0, filled(4096, 66), true);
  offices.kill("east");
  offices.await_health();
  Initiator moved(offices.lun("west", 2));
  EXPECT_EQ(moved.read({0, 4096}), filled(4096, 1));
  moved.write(4096, filled(4096, 2), true);
  offices.run("dc", "splayctl volume flush east-files");
  EXPECT_EQ(rig::read_range(offices.storage(1).file(), {0, 8192}), joined(filled(4096, 1), filled(4096, 2)));
}

TEST_F(Recipes, CertificatesAndTheEncryptionKeyAreChanged) {
  set_up_as_in_the_guide();
  for (const char* recipe : {"Renew a certificate", "Replace the authority"}) {
    const std::string before = offices.query("dc", "status", "/peers/0/key");
    follow_under_load(recipe);
    EXPECT_NE(offices.query("dc", "status", "/peers/0/key"), before) << recipe;
  }

  write_dirty("east", 1, 0, filled(4096, 8));
  offices.before_stop = [&](const std::string&) {
    offices.way_to_storage(1).set_state(rig::Relay::State::kOpen);
  };
  follow("Change the encryption key");
  offices.run("east", "sudo systemctl restart splaygate");
  offices.await_health();
  EXPECT_EQ(offices.query("east", "status", "/cache/disk/problem"), "null");
  EXPECT_EQ(Initiator(offices.lun("east")).read({0, 4096}), filled(4096, 8));
}

TEST_F(Recipes, ASharedKeyIsChangedAndThenGivesWayToCertificates) {
  set_up_with_a_shared_key();
  follow_under_load("Change a shared key");
  EXPECT_TRUE(contains(offices.query("east", "status", "/peers/0/key_file"), "chain2.key"));
  offices.follow("offices.md", "Certificates");
  follow_under_load("Go from a shared key to certificates");
  EXPECT_EQ(offices.query("east", "status", "/peers/0/secured_by"), "certificate");
}

// Under tools/check-upgrade it starts from the release, and else from this build.
class RecipeForUpgrading : public Recipes {
 protected:
  RecipeForUpgrading() : Recipes(release()) {}

  static std::string release() {
    const char* folder = secure_getenv("SPLAYGATE_RELEASE_BIN");
    return folder != nullptr ? folder : "";
  }
};

TEST_F(RecipeForUpgrading, KeepsDirtyDataAndWarmCachesUnderLoad) {
  const Data image = Random(2).bytes(Offices::kLunBytes);
  rig::write_range(offices.storage(3).file(), 0, image);
  set_up_with_a_shared_key();
  EXPECT_TRUE(same(Initiator(offices.lun("east", 1)).read(kWholeLun), image));
  offices.run("east", "splayctl volume warm east-files");
  History west(Offices::kLunBytes, 512);
  std::map<std::string, std::optional<BackgroundLoad>> loads;
  const auto begin_load = [&](const std::string& node) {
    loads[node].emplace(node == "east" ? east : west, std::vector{offices.lun(node)});
  };
  for (const char* node : {"east", "west"}) begin_load(node);
  // Its initiators do not connect again by themselves.
  offices.before_stop = [&](const std::string& node) {
    if (node == "dc") return;
    loads[node].reset();
    if (node == "west") return;
    const History::WriteId write = east.begin_write({0, 64 * kKiB});
    write_dirty(node, 1, 0, east.contents(write));
    east.end_write(write);
  };
  offices.after_start = [&](const std::string& node) {
    if (node == "dc") return;
    if (node == "east") {
      EXPECT_NE(offices.query(node, "status", "/volumes/0/dirty_bytes"), "0");
      offices.way_to_storage(1).set_state(rig::Relay::State::kOpen);
    }
    offices.await_health();
    begin_load(node);
  };
  follow("Upgrade");
  offices.before_stop = offices.after_start = [](const std::string&) {};
  loads.clear();

  EXPECT_TRUE(same(Initiator(offices.lun("east", 1)).read(kWholeLun), image));
  for (const char* source : {"/from_origin/bytes", "/from_nodes"}) {
    const std::string fetched = offices.query("east", "stats", std::string("/volumes/1/chain") + source);
    EXPECT_TRUE(fetched == "0" || fetched == "{}") << source << ": " << fetched;
  }
  expect_east_settled();
  offices.run("west", "splayctl volume flush west-files");
  expect_settled(west, offices.storage(2).file(), offices.lun("west"));
}

}  // namespace
}  // namespace splaygate::test
