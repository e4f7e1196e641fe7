// The layout helper behind real nodes, with tgt as the origin.

#include <gtest/gtest.h>

#include "tests/layout/images.h"
#include "tests/support/bytes.h"
#include "tests/system/chain_fixture.h"
#include "tests/system/initiator.h"
#include "tools/splaylayout/formats/survey.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

// A GPT disk with ext4, whose label and one of whose names a terminal must never be sent.
class WithAFileSystem : public testing::Test {
 protected:
  static constexpr Extent kPartition{kMiB, 24 * kMiB};

  WithAFileSystem() {
    Tree tree;
    for (const std::string folder : {"/docs", "/\xff\x1b"}) {
      tree[folder].kind = layout::FileKind::kDirectory;
      for (uint64_t i = 0; i < 40; ++i)
        tree[fmt::format("{}/{}", folder, i)].content = letters(tree.size(), 6000);
    }
    const rig::Scratch scratch;
    const std::string image = scratch.path("partition");
    rig::run_checked({"truncate", "--size", std::to_string(kPartition.length), image});
    make_ext(image, tree, {"-t", "ext4", "-b", "4096", "-L", "a\x1b[2Jb"});
    make_partitions(tgt.file(), fmt::format("label: gpt\nstart=2048, size={}\n", kPartition.length / 512));
    copy_into(tgt.file(), {kPartition}, image);
  }

  rig::Chain::Options distant_branch(const std::string& prefetch) const {
    return {.origin = tgt.lun().url(),
            .nodes = {{"dc"}, {"branch", true}},
            .links = {{"branch", "dc", 10ms}},
            .volume_keys = "home: dc, prefetch: " + prefetch};
  }

  // What a guest reads to reach and read each file of a folder.
  std::vector<Extent> reads_for(std::string_view folder) const {
    FileDisk disk(tgt.file());
    const std::vector<layout::SurveyedRegion> regions = layout::survey(disk);
    layout::FileSystem& files = *regions.at(1).file_system;
    std::vector<Extent> reads;
    const auto add = [&](layout::FileId id) {
      const layout::File file = files.locate(id).value();
      reads.push_back(file.inode);
      reads.insert(reads.end(), file.data.begin(), file.data.end());
      return true;
    };
    add(files.root());
    files.list(files.root(), [&](std::string_view name, layout::FileId id, layout::FileKind) {
      return name != folder ||
             (add(id) && files.list(id, [&](auto, layout::FileId file, auto) { return add(file); }));
    });
    return reads;
  }

  // Returns how many of the reads were no hits.
  uint64_t read_all(const rig::Gateway& node, const std::vector<Extent>& reads) const {
    const uint64_t before = node.stat("memory/misses");
    Initiator initiator(node.lun());
    for (const Extent range : reads)
      EXPECT_TRUE(same(initiator.read(range), rig::read_range(tgt.file(), range)));
    return node.stat("memory/misses") - before;
  }

  const rig::Tgt tgt{{.bytes = 32 * kMiB}};
};

TEST_F(WithAFileSystem, AFoldersFilesFollowItsFirstMisses) {
  TestChain chain(distant_branch("layout"));
  // On a busy machine the helper may take longer to start than a miss waits for it.
  ASSERT_EQ(chain["branch"].ctl({"volume", "layout", "disk"}).status, 0);
  const std::vector<Extent> reads = reads_for("docs");
  ASSERT_GT(reads.size(), 80U);
  read_all(chain["branch"], {reads.begin(), reads.begin() + 10});
  EXPECT_TRUE(rig::eventually([&] { return chain.cached_on("branch") > 40 * 8 * kKiB; }));
  EXPECT_LT(read_all(chain["branch"], reads), 15U);
}

TEST_F(WithAFileSystem, EveryNodeShowsTheHomesLayoutAsText) {
  TestChain chain(distant_branch("off"));
  const rig::Gateway alone(rig::Gateway::one_volume(tgt.lun().url(), 16 * kMiB));
  for (const rig::Gateway* node : {&std::as_const(chain["branch"]), &std::as_const(chain["dc"]), &alone}) {
    const rig::Outcome shown = node->ctl({"volume", "layout", "disk"});
    EXPECT_EQ(shown.status, 0);
    for (const char* part : {"gpt", "partition 1", "24 MiB", "ext4", "a\\x1b[2Jb"})
      EXPECT_TRUE(contains(shown.output, part)) << shown.output;
  }
}

TEST_F(WithAFileSystem, WarmingAPathLoadsItsFilesAndNoOthers) {
  TestChain chain(distant_branch("off"));
  const rig::Gateway& branch = chain["branch"];
  const rig::Outcome warmed = branch.ctl({"volume", "warm", "disk", "--path", "/\xff\x1b"});
  EXPECT_EQ(warmed.status, 0) << warmed.output;
  EXPECT_EQ(read_all(branch, reads_for("\xff\x1b")), 0U);
  EXPECT_GE(read_all(branch, reads_for("docs")), 40U);

  const rig::Outcome missing = branch.ctl({"volume", "warm", "disk", "--path", "/no\x1bwhere"});
  EXPECT_EQ(missing.status, 1);
  EXPECT_TRUE(contains(missing.output, "x1bwhere")) << missing.output;
  EXPECT_EQ(branch.ctl({"volume", "warm", "disk", "--path", "/docs", "--length", "1MiB"}).status, 2);
}

}  // namespace
}  // namespace splaygate::test
