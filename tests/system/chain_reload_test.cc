#include <csignal>
#include <filesystem>

#include "tests/system/chain_fixture.h"
#include "tests/system/reload_fixture.h"

namespace splaygate::test {
namespace {

std::string parent_of(const rig::Gateway& node) { return node.query("status", "/volumes/0/chain/parent"); }

TEST(ChainReload, NodesLinksAndTheKeyChangeUnderLoadOneNodeAtATime) {
  const rig::Tgt tgt({.bytes = 4 * kMiB});
  TestChain chain({.origin = tgt.lun().url(),
                   .nodes = {{"dc", true}, {"branch", true}},
                   .links = {{"branch", "dc", {}, 5}},
                   .memory_bytes = kMiB});
  History history(tgt.options.bytes, 512);
  CheckedLoad load(history, {chain["dc"].lun(), chain["branch"].lun()},
                   {.depth = 4, .longest_bytes = 64 * kKiB});
  const auto reload = [&](std::initializer_list<std::string> nodes) {
    for (const std::string& node : nodes)
      EXPECT_TRUE(reloaded(reload_under(load, chain[node], chain.settings_of(node, node)))) << node;
  };
  const auto await_parent = [&](const std::string& parent) {
    return rig::eventually([&] {
      load.run(10);
      return parent_of(chain["branch"]) == parent;
    });
  };
  rig::Chain::Options& options = chain.options();

  // The new node's links are made with the new key, and the old link stays.
  std::filesystem::remove(chain.key_file());
  rig::run_checked({rig::program("splayctl"), "chain", "keygen", chain.key_file()});
  options.links = {{"branch", "dc", {}, 5}, {"branch", "region"}, {"region", "dc"}};
  chain.add({"region"});
  reload({"branch", "dc"});
  EXPECT_TRUE(await_parent("region"));

  options.chain_keys += ", lookup: broadcast, placement: optimal";
  options.nodes[1].site = options.nodes[2].site = "xian";
  reload({"region", "dc", "branch"});
  EXPECT_EQ(chain["branch"].query("chain show", "/placement"), "optimal");

  options.links.resize(1);
  options.nodes.pop_back();
  reload({"branch", "dc"});
  EXPECT_TRUE(await_parent("dc"));
  EXPECT_EQ(chain["region"].stop(), 0);
  load.run(100);
  load.drain();
  EXPECT_TRUE(chain["dc"].healthy() && chain["branch"].healthy());
  expect_settled(history, tgt.file(), chain["branch"].lun());
}

TEST(ChainReload, AVolumeThatComesBackHasNoStaleCopyAtAnyNode) {
  const rig::Scratch scratch;
  const rig::Tgt tgt({.bytes = 4 * kMiB});
  rig::Chain::Options options = line_of_three(tgt);
  options.memory_bytes = kMiB;
  for (rig::Chain::Node& node : options.nodes)
    node.cache_keys =
        fmt::format("disk: {{path: {0}.tier, size: 8MiB}}, journal: {{path: {0}.journal, size: 8MiB}}",
                    scratch.path(node.name));
  TestChain chain(options);
  History history(tgt.options.bytes, 512);
  CheckedLoad load(history, {chain["branch"].lun()}, {.depth = 4, .longest_bytes = 64 * kKiB});

  const Extent part{0, kSanitized ? 64 * kKiB : 2 * kMiB};
  const std::string origin = scratch.sparse_file("guest", 2 * kMiB);
  const auto list = [&](const std::string& node, const std::string& keys) {
    std::string text =
        replaced(chain.settings_of(node, node), "volumes: [",
                 fmt::format("volumes: [{{name: guest, origin: '{}', home: dc, {}}}, ", origin, keys));
    if (node == "branch") text = replaced(text, "luns: {", "luns: {1: guest, ");
    EXPECT_TRUE(reloaded(reload_under(load, chain[node], text))) << node;
  };
  const auto unlist = [&](const std::string& node) {
    EXPECT_TRUE(reloaded(reload_under(load, chain[node], chain.settings_of(node, node)))) << node;
  };

  // In turn only the home forgets it, and then the branch too.
  for (uint64_t round = 0; round < 4; ++round) {
    const Data outside = Random(round).bytes(part.length);
    rig::write_range(origin, 0, outside);
    list("dc", "");
    list("branch", "");
    ASSERT_TRUE(same(Initiator(chain["branch"].lun(1)).read(part), outside)) << "round " << round;
    if (round % 2 == 1) unlist("branch");
    unlist("dc");
  }

  list("dc", "");
  list("branch", "owner: branch, mode: write-back");
  Initiator(chain["branch"].lun(1)).write(0, filled(64 * kKiB, 9));
  unlist("branch");
  EXPECT_EQ(rig::read_range(origin, {0, 64 * kKiB}), filled(64 * kKiB, 9));

  // An owner, which needs no lease, has to be told.
  list("branch", "owner: branch");
  Initiator owner(chain["branch"].lun(1));
  EXPECT_EQ(owner.read({0, 4096}), filled(4096, 9));
  unlist("dc");
  rig::write_range(origin, 0, filled(4096, 10));
  list("dc", "");
  EXPECT_EQ(owner.read({0, 4096}), filled(4096, 10));
  load.drain();
  expect_settled(history, tgt.file(), chain["branch"].lun());
}

TEST(ChainReload, AnOwnerThatSleptThroughARemovalAndARestartOfItsHomeServesNothingStale) {
  const rig::Tgt tgt({});
  TestChain chain({.origin = tgt.lun().url(),
                   .nodes = {{"dc"}, {"branch", true}},
                   .links = {{"branch", "dc"}},
                   .volume_keys = "home: dc, owner: branch",
                   .memory_bytes = kMiB});
  Initiator owner(chain["branch"].lun());
  EXPECT_EQ(owner.read({0, 4096}), filled(4096, 0));
  chain["branch"].process().signal(SIGSTOP);
  const std::string listed = chain.settings_of("dc", "dc");
  const size_t volumes = listed.find("volumes:");
  const std::string unlisted = std::string(listed).erase(volumes, listed.find('\n', volumes) - volumes);
  EXPECT_TRUE(contains(chain["dc"].reload(unlisted), "its owner branch may have dirty data"));
  rig::write_range(tgt.file(), 0, filled(4096, 5));
  ASSERT_EQ(chain["dc"].stop(), 0);
  chain["dc"].start();
  ASSERT_TRUE(reloaded(chain["dc"].reload(listed)));
  chain["branch"].process().signal(SIGCONT);
  EXPECT_TRUE(rig::eventually([&] { return owner.read({0, 4096}) == filled(4096, 5); }));
}

TEST(ChainReload, TheLeaseAndTheRolesWaitForARestart) {
  const rig::Tgt tgt({});
  TestChain chain({.origin = tgt.lun().url(),
                   .nodes = {{"dc"}, {"branch", true}},
                   .links = {{"branch", "dc"}},
                   .memory_bytes = kMiB});
  rig::Chain::Options& options = chain.options();
  options.chain_keys = "lease: 3s";
  options.volume_keys = "home: branch";
  EXPECT_TRUE(contains(chain["branch"].reload(chain.settings_of("branch", "branch")),
                       R"(["chain.lease","volumes.disk.home"])"));
  EXPECT_TRUE(refused(chain["branch"].reload(chain.settings_of("dc", "dc")), "'node' needs a restart"));
  options.nodes.erase(options.nodes.begin());
  options.links.clear();
  EXPECT_TRUE(
      refused(chain["branch"].reload(chain.settings_of("branch", "branch")), "would depend on node dc"));
  Initiator(chain["branch"].lun()).write(0, filled(512, 1));
}

}  // namespace
}  // namespace splaygate::test
