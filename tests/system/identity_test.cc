// Certificates, and who may use which volume.

#include <filesystem>

#include "tests/system/chain_fixture.h"
#include "tests/system/reload_fixture.h"

namespace splaygate::test {
namespace {

// east and west reach dc through region, which lists no volume.
class Identity : public testing::Test {
 protected:
  TestChain& start(const std::string& volume_keys, const std::string& more_links = {}) {
    rig::Chain::Options options{.origin = tgt.lun().url(),
                                .nodes = {{"dc"}, {"region"}, {"east", true}, {"west"}},
                                .links = {{"east", "region"}, {"west", "region"}, {"region", "dc"}},
                                .volume_keys = volume_keys,
                                .memory_bytes = 2 * kMiB,
                                .with_key = false,
                                .with_certificates = true};
    if (!more_links.empty()) options.links.push_back({more_links, "dc", {}, 5});
    TestChain& made = started.emplace(options);
    Initiator(made["east"].lun()).write(0, filled(4096, 1), true);
    return made;
  }

  rig::Gateway& node(const std::string& name) { return (*started)[name]; }
  std::string reload(const std::string& name) { return node(name).reload(started->settings_of(name, name)); }

  // With its own certificate, and another file.
  void restart_west(const std::string& volume_keys, const std::string& called = "west",
                    const std::string& more = {}) {
    EXPECT_EQ(node("west").stop(), 0);
    started->options().nodes[3] = {"west", true, {}, volume_keys + ", origin_timeout: 1s"};
    std::string settings = started->settings_of("west", "west");
    if (called != "west") settings = replaced(settings, "node: west", "node: " + called);
    node("west").configure(settings + more);
    node("west").start();
  }

  void expect_east_undisturbed() {
    Initiator east(node("east").lun());
    EXPECT_EQ(east.read({0, 4096}), filled(4096, 1));
    east.write(4096, filled(4096, 2), true);
    EXPECT_EQ(rig::read_range(tgt.file(), {0, 8192}), joined(filled(4096, 1), filled(4096, 2)));
    EXPECT_EQ(node("east").query("status", "/volumes/0/chain/home"), "dc");
  }

  void expect_west_shut_out() {
    Initiator west(node("west").lun());
    Data data;
    EXPECT_NE(west.try_read({0, 4096}, data), "good");
    EXPECT_NE(west.try_write(0, filled(4096, 66), true), "good");
  }

  void enroll(const std::string& name, const std::string& authority, const rig::Words& more = {}) const {
    rig::Words command{rig::program("splayctl"), "chain", "enroll", name, "--ca", authority, "--to",
                       started->authority()};
    command.insert(command.end(), more.begin(), more.end());
    rig::run_checked(command);
  }

