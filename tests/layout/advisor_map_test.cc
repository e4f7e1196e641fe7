// The advisor's map: what it lists, how it follows changes, and its bounds.

#include <gtest/gtest.h>
#include <malloc.h>

#include <random>

#include "tests/layout/advisor_fake.h"

namespace splaygate::layout::fake {
namespace {

using namespace std::chrono_literals;

Result<Layout::Listing> list_all(Advisor& advisor, const std::string& path) {
  Layout::Listing all;
  do {
    Result<Layout::Listing> step = advisor.list(path, all.cursor);
    if (!step) return step;
    EXPECT_LE(step->ranges.size(), Layout::kMaxRanges);
    all.ranges.insert(all.ranges.end(), step->ranges.begin(), step->ranges.end());
    all.files += step->files;
    all.cursor = step->cursor;
  } while (all.cursor != 0);
  return all;
}

std::vector<FileId> subtree(const Image& image, FileId top) {
  std::vector<FileId> files{top};
  for (size_t i = 0; i < files.size(); ++i) {
    for (const auto& entry : image.inodes.at(files[i]).entries) files.push_back(entry.second);
  }
  return files;
}

Blocks blocks_of_files(const Image& image, const std::vector<FileId>& files) {
  Blocks blocks;
  for (const FileId id : files) {
    const File& file = image.inodes.at(id).file;
    for (const auto& ranges : {{file.inode}, file.index, file.data}) blocks.merge(blocks_of(ranges));
  }
  return blocks;
}

// Creates, deletes, moves and rewrites files, and reports the blocks that a guest would write.
class RandomGuest {
 public:
  RandomGuest(Rig& rig, unsigned seed) : rig_(rig), image_(rig.image), random_(seed) {}

  size_t below(size_t limit) { return random_() % limit; }
  FileId pick(FileKind kind) {
    std::vector<FileId> files = subtree(image_, kRoot);
    std::erase_if(files, [&](FileId id) { return image_.inodes[id].file.kind != kind; });
    return files.empty() ? kRoot : files[below(files.size())];
  }

  std::vector<Extent> change() {
    const FileId directory = pick(FileKind::kDirectory);
    std::vector<Extent> written{image_.data(directory)};
    auto& entries = image_.inodes[directory].entries;
    const size_t action = entries.empty() ? 0 : below(12);
    if (action < 9) {
      const std::string name = std::to_string(image_.next_id);
      const FileId id = below(4) == 0 ? image_.add_directory(directory, name)
                                      : image_.add_file(directory, name, (1 + below(12)) * kBlock);
      if (below(5) == 0) image_.inodes[id].file.index = {image_.allocate(kBlock)};
      written.push_back(inode_block(id));
    } else if (action == 9) {
      const FileId id = pick(FileKind::kRegular);
      image_.inodes[id].file.data = {image_.allocate(kBlock), image_.allocate(kBlock)};
      written = {inode_block(id)};
    } else {
      const auto at = entries.begin() + static_cast<ptrdiff_t>(below(entries.size()));
      const auto entry = std::move(*at);
      entries.erase(at);
      if (action == 10) {
        const FileId target = pick(FileKind::kDirectory);
        image_.inodes[target].entries.push_back(entry);
        written.push_back(image_.data(target));
      }
    }
    if (below(10) == 0) written.push_back(kSuperblock);
    for (const Extent range : written) rig_.advisor.note_change(range);
    return written;
  }

