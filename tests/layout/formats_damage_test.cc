#include <gtest/gtest.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>

#include "tests/layout/formats_support.h"
#include "tests/support/random.h"
#include "tests/support/seeds.h"

namespace splaygate::test {
namespace {

// Surveys and walks all of the disk. False if an answer breaks the interface's promises.
bool answers_stay_in_bounds(layout::Disk& disk) {
  bool holds = true;
  const auto check = [&](const std::vector<Extent>& extents) {
    holds = holds && extents.size() <= layout::File::kMaxExtents &&
            std::all_of(extents.begin(), extents.end(), [&](Extent extent) {
              return !extent.empty() && extent.offset < disk.bytes() &&
                     extent.length <= disk.bytes() - extent.offset &&
                     (extent.offset | extent.length) % disk.sector_bytes() == 0;
            });
  };
  for (const layout::SurveyedRegion& found : layout::survey(disk)) {
    check(found.extents);
    check(found.headers);
    if (found.file_system == nullptr) continue;
    check(found.file_system->mount_reads());
    for (const auto& [path, walked] : walk_files(*found.file_system)) {
      check({walked.file.inode});
      check(walked.file.index);
      check(walked.file.data);
    }
  }
  return holds;
}

// The words of metadata that a walk reads, grouped by the read. Words that are zero seldom mean anything.
std::vector<std::vector<uint64_t>> words_that_are_read(FilteredDisk& disk) {
  std::map<uint64_t, std::vector<uint64_t>> by_read;
  disk.filter = [&](Extent range, MutableBytes bytes) {
    if (range.length > 64 * kKiB || by_read.contains(range.offset)) return true;
    for (size_t at = 0; at + 8 <= bytes.size(); at += 8) {
      if (text_of(bytes.subspan(at, 8)).find_first_not_of('\0') != std::string_view::npos)
        by_read[range.offset].push_back(range.offset + at);
    }
    return true;
  };
  EXPECT_TRUE(answers_stay_in_bounds(disk));
  disk.filter = nullptr;
  std::vector<std::vector<uint64_t>> words;
  words.reserve(by_read.size());
  for (auto& [offset, of_one] : by_read) words.push_back(std::move(of_one));
  return words;
}

// Changes bytes, mostly in headers. Some seeds start to do so, or to fail reads, in the middle of the walk.
void damage(FilteredDisk& disk, const std::vector<std::vector<uint64_t>>& words, uint64_t seed) {
  Random random(seed);
  std::map<uint64_t, uint8_t> changes;
  for (uint64_t left = random.between(1, 24); left > 0; --left) {
    const std::vector<uint64_t>& read = words[random.below(words.size())];
    const uint64_t at =
        read[random.below(random.percent(50) ? std::min<size_t>(read.size(), 12) : read.size())] +
        random.below(8);
    const auto value =
        static_cast<uint8_t>(std::array<uint64_t, 5>{0, 1, 0x80, 0xff, random.below(256)}[random.below(5)]);
    for (uint64_t width = random.percent(70) ? 1 : random.between(2, 8); width > 0; --width)
      changes[at + width - 1] = value;
  }
  const uint64_t failing_percent = random.percent(10) ? 2 : 0;
  uint64_t sound_reads = random.percent(30) ? random.below(100) : 0;
  disk.filter = [=](Extent range, MutableBytes bytes) mutable {
    if (sound_reads > 0 && sound_reads-- > 0) return true;
    for (auto change = changes.lower_bound(range.offset);
         change != changes.end() && change->first < range.end(); ++change)
      bytes[change->first - range.offset] = change->second;
    return !random.percent(failing_percent);
  };
}

// Each seed runs in a process of its own, so that a crash or an endless loop is reported with its seed.
void expect_to_survive_damage(const std::string& image) {
  FilteredDisk disk(image);
  const std::vector<std::vector<uint64_t>> words = words_that_are_read(disk);
  ASSERT_GE(words.size(), 4U);
  const auto [first, last] = seeds_to_run(40);
  for (uint64_t seed = first; seed <= last; ++seed) {
    const pid_t child = fork();
    if (child == 0) {
      const rlimit seconds{20, 20};
      setrlimit(RLIMIT_CPU, &seconds);
      damage(disk, words, seed);
      _exit(answers_stay_in_bounds(disk) ? 0 : 2);
    }
    int status = -1;
    waitpid(child, &status, 0);
    EXPECT_EQ(status, 0) << "seed " << seed;
  }
}

class DamagedFileSystem : public testing::TestWithParam<ImageRecipe> {};

TEST_P(DamagedFileSystem, GivesLessButStaysInBounds) {
  Tree tree = sample_tree(150);
  // Few inodes, so that the damage often meets a folder or a tree of extents.
  std::erase_if(tree, [](const auto& entry) { return entry.first.starts_with("/folder40/"); });
  const rig::Scratch scratch;
  expect_to_survive_damage(GetParam().make(scratch, tree));
}

// Checksums would hide most damage from the code behind them, and a hostile guest can compute them.
INSTANTIATE_TEST_SUITE_P(
    Formats, DamagedFileSystem,
    testing::Values(ImageRecipe{"Ext2", "ext2", {"-t", "ext2", "-b", "1024"}},
                    ImageRecipe{"Ext4", "ext4", {"-t", "ext4", "-O", "^metadata_csum,inline_data"}},
                    ImageRecipe{"XfsVersion4", "xfs", {"-m", "crc=0", "-b", "size=512"}},
                    ImageRecipe{"Xfs", "xfs", {}}, ImageRecipe{"Ntfs", "ntfs", {}}),
    testing::PrintToStringParamName());

TEST(DamagedTables, GiveLessButStayInBounds) {
  const rig::Scratch scratch;
  const std::string image = scratch.sparse_file("disk", 64 * kMiB);
  make_partitions(
      image, "label: dos\nstart=1MiB, size=50MiB, type=5\nstart=2MiB, size=4MiB\nstart=8MiB, size=16MiB\n");
  const LvmGroup group{.member_bytes = {16 * kMiB}, .volumes = {{"root", {{0, 8, 2}, {0, 1, 2}}}}};
  make_physical_volume(image, {8 * kMiB, 16 * kMiB}, 0, group.text());
  expect_to_survive_damage(image);
}

TEST(DamagedTables, WithAnyTextAsLvmMetadataStayInBounds) {
  const rig::Scratch scratch;
  const std::string image = scratch.sparse_file("disk", 16 * kMiB);
  const LvmGroup group{.member_bytes = {16 * kMiB},
                       .volumes = {{"a", {{0, 8, 2}, {0, 1, 2}}}, {"b", {{0, 4, 1}}}}};
  const std::vector<std::string> insertions{"{", "}", "[", "]", "\"",          "\\",
                                            "#", "=", "0", "9", "99999999999", "a{a{a{a{a{a{"};
  FileDisk disk(image);
  const auto [first, last] = seeds_to_run(100);
  for (uint64_t seed = first; seed <= last; ++seed) {
    Random random(seed);
    std::string text = group.text();
    for (uint64_t left = random.between(1, 3); left > 0; --left) {
      const size_t at =
          std::min(text.find_first_of("0123456789{}\"", random.below(text.size())), text.size());
      text.replace(at, random.below(2), insertions[random.below(insertions.size())]);
    }
    if (random.percent(10)) text.resize(random.below(text.size()));
    make_physical_volume(image, {0, 16 * kMiB}, 0, text);
    EXPECT_TRUE(answers_stay_in_bounds(disk)) << "seed " << seed;
  }
}

}  // namespace
}  // namespace splaygate::test
