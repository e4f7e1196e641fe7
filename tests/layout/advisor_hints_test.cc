// What the advisor hints, for each thing that a reader may be doing.

#include <gtest/gtest.h>

#include <random>

#include "tests/layout/advisor_fake.h"

namespace splaygate::layout::fake {
namespace {

using namespace std::chrono_literals;

std::vector<FileId> add_files(Image& image, FileId directory, int count, uint64_t size = 2 * kBlock) {
  std::vector<FileId> files(static_cast<size_t>(count));
  for (FileId& file : files) file = image.add_file(directory, std::to_string(image.next_id), size);
  return files;
}

void add_tree(Image& image, FileId directory, int levels, int width, int files, uint64_t size) {
  add_files(image, directory, files, size);
  for (int i = 0; i < width && levels > 0; ++i) {
    add_tree(image, image.add_directory(directory, std::to_string(image.next_id)), levels - 1, width, files,
             size);
  }
}

void walk(Rig& rig, FileId id, bool reads_data, std::mt19937* shuffle = nullptr) {
  const Image::Inode& inode = rig.image.inodes.at(id);
  rig.read(inode.file.inode);
  if (reads_data || inode.file.kind == FileKind::kDirectory) rig.read(rig.image.data(id));
  auto entries = inode.entries;
  if (shuffle != nullptr) std::ranges::shuffle(entries, *shuffle);
  for (const auto& entry : entries) walk(rig, entry.second, reads_data, shuffle);
}

TEST(AdvisorHints, NothingIsReadBeforeTheFirstQuestion) {
  Rig rig;
  rig.advisor.note_change(kTable);
  EXPECT_FALSE(rig.advisor.work());
  EXPECT_EQ(rig.image.surveys + rig.image.reads, 0U);
}

TEST(AdvisorHints, ThePartitionTableBringsTheSuperblockFirstAndThenTheMountAndTheTopOfTheTree) {
  Rig rig;
  const FileId lib = rig.image.add_directory(rig.image.add_directory(kRoot, "usr"), "lib");
  const Layout::Hints hints = rig.miss(kTable);
  EXPECT_TRUE(hints.is_known);
  EXPECT_EQ(hints.ranges.at(0), kSuperblock);
  EXPECT_TRUE(rig.holds(kMountRead));
  EXPECT_TRUE(rig.holds(inode_block(kRoot)));
  EXPECT_TRUE(rig.holds(rig.image.data(lib)));
}

TEST(AdvisorHints, AFileBringsItsRestFirstAndThenItsSmallNeighboursWhereverTheyLie) {
  Rig rig;
  const FileId directory = rig.image.add_directory(kRoot, "d");
  const std::vector<FileId> small = add_files(rig.image, directory, 20);
  const FileId large = rig.image.add_file(directory, "large", 100 * kMiB);
  const FileId file = rig.image.add_file(directory, "file", 8 * kBlock);
  const Extent second = rig.image.allocate(4 * kBlock);
  rig.image.inodes[file].file.data.push_back(second);
  rig.map_all();

  const Extent first = rig.image.data(file);
  const Layout::Hints hints = rig.miss(first.first(kBlock));
  EXPECT_EQ(hints.ranges.at(0), first.from(first.offset + kBlock));
  EXPECT_EQ(hints.ranges.at(1), second);
  for (const FileId neighbour : small) EXPECT_TRUE(rig.holds(rig.image.data(neighbour)));
  EXPECT_FALSE(rig.holds(rig.image.data(large).first(kBlock)));
}

TEST(AdvisorHints, AWalkOverFilesHardlyMissesInAnyOrder) {
  for (const bool is_shuffled : {false, true}) {
    Rig rig;
    add_tree(rig.image, kRoot, 3, 5, 6, 16 * kBlock);
    std::mt19937 random(1);
    walk(rig, kRoot, true, is_shuffled ? &random : nullptr);
    EXPECT_LE(rig.misses, is_shuffled ? 60 : 6) << "of " << rig.used.size();
  }
}

TEST(AdvisorHints, AWalkStaysAheadInADirectoryThatIsTooLargeToGuessAt) {
  Rig rig;
  add_files(rig.image, kRoot, 5000);
  walk(rig, kRoot, true);
  EXPECT_LE(rig.misses, 10);
}

TEST(AdvisorHints, AWalkThatLeavesOutOneKindOfFileIsSentFewOfThem) {
  Rig rig;
  std::vector<FileId> wanted;
  std::vector<FileId> others;
  for (int i = 0; i < 500; ++i) {
    wanted.push_back(rig.image.add_file(kRoot, std::to_string(i) + ".one"));
    for (int j = 0; j < 4; ++j) others.push_back(rig.image.add_file(kRoot, "x.other", 32 * kBlock));
  }
  rig.map_all();
  for (const FileId file : wanted) rig.read(rig.image.data(file));
  EXPECT_LE(rig.misses, 10);
  EXPECT_LT(std::ranges::count_if(others, [&](FileId file) { return rig.holds(rig.image.data(file)); }), 400);
}

TEST(AdvisorHints, AReaderThatReadsPastTheEndsOfFilesIsSentThatToo) {
  Rig rig;
  const std::vector<FileId> files = add_files(rig.image, kRoot, 500, 8 * kBlock);
  rig.map_all();
  for (const FileId file : files) rig.read({rig.image.data(file).offset, 9 * kBlock});
  EXPECT_LE(rig.misses, 30);
}

TEST(AdvisorHints, AWalkOverMetadataHardlyMissesAndBringsFewFiles) {
  Rig rig;
  add_tree(rig.image, kRoot, 5, 4, 8, 4 * kBlock);
  walk(rig, kRoot, false);
  EXPECT_LE(rig.misses, 6) << "of " << rig.used.size();
  EXPECT_LT(rig.held.size(), 3 * rig.used.size());
}

TEST(AdvisorHints, AReaderThatStopsIsSentLittleOfALargeTree) {
  Rig rig;
  add_tree(rig.image, kRoot, 3, 6, 30, 16 * kBlock);
  rig.map_all();
  rig.miss(kSuperblock);
  rig.miss(rig.image.data(2000));
  EXPECT_LT(rig.held.size() * kBlock, 16 * kMiB);
}

TEST(AdvisorHints, RandomReadsInALargeFileAreLeftToTheNode) {
  for (const uint64_t size : {20 * kMiB, 10 * kGiB}) {
    Rig rig;
    const Extent file = rig.image.data(rig.image.add_file(kRoot, "database", size));
    rig.map_all();
    std::mt19937 random(1);
    for (int i = 0; i < 100; ++i) {
      const Layout::Hints hints =
          rig.miss(file.piece(1 + random() % (file.pieces(2 * kBlock) - 1), 2 * kBlock));
      EXPECT_FALSE(hints.is_known);
      EXPECT_TRUE(hints.ranges.empty());
    }
  }
}

TEST(AdvisorHints, ASequentialReadFollowsALargeFileAcrossItsExtents) {
  Rig rig;
  const FileId file = rig.image.add_file(kRoot, "film", kMiB);
  std::vector<Extent>& extents = rig.image.inodes[file].file.data;
  while (extents.size() < 100) extents.insert(extents.begin(), rig.image.allocate(kMiB));
  rig.map_all();
  for (size_t i = 0; i < 20 * 8; ++i) rig.read(extents[i / 8].piece(i % 8, 128 * kKiB));
  EXPECT_EQ(rig.misses, 1);
  EXPECT_FALSE(rig.holds(extents[50].first(kBlock)));
}

TEST(AdvisorHints, PageFaultsBringTheRestOfAProgram) {
  Rig rig;
  const Extent file = rig.image.data(rig.image.add_file(kRoot, "program", 6 * kMiB));
  rig.map_all();
  for (const uint64_t piece : {30U, 7U, 41U}) EXPECT_TRUE(rig.miss(file.piece(piece, 128 * kKiB)).is_known);
  EXPECT_TRUE(rig.holds(file.piece(18, 128 * kKiB)));
}

TEST(AdvisorHints, TheJournalIsLeftToTheNode) {
  Rig rig;
  const Layout::Hints hints = rig.miss(kJournal.first(kBlock));
  EXPECT_FALSE(hints.is_known);
  EXPECT_TRUE(hints.ranges.empty());
}

TEST(AdvisorHints, AMissRepeatsOldHintsButNotThoseInFlight) {
  Rig rig;
  const std::vector<FileId> files = add_files(rig.image, kRoot, 10);
  rig.map_all();
  rig.miss(rig.image.data(files[0]));
  rig.held.clear();
  rig.image.now += 100ms;
  EXPECT_TRUE(rig.miss(rig.image.data(files[5])).ranges.empty());
  rig.image.now += 20s;
  EXPECT_TRUE(rig.ask({{rig.image.data(files[2]), false}}).ranges.empty());
  rig.miss(rig.image.data(files[7]));
  EXPECT_TRUE(rig.holds(rig.image.data(files[9])));
}

TEST(AdvisorHints, EachReaderIsServedByItself) {
  Rig rig;
  add_files(rig.image, kRoot, 10);
  rig.map_all();
  const std::vector<Extent> first = rig.miss(kSuperblock).ranges;
  for (rig.reader = 100; rig.reader < 140; ++rig.reader) EXPECT_EQ(rig.miss(kSuperblock).ranges, first);
}

TEST(AdvisorHints, AGuestThatMountedEarlierIsFollowedOnceTheMapReachesItsFile) {
  Rig rig;
  add_tree(rig.image, kRoot, 3, 6, 10, kBlock);
  const FileId last = rig.image.next_id - 1;
  EXPECT_FALSE(rig.miss(rig.image.data(last)).is_known);
  EXPECT_LT(rig.image.reads, 400U);
  rig.map_all();
  rig.ask({});
  EXPECT_TRUE(rig.holds(rig.image.data(last - 1)));
}

}  // namespace
}  // namespace splaygate::layout::fake
