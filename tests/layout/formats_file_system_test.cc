#include <gtest/gtest.h>

#include <algorithm>

#include "base/text.h"
#include "tests/layout/formats_support.h"

namespace splaygate::test {
namespace {

using layout::File;
using layout::FileId;
using layout::FileKind;

std::string without_zeros(std::string text) {
  std::erase(text, '\0');
  return text;
}

std::vector<std::string> names_in(layout::FileSystem& file_system, FileId folder) {
  std::vector<std::string> names;
  EXPECT_TRUE(file_system.list(folder, [&](std::string_view name, FileId, FileKind) {
    names.emplace_back(name);
    return true;
  }));
  return names;
}

// One file system on a whole disk.
struct OpenImage {
  OpenImage(const ImageRecipe& recipe, const Tree& tree) : path(recipe.make(scratch, tree)), disk(path) {
    survey();
  }

  void survey() {
    regions = layout::survey(disk);
    if (regions.at(0).file_system == nullptr)
      throw std::runtime_error("not opened: " + regions[0].region.problem);
    files = walk_files(file_system());
  }
  layout::FileSystem& file_system() { return *regions[0].file_system; }

  rig::Scratch scratch;
  std::string path;
  FilteredDisk disk;
  std::vector<layout::SurveyedRegion> regions;
  std::map<std::string, WalkedFile> files;
};

const ImageRecipe kExt4{"Ext4", "ext4", {"-t", "ext4"}};
const ImageRecipe kXfs{"Xfs", "xfs", {"-m", "bigtime=1", "-i", "sparse=1"}};
const ImageRecipe kNtfs{"Ntfs", "ntfs", {}};

void expect_content(OpenImage& image, const File& file, const std::string& content) {
  EXPECT_EQ(file.bytes, content.size());
  if (file.data.empty()) {
    EXPECT_LT(content.size(), 4 * kKiB);
    // NTFS replaces two bytes of each sector in a record.
    const std::string record = read_extents(image.disk, {file.inode});
    const size_t part = std::min<size_t>(content.size() / 3, 16);
    EXPECT_TRUE(record.find(content.substr(0, part)) != std::string::npos ||
                record.find(content.substr(2 * part, part)) != std::string::npos);
    return;
  }
  const std::string stored = read_extents(image.disk, file.data);
  const std::string expected = image.regions[0].region.format == "xfs" ? content : without_zeros(content);
  EXPECT_TRUE(stored.starts_with(expected));
  EXPECT_LT(stored.size(), expected.size() + 4 * kKiB);
}

// Asks again, and sees that the mount's reads and the file's own metadata are all that it takes.
void expect_no_other_reads(OpenImage& image, const WalkedFile& walked) {
  layout::FileSystem& file_system = image.file_system();
  const bool is_folder = walked.file.kind == FileKind::kDirectory;
  const std::vector<std::string> names =
      is_folder ? names_in(file_system, walked.id) : std::vector<std::string>{};
  std::vector<Extent> named = file_system.mount_reads();
  named.push_back(walked.file.inode);
  named.insert(named.end(), walked.file.index.begin(), walked.file.index.end());
  if (is_folder) named.insert(named.end(), walked.file.data.begin(), walked.file.data.end());
  // libntfs-3g looks into the links that it lists.
  for (const char* link : {"/a/near", "/a/far"}) {
    if (is_folder) named.push_back(image.files.at(link).file.inode);
  }
  image.disk.filter = [&](Extent range, MutableBytes) {
    for (uint64_t at = range.offset; at < range.end(); at += 512) {
      EXPECT_TRUE(std::any_of(named.begin(), named.end(),
                              [&](Extent extent) {
                                return extent.contains({at, 1});
                              }))
          << "byte " << at;
    }
    return true;
  };
  file_system.forget();
  EXPECT_EQ(file_system.locate(walked.id).value_or(File{}).data, walked.file.data);
  if (is_folder) {
    EXPECT_EQ(names_in(file_system, walked.id), names);
  }
  image.disk.filter = nullptr;
}

void expect_to_follow_changes(OpenImage& image) {
  layout::FileSystem& file_system = image.file_system();
  const WalkedFile& large = image.files.at("/a/large");
  ASSERT_TRUE(file_system.locate(large.id));
  image.disk.filter = [&](Extent range, MutableBytes bytes) {
    if (range.overlaps(large.file.inode)) std::fill(bytes.begin(), bytes.end(), 0);
    return true;
  };
  file_system.forget();
  EXPECT_FALSE(file_system.locate(large.id));
  image.disk.filter = [](Extent, MutableBytes) { return false; };
  file_system.forget();
  EXPECT_TRUE(walk_files(file_system).empty());
  image.disk.filter = nullptr;
  file_system.forget();
  EXPECT_TRUE(file_system.locate(large.id));

  int visits = 0;
  EXPECT_TRUE(file_system.list(image.files.at("/folder700").id, [&](std::string_view, FileId, FileKind) {
    file_system.forget();
    return ++visits < 100;
  }));
  EXPECT_EQ(visits, 100);
}

class EachFileSystem : public testing::TestWithParam<ImageRecipe> {};

TEST_P(EachFileSystem, GivesTheTreeThatItWasMadeFromAndFollowsChanges) {
  const Tree tree = sample_tree(700);
  OpenImage image(GetParam(), tree);
  EXPECT_EQ(image.regions[0].region.format, GetParam().format);
  EXPECT_EQ(image.files.size(), tree.size() + 1);
  EXPECT_EQ(names_in(image.file_system(), image.files.at("/folder700").id).size(), 700U);
  EXPECT_EQ(image.file_system().mount_reads().at(0).offset, 0U);
  for (const auto& [path, entry] : tree) {
    SCOPED_TRACE(path);
    ASSERT_TRUE(image.files.contains(path));
    const WalkedFile& walked = image.files[path];
    EXPECT_EQ(walked.file.kind, entry.kind);
    EXPECT_TRUE(walked.listed_kind == entry.kind || walked.listed_kind == FileKind::kUnknown);
    if (entry.kind == FileKind::kRegular) expect_content(image, walked.file, entry.content);
    if (!path.starts_with("/folder700/")) expect_no_other_reads(image, walked);
  }
  expect_to_follow_changes(image);
}

INSTANTIATE_TEST_SUITE_P(
    Formats, EachFileSystem,
    testing::Values(kExt4, kXfs, kNtfs,
                    ImageRecipe{"Ext2", "ext2", {"-t", "ext2", "-b", "1024", "-I", "128"}},
                    ImageRecipe{"Ext3", "ext3", {"-t", "ext3"}},
                    ImageRecipe{"Ext4WithInlineDataAndScatteredDescriptors",
                                "ext4",
                                {"-t", "ext4", "-b", "1024", "-g", "1024", "-N", "1024", "-O",
                                 "inline_data,meta_bg,^resize_inode,^flex_bg"}},
                    ImageRecipe{"XfsVersion4", "xfs", {"-m", "crc=0", "-n", "ftype=0", "-b", "size=1024"}},
                    ImageRecipe{"XfsWithLargeCountsAndWideDirectoryBlocks",
                                "xfs",
                                {"-i", "nrext64=1", "-n", "size=16384", "-s", "size=4096"}},
                    ImageRecipe{"NtfsWithSmallClusters", "ntfs", {"-c", "512"}},
                    ImageRecipe{"NtfsWithLargeSectors", "ntfs", {"-s", "4096"}}),
    testing::PrintToStringParamName());

TEST(Ext, ListsInTheOrderOfTheNamesHashes) {
  OpenImage image(kExt4, sample_tree(300));
  for (const char* folder : {"/folder300", "/folder40", "/a"}) {
    std::string commands;
    for (const std::string& name : names_in(image.file_system(), image.files.at(folder).id))
      commands += "dx_hash -h half_md4 -s " + std::string(kExtHashSeed) + ' ' + name + '\n';
    const std::string output =
        run_disk_tool({"debugfs", "-f", image.scratch.text_file("commands", commands)}, {}, image.path);
    std::vector<uint64_t> hashes;
    for (const std::string_view line : split(output, '\n')) {
      if (line.starts_with("Hash of "))
        hashes.push_back(parse_number(split(line, ' ')[4].substr(2), 16).value());
    }
    EXPECT_GE(hashes.size(), 4U) << folder;
    EXPECT_TRUE(std::is_sorted(hashes.begin(), hashes.end())) << folder;
  }
}

TEST(Ext, NamesTheRunOfTheInodeTableThatLinuxReadsAhead) {
  OpenImage image(kExt4, sample_tree(1200));
  std::map<FileId, Extent> runs;
  for (const auto& [path, walked] : image.files) runs[walked.id] = walked.file.inode;
  // Inodes are 256 bytes long, and were given out in order.
  const uint64_t table = runs.at(2).offset;
  const uint64_t used_end = table + round_down(runs.rbegin()->first * 256, 4 * kKiB) + 4 * kKiB;
  for (const auto& [id, run] : runs) {
    const Extent aligned{std::max(table, round_down(table + (id - 1) * 256, 128 * kKiB)), 132 * kKiB};
    ASSERT_EQ(run, aligned.intersect(Extent::between(table, used_end))) << id;
  }
}

TEST(Ext, OpensWhileItsJournalNeedsRecoveryAndLeavesOutWhatIsUnwrittenOrDeleted) {
  OpenImage image(kExt4, sample_tree(5));
  const FileId deleted = image.files.at("/a/large").id;
  const std::string commands = image.scratch.text_file(
      "commands",
      "fallocate /a/b/empty 0 9\nsif /a/b/empty size 40960\nrm /a/large\nfeature needs_recovery\n");
  run_disk_tool({"debugfs", "-w", "-f", commands}, {}, image.path);
  image.survey();
  EXPECT_EQ(image.files.at("/a/b/empty").file.bytes, 40960U);
  EXPECT_TRUE(image.files.at("/a/b/empty").file.data.empty());
  EXPECT_FALSE(image.file_system().locate(deleted));
}

TEST(Xfs, ReadsExtentTreesAndNamesHashBlocksClustersAndTheLogsHead) {
  OpenImage image(kXfs, sample_tree(2000));
  const auto ask = [&](const std::string& first, const std::string& second) {
    return run_disk_tool({"xfs_db", "-r", "-c", first, "-c", second}, {}, image.path);
  };
  const File& folder = image.files.at("/folder2000").file;
  ASSERT_EQ(ask("path /folder2000", "print core.format"), "core.format = 3 (btree)\n");
  EXPECT_EQ(image.files.size(), sample_tree(2000).size() + 1);
  const std::string index = read_extents(image.disk, folder.index);
  EXPECT_TRUE(index.starts_with("BMA3"));
  EXPECT_GE(index.size(), 2000U * 8) << "each entry has a hash";
  EXPECT_EQ(index.find("XDD3"), std::string::npos);
  EXPECT_EQ(image.regions[0].headers, (std::vector<Extent>{{0, 512}}))
      << "the next sectors change with each write";
  EXPECT_EQ(folder.inode.length, 16 * kKiB);
  EXPECT_EQ(folder.inode.offset % (16 * kKiB), 0U);

  // A log that has been written three times over, and a fourth time up to here.
  const uint64_t log_block =
      parse_number(trimmed(split(split(ask("sb 0", "print logstart"), '=')[1], '\n')[0])).value();
  const std::string converted = ask("sb 0", "convert fsblock " + std::to_string(log_block) + " byte");
  const uint64_t log_at = parse_number(split(converted, ' ')[0].substr(2), 16).value();
  const uint64_t head = log_at + 20 * kMiB + 512;
  image.disk.filter = [&](Extent range, MutableBytes bytes) {
    if (Extent{log_at, 64 * kMiB}.contains(range))
      std::copy_n(range.offset < head ? "\0\0\0\4" : "\0\0\0\3", 4, bytes.begin());
    return true;
  };
  const std::vector<Extent> reads = image.file_system().mount_reads();
  EXPECT_TRUE(std::any_of(reads.begin(), reads.end(), [&](Extent read) {
    return read.contains(Extent::between(head - 2 * kMiB, head + 512));
  }));
}

TEST(Ntfs, OpensWhileItIsDirtyAndItsMirrorLags) {
  const Tree tree = sample_tree(5);
  OpenImage image(kNtfs, tree);
  const Extent mirror = image.file_system().locate(1).value().data.at(0);
  // ntfsfix leaves the volume marked for a check.
  run_disk_tool({"ntfsfix"}, {}, image.path);
  rig::write_range(image.path, mirror.offset + 8, bytes_of("an older"));
  ASSERT_THROW(run_disk_tool({"ntfsls", "-f"}, {}, image.path), std::runtime_error);
  image.survey();
  EXPECT_EQ(image.files.size(), tree.size() + 1);
  EXPECT_FALSE(image.files.at("/holes").file.index.empty()) << "its runs need a second record";
}

}  // namespace
}  // namespace splaygate::test
