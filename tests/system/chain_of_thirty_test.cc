#include "tests/system/chain_fixture.h"
#include "tests/system/checked_load.h"

namespace splaygate::test {
namespace {

// A binary tree, four links deep, in which each node has a costlier link to its parent's neighbour too. Two
// of the leaves are a site.
rig::Chain::Options thirty_nodes(const rig::Tgt& tgt) {
  const auto name = [](size_t node) { return node == 1 ? std::string("dc") : fmt::format("n{}", node); };
  rig::Chain::Options options{.origin = tgt.lun().url(),
                              .nodes = {{"dc", true}},
                              .links = {},
                              .chain_keys = "lease: 5s",
                              .memory_bytes = 512 * kKiB,
                              .with_relays = false};
  for (size_t node = 2; node <= 30; ++node) {
    options.nodes.push_back({name(node), true, node == 28 || node == 29 ? "office" : ""});
    options.links.push_back({name(node), name(node / 2)});
    if (node >= 4) options.links.push_back({name(node), name((node / 2) ^ 1), {}, 3});
  }
  return options;
}

TEST(ChainOfThirty, AllServeOneVolumeUnderLoadAlsoWhileOneInTheMiddleDies) {
  const rig::Tgt tgt({.bytes = 4 * kMiB});
  TestChain chain(thirty_nodes(tgt));
  const std::string doomed = "n5";
  std::vector<rig::Lun> luns;
  for (const rig::Chain::Node& node : chain.options().nodes) {
    if (node.name != doomed) luns.push_back(chain[node.name].lun());
  }
  History history(tgt.options.bytes, 512);
  CheckedLoad load(history, luns, {.depth = 2, .longest_bytes = 256 * kKiB});
  const uint64_t commands = kSanitized ? 300 : 3000;
  load.run(commands);
  ASSERT_EQ(chain["n10"].query("status", "/volumes/0/chain/parent"), doomed);

  chain[doomed].kill();
  load.run(commands / 3);
  load.drain();
  EXPECT_TRUE(
      rig::eventually([&] { return chain["n10"].query("status", "/volumes/0/chain/parent") == "n4"; }));
  chain[doomed].start();
  load.run(commands);
  load.drain();
  chain.await_health();

  // One write reaches a copy on every node.
  const Extent head{0, 64 * kKiB};
  for (const rig::Lun& lun : luns) Initiator(lun).read(head);
  const History::WriteId last = history.begin_write(head);
  Initiator(chain["n30"].lun()).write(0, history.contents(last));
  history.end_write(last);
  for (const rig::Lun& lun : luns) EXPECT_TRUE(same(Initiator(lun).read(head), history.contents(last)));
  for (const char* node : {"n5", "n16", "n29"}) expect_settled(history, tgt.file(), chain[node].lun());
}

}  // namespace
}  // namespace splaygate::test