 private:
  Rig& rig_;
  Image& image_;
  std::mt19937 random_;
};

void expect_map_and_listings_match(Rig& rig) {
  rig.map_all();
  const std::vector<FileId> files = subtree(rig.image, kRoot);
  EXPECT_EQ(rig.advisor.regions().at(1).files, files.size());
  EXPECT_TRUE(rig.advisor.regions().at(1).is_mapped);
  const std::set<FileId> live(files.begin(), files.end());
  for (const auto& [id, inode] : rig.image.inodes) {
    ASSERT_EQ(rig.ask({{inode.file.data.back(), false}}, 0).is_known, live.contains(id)) << id;
  }
  for (const auto& [name, id] : rig.image.inodes[kRoot].entries) {
    std::vector<FileId> expected = subtree(rig.image, id);
    const Result<Layout::Listing> listing = list_all(rig.advisor, "/" + name);
    ASSERT_TRUE(listing);
    EXPECT_EQ(listing->files, expected.size());
    expected.push_back(kRoot);
    ASSERT_EQ(blocks_of(listing->ranges), blocks_of_files(rig.image, expected));
  }
}

TEST(AdvisorMap, HintsKeepTheirContractAndTheMapFollowsAChangingTree) {
  for (unsigned seed = 1; seed <= 8; ++seed) {
    SCOPED_TRACE(seed);
    Rig rig;
    RandomGuest guest(rig, seed);
    Blocks given;
    for (int turn = 0; turn < 400; ++turn) {
      for (const uint64_t block : blocks_of(guest.change())) given.erase(block);
      if (guest.below(8) == 0) rig.advisor.work();
      if (guest.below(3) != 0) continue;
      const FileId file = guest.pick(guest.below(2) == 0 ? FileKind::kRegular : FileKind::kDirectory);
      const Extent touched = guest.below(3) == 0 ? inode_block(file) : rig.image.data(file).first(kBlock);
      const uint64_t max_bytes = guest.below(40) * kBlock;
      given.insert(touched.offset / kBlock);
      uint64_t bytes = 0;
      for (const Extent range : rig.ask({{touched, guest.below(2) == 0}}, max_bytes).ranges) {
        ASSERT_TRUE(!range.empty() && kPartition.contains(range));
        bytes += range.length;
        for (const uint64_t block : blocks_of({range})) ASSERT_TRUE(given.insert(block).second);
      }
      ASSERT_LE(bytes, max_bytes);
    }

    expect_map_and_listings_match(rig);
  }
}

TEST(AdvisorMap, AListingTakesStepsAndExplainsABadPath) {
  Rig rig;
  const FileId directory = rig.image.add_directory(kRoot, "a");
  for (int i = 0; i < 500; ++i) {
    std::vector<Extent>& data = rig.image.inodes[rig.image.add_file(directory, "f")].file.data;
    while (data.size() < 10) data.push_back(rig.image.allocate(kBlock));
  }
  EXPECT_EQ(blocks_of(list_all(rig.advisor, "partition 1:/b/.././a/")->ranges),
            blocks_of_files(rig.image, subtree(rig.image, kRoot)));
  EXPECT_NE(rig.advisor.list("/a/\n", 0).reason().find("no '/a/\\x0a'"), std::string::npos);
  EXPECT_NE(rig.advisor.list("partition 2:/a", 0).reason().find("no region"), std::string::npos);
  EXPECT_FALSE(rig.advisor.list("a", 0));
  EXPECT_FALSE(rig.advisor.list("/a/f/g", 0));
  EXPECT_FALSE(rig.advisor.list("/a", 12345));
}

TEST(AdvisorMap, WritesAloneCauseNoReadsAndANewSuperblockKeepsTheMap) {
  Rig rig;
  for (int i = 0; i < 1000; ++i) rig.image.add_file(kRoot, "f");
  rig.map_all();
  rig.image.reads = 0;
  for (int i = 0; i < 100; ++i) {
    for (const Extent range : {kSuperblock, kJournal, inode_block(500), rig.image.data(700)}) {
      rig.advisor.note_change(range);
    }
    rig.advisor.work();
  }
  EXPECT_EQ(rig.image.reads, 0U);
  rig.image.now += 1s;
  rig.map_all();
  EXPECT_EQ(rig.image.surveys, 2U);
  EXPECT_LE(rig.image.reads, 20U);
}

TEST(AdvisorMap, AFileIsFoundWhoseInodeIsWrittenAfterItsEntry) {
  Rig rig;
  rig.image.next_id = 1000;
  const FileId file = rig.image.add_file(kRoot, "late");
  auto inode = rig.image.inodes.extract(file);
  rig.map_all();
  rig.image.inodes.insert(std::move(inode));
  rig.advisor.note_change(inode_block(file));
  rig.map_all();
  EXPECT_TRUE(rig.miss(rig.image.data(file)).is_known);
}

TEST(AdvisorMap, AFileSystemThatIsMadeOrWipedIsNoticed) {
  Rig rig;
  for (const bool is_formatted : {false, true, false, true}) {
    rig.image.is_formatted = is_formatted;
    rig.advisor.note_change(kSuperblock);
    EXPECT_EQ(rig.advisor.regions().at(1).format, is_formatted ? "ext4" : "");
    EXPECT_EQ(rig.miss(rig.image.data(kRoot)).is_known, is_formatted);
  }
}

TEST(AdvisorMap, WhatCouldNotBeReadIsTriedAgainLater) {
  Rig rig;
  const FileId file = rig.image.add_file(kRoot, "f");
  rig.image.is_readable = false;
  rig.map_all();
  EXPECT_FALSE(rig.advisor.list("/", 0));
  rig.image.is_readable = true;
  rig.image.now += 1min;
  rig.map_all();
  EXPECT_TRUE(rig.miss(rig.image.data(file)).is_known);
}

TEST(AdvisorMap, CyclesDepthAndWildExtentsStayBounded) {
  Rig rig;
  const FileId loop = rig.image.add_directory(kRoot, "loop");
  rig.image.inodes[loop].entries = {{"self", loop}, {"up", kRoot}, {"nothing", 1U << 30}};
  const FileId wild = rig.image.add_file(loop, "wild");
  rig.image.inodes[wild].file.data = {
      {kDiskBytes - kBlock, kGiB}, {~uint64_t{0} - 5, 100}, rig.image.data(loop)};
  rig.image.inodes[wild].file.index = {{2 * kDiskBytes, kBlock}};
  EXPECT_EQ(list_all(rig.advisor, "/")->files, 3U);
  FileId deep = kRoot;
  for (int i = 0; i < 5000; ++i) deep = rig.image.add_directory(deep, "deep");
  rig.map_all();
  EXPECT_LT(rig.advisor.regions().at(1).files, 300U);
  EXPECT_FALSE(rig.advisor.regions().at(1).is_mapped);
  EXPECT_FALSE(list_all(rig.advisor, "/deep"));
  for (const Extent touched :
       {rig.image.data(loop), inode_block(wild), Extent{~uint64_t{0}, 9}, kWholeVolume}) {
    for (const Extent range : rig.miss(touched).ranges) EXPECT_LE(range.end(), kDiskBytes);
  }
}

// Directories of `width` entries, three levels of them, computed and not stored.
class WideFileSystem : public FileSystem {
 public:
  explicit WideFileSystem(FileId width) : width_(width) {}
  static Extent data(FileId file) { return {4 * kGiB + file * 2 * kBlock, kBlock}; }