  rig::Scratch scratch;
  rig::Tgt tgt{{.bytes = 4 * kMiB}};
  std::optional<TestChain> started;
};

TEST_F(Identity, ANodeWithAChangedFileCannotUseOrTakeAnothersVolumeAndTheHomeLogsIt) {
  const TestChain& chain = start("home: dc, nodes: [east]");
  for (const char* keys : {"home: dc", "home: dc, owner: west, nodes: [west]"}) {
    restart_west(keys);
    expect_west_shut_out();
    EXPECT_TRUE(contains(node("west").ctl({"status"}).output, "does not have node west among its 'nodes'"));
  }
  EXPECT_TRUE(chain.logs_on("dc", "volume disk: refused node west, which tried to use it"));
  EXPECT_TRUE(chain.logs_on("dc", "volume disk: refused node west, which tried to own it"));
  EXPECT_TRUE(
      refuses(node("west"), {"volume", "move-owner", "disk", "west", "--force"}, "does not let node west"));
  EXPECT_TRUE(contains(node("west").ctl({"volume", "discard-dirty", "disk", "--yes"}).output,
                       "does not let node west"));
  EXPECT_TRUE(
      refuses(node("dc"), {"volume", "move-owner", "disk", "west"}, "not among the volume's 'nodes'"));
  EXPECT_EQ(node("dc").query("status", "/volumes/0/chain/owner"), "null");
  expect_east_undisturbed();
}

TEST_F(Identity, ANodeThatMayUseAVolumeCannotMakeItselfItsOwner) {
  const TestChain& chain = start("home: dc");
  restart_west("home: dc, owner: west");
  EXPECT_TRUE(chain.logs_on("west", "the file of its home dc does not say 'owner: west'"));
  expect_west_shut_out();
  expect_east_undisturbed();
}

TEST_F(Identity, ANodeThatForcesItselfInAsTheHomeIsNotBelieved) {
  const TestChain& chain = start("home: dc, owner: east", "west");
  std::filesystem::copy_file(tgt.file(), scratch.path("fake"));
  EXPECT_EQ(node("west").stop(), 0);
  node("west").configure(
      started->settings_of("west", "west") +
      fmt::format("volumes: [{{name: disk, home: west, origin: {}}}]\n", scratch.path("fake")));
  node("west").start();
  node("west").ctl({"volume", "move-home", "disk", "west", "--force"});
  EXPECT_EQ(node("west").query("status", "/volumes/0/chain/home"), "west");
  EXPECT_TRUE(chain.logs_on("dc", "refused node west, which tried to name node west as its home"));
  EXPECT_EQ(node("region").query("chain path disk", "/home"), "dc");
  expect_east_undisturbed();
}

TEST_F(Identity, ANodeCannotPoseAsAnother) {
  const TestChain& chain = start("home: dc, owner: east", "east");
  restart_west("home: dc, owner: east", "east");
  EXPECT_TRUE(chain.logs_on("dc", "it poses as node east, but its certificate is for west"));
  expect_west_shut_out();
  expect_east_undisturbed();
  const rig::Outcome check =
      rig::run({rig::program("splaygate"), "--check", "--config", node("west").config_file()});
  EXPECT_EQ(check.status, 2);
  EXPECT_TRUE(contains(check.output, "the certificate is for 'west', and this node is 'east'"));
}

TEST_F(Identity, ANodeThatIsTakenOffTheListLosesTheVolumeAndGetsItBack) {
  TestChain& chain = start("home: dc, nodes: [east, west]");
  restart_west("home: dc");
  ASSERT_TRUE(becomes_healthy(node("west")));
  EXPECT_EQ(Initiator(node("west").lun()).read({0, 4096}), filled(4096, 1));
  chain.options().volume_keys = "home: dc, nodes: [east]";
  EXPECT_TRUE(reloaded(reload("dc")));
  ASSERT_TRUE(rig::eventually([&] { return !node("west").healthy(); }));
  expect_west_shut_out();
  expect_east_undisturbed();
  chain.options().volume_keys = "home: dc, nodes: [east, west]";
  EXPECT_TRUE(reloaded(reload("dc")));
  ASSERT_TRUE(becomes_healthy(node("west")));
  EXPECT_EQ(Initiator(node("west").lun()).read({4096, 4096}), filled(4096, 2));
}

TEST_F(Identity, AnOwnerMovesFromTheHomeOrByItsOwnWish) {
  start("home: dc, owner: east");
  restart_west("home: dc");
  EXPECT_TRUE(refuses(node("west"), {"volume", "move-owner", "disk", "west"}, "run this at its home, dc"));
  output_of(node("east"), {"volume", "move-owner", "disk", "west"});
  ASSERT_TRUE(becomes_healthy(node("west")));
  Initiator(node("west").lun()).write(8192, filled(4096, 3), true);
  output_of(node("dc"), {"volume", "move-owner", "disk", "east"});
  ASSERT_TRUE(becomes_healthy(node("east")));
  expect_east_undisturbed();
}

TEST_F(Identity, AnotherAuthoritysCertificateIsRefusedAndOneThatExpiresSoonIsShown) {
  const TestChain& chain = start("home: dc");
  EXPECT_EQ(node("east").query("status", "/certificate/expires_soon"), "false");
  enroll("east", chain.authority(), {"--days", "10"});
  EXPECT_TRUE(contains(reload("east"), "the certificate expires at"));
  chain.await_health();
  EXPECT_TRUE(contains(output_of(node("east"), {"status"}), "; RENEW IT: "));

  rig::run_checked({rig::program("splayctl"), "chain", "ca", scratch.path("other")});
  enroll("west", scratch.path("other"));
  EXPECT_TRUE(refused(reload("west"), "ca_file does not vouch for the certificate"));
  EXPECT_TRUE(node("west").healthy());
  restart_west("home: dc");
  EXPECT_TRUE(chain.logs_on("region", "its certificate is not accepted"));
  expect_west_shut_out();
}

TEST_F(Identity, ACompanysIssuingAuthorityWorksWithNamesInSubjectAltName) {
  const TestChain& chain = start("home: dc");
  rig::run_checked({"bash", "-ec",
                    fmt::format(R"(cd {}
      make() {{ name=$1; shift; openssl req -x509 -newkey rsa:2048 -nodes -keyout $name.key -out $name.pem "$@"; }}
      make root -subj /CN=Root -days 300
      make issuing -subj /CN=Issuing -days 200 -CA root.pem -CAkey root.key
      for node in dc region east west; do
        make $node -subj '/CN=Some Server' -days 100 -CA issuing.pem -CAkey issuing.key -addext subjectAltName=DNS:$node \
          -addext basicConstraints=CA:FALSE
        cat issuing.pem >>$node.pem
      done
      sed 's/$/\r/' root.pem >ca.pem)",
                                chain.authority())});
  for (const char* name : {"dc", "region", "east", "west"})
    EXPECT_TRUE(contains(reload(name), "chain.tls has changed"));
  chain.await_health();
  expect_east_undisturbed();
}

TEST(SharedKeys, ALinkNeedsOneKeyInCommonAndClosesWhenThatIsWithdrawn) {
  const rig::Tgt tgt({.bytes = 4 * kMiB});
  const rig::Scratch scratch;
  TestChain chain(
      {.origin = tgt.lun().url(), .nodes = {{"dc"}, {"branch", true}}, .links = {{"branch", "dc"}}});
  const auto give = [&](const std::string& node, const rig::Words& keys) {
    std::string list;
    for (const std::string& key : keys) list += scratch.text_file(key, "sixteen bytes of " + key) + ", ";
    const std::string own = chain.key_file();
    EXPECT_TRUE(reloaded(chain[node].reload(replaced(chain.settings_of(node, node), own, '[' + list + ']'))));
  };
  give("dc", {"a", "b", "c"});
  EXPECT_EQ(chain["dc"].query("status", "/peers/0/healthy"), "false");
  EXPECT_TRUE(chain.logs_on("dc", "its key is not the one in chain.key_file"));
  give("branch", {"d", "c"});
  chain.await_health();
  for (const char* node : {"dc", "branch"})
    EXPECT_EQ(chain[node].query("status", "/peers/0/key_file"), scratch.path("c"));
  const std::string key = chain["dc"].query("status", "/peers/0/key");
  EXPECT_TRUE(contains(output_of(chain["branch"], {"chain", "show"}), "shared-key " + key));
}

TEST(Fleet, EachNodeShowsAllAndTheLastReportOfOneThatIsGone) {
  const rig::Tgt tgt({.bytes = 4 * kMiB});
  const rig::Scratch scratch;
  rig::Chain::Options options = line_of_three(tgt);
  options.volume_keys = "home: dc, owner: branch, mode: write-back";
  options.nodes[2].cache_keys = fmt::format("journal: {{path: {}, size: 8MiB}}", scratch.path("journal"));
  TestChain chain(options);
  const auto at_dc = [&](const std::string& pointer) {
    return chain["dc"].query("fleet", "/nodes/2/" + pointer);
  };
  tgt.process().signal(SIGSTOP);
  Initiator(chain["branch"].lun()).write(0, filled(kMiB, 1), true);
  ASSERT_TRUE(rig::eventually(
      [&] { return at_dc("version") != "null" && at_dc("volumes/0/dirty_bytes") == "1048576"; }));
  EXPECT_EQ(at_dc("volumes/0/role"), "owner");
  EXPECT_EQ(at_dc("links/0/secured_by"), "shared-key");
  EXPECT_EQ(chain["branch"].query("fleet", "/nodes/0/volumes/0/role"), "home");

  chain["branch"].kill();
  tgt.process().signal(SIGCONT);
  ASSERT_TRUE(rig::eventually([&] { return at_dc("reachable") == "false"; }));
  EXPECT_EQ(chain["dc"].stop(), 0);
  chain["dc"].start();
  ASSERT_TRUE(rig::eventually([&] { return at_dc("version") != "null"; }));
  EXPECT_GE(std::stod(at_dc("report_age_seconds")), 5);
  const std::string table = output_of(chain["dc"], {"fleet"});
  EXPECT_TRUE(contains(table, "UNREACHABLE"));
  EXPECT_TRUE(contains(table, "1 MiB for"));

  chain["branch"].start();
  EXPECT_TRUE(
      rig::eventually([&] { return at_dc("healthy") == "true" && at_dc("volumes/0/dirty_bytes") == "0"; }));
}

}  // namespace
}  // namespace splaygate::test
