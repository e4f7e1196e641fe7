// Each sample is all that a release stored in front of a stock tgt LUN with 2 MiB of 1s. The number is the
// journal's version. It had read the first MiB, and was stopped with 4 KiB of 2s at 1 MiB and a discard
// at 1.5 MiB in its journal. In the chain, "dc" is the home and "branch" the owner, with the tier and the
// journal.

#include <filesystem>

#include "base/record.h"
#include "tests/system/chain_fixture.h"

namespace splaygate::test {
namespace {

class StoredNode : public testing::TestWithParam<const char*> {
 protected:
  StoredNode() {
    rig::run_checked({"tar", "-xzf",
                      fmt::format(SPLAYGATE_SOURCE_DIR "/tests/samples/node-{}.tar.gz", GetParam()), "-C",
                      scratch.path("")});
  }

  std::string cache_keys(const std::string& folder) const {
    return fmt::format("disk: {{path: {0}/tier, size: 4MiB}}, journal: {{path: {0}/journal, size: 2MiB}}",
                       scratch.path(folder));
  }

  // Of a gateway that is stopped.
  void give_state(const rig::Gateway& gateway, const std::string& folder) const {
    std::filesystem::remove_all(gateway.state_dir());
    std::filesystem::copy(scratch.path(folder + "/state"), gateway.state_dir());
  }

  void expect_whole(const rig::Gateway& gateway) const {
    ASSERT_TRUE(becomes_healthy(gateway));
    EXPECT_EQ(gateway.query("status", "/volumes/0/serial"), "a8213b2ec89ed4c9bd0480125c6e4292");
    output_of(gateway, {"volume", "flush", "disk"});
    EXPECT_EQ(rig::read_range(tgt.file(), {kMiB, 8192}), joined(filled(4096, 2), filled(4096, 1)));
    EXPECT_EQ(rig::read_range(tgt.file(), {kMiB + 512 * kKiB, 4096}), filled(4096, 0));
    EXPECT_TRUE(same(Initiator(gateway.lun()).read({0, kMiB}), filled(kMiB, 1)));
  }

  rig::Scratch scratch;
  rig::Tgt tgt{{.bytes = 2 * kMiB}};
};

TEST_P(StoredNode, AloneItOpensWholeWithNoQuestionAsked) {
  rig::write_range(tgt.file(), 0, filled(2 * kMiB, 1));
  TestGateway gateway("");
  EXPECT_EQ(gateway.stop(), 0);
  give_state(gateway, "alone");
  gateway.configure("node: alone\n" + rig::Gateway::one_volume(tgt.lun().url(), kMiB,
                                                               "mode: write-back, prefetch: off",
                                                               cache_keys("alone")));
  gateway.start();
  expect_whole(gateway);
  EXPECT_EQ(gateway.stat("origin/reads/bytes"), 0U);
}

TEST_P(StoredNode, InAChainItOpensWholeWithNoQuestionAsked) {
  rig::write_range(tgt.file(), 0, filled(2 * kMiB, 1));
  TestChain chain(
      {.origin = tgt.lun().url(), .nodes = {{"dc"}, {"branch", true}}, .links = {{"branch", "dc"}}}, false);
  chain.options().volume_keys = "home: dc, owner: branch, mode: write-back";
  chain.options().nodes[1].cache_keys = cache_keys("branch");
  for (const char* node : {"branch", "dc"}) {
    EXPECT_EQ(chain[node].stop(), 0);
    give_state(chain[node], node);
    chain[node].configure(chain.settings_of(node, node));
  }
  for (const char* node : {"dc", "branch"}) chain[node].start();
  expect_whole(chain["branch"]);
}

INSTANTIATE_TEST_SUITE_P(Releases, StoredNode, testing::Values("1", "2"));

}  // namespace
}  // namespace splaygate::test