  std::vector<Extent> mount_reads() override { return {kSuperblock}; }
  FileId root() const override { return 0; }
  std::optional<File> locate(FileId file) override {
    return File{.kind = kind(file), .inode = inode_block(file), .data = {data(file)}};
  }
  bool list(FileId directory, const Visit& visit) override {
    FileId id = directory * width_ + 1;
    while (id <= (directory + 1) * width_ && visit("name", id, kind(id))) ++id;
    return true;
  }
  void forget() override {}

 private:
  FileKind kind(FileId file) const {
    return file <= width_ + width_ * width_ ? FileKind::kDirectory : FileKind::kRegular;
  }
  FileId width_;
};

Advisor::Survey wide_survey(FileId width) {
  return [width](Disk&) { return regions_with(std::make_unique<WideFileSystem>(width)); };
}

TEST(AdvisorMap, AnEighthOfAMillionFilesFitsInAnEighthOfItsMemory) {
  Image disk;
  const size_t before = mallinfo2().uordblks;
  Advisor advisor(
      disk, wide_survey(50), [] { return Instant(); }, Advisor::kMapBytes / 8);
  advisor.hints({});
  while (advisor.work()) {
  }
  EXPECT_EQ(advisor.regions().at(1).files, 1 + 50 + 2500 + 125'000U);
  EXPECT_LE(mallinfo2().uordblks, before + Advisor::kMapBytes / 8);
}

TEST(AdvisorMap, WithMoreFilesThanFitItStillFollowsAReaderEverywhere) {
  Image disk;
  const FileId width = 40;
  const size_t before = mallinfo2().uordblks;
  Advisor advisor(
      disk, wide_survey(width), [] { return Instant(); }, kMiB);
  advisor.hints({});
  while (advisor.work()) {
  }
  EXPECT_FALSE(advisor.regions().at(1).is_mapped);
  for (FileId directory = width + 1; directory <= width + width * width; directory += 3) {
    for (const FileId id : {FileId{0}, (directory - 1) / width, directory, directory * width + 1}) {
      ASSERT_TRUE(advisor.hints({1, {{WideFileSystem::data(id), true}}, 64 * kKiB}).is_known) << id;
      advisor.work();
    }
  }
  EXPECT_LE(mallinfo2().uordblks, before + 3 * kMiB);
}

}  // namespace
}  // namespace splaygate::layout::fake
