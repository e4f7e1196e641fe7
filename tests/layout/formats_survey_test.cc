#include <gtest/gtest.h>

#include <algorithm>
#include <filesystem>

#include "tests/layout/formats_support.h"

namespace splaygate::test {
namespace {

using Lines = std::vector<std::string>;

class Survey : public testing::Test {
 protected:
  // One line for each region, with its place in MiB.
  Lines describe(uint32_t sector_bytes = 512) {
    regions.clear();
    disk.emplace(image, sector_bytes);
    regions = layout::survey(*disk);
    Lines lines;
    for (const layout::SurveyedRegion& found : regions) {
      const blockcache::Layout::Region& region = found.region;
      std::string line = region.name + (region.parent.empty() ? "" : " in " + region.parent);
      for (const Extent extent : found.extents)
        line += ' ' + std::to_string(extent.offset / kMiB) + '+' + std::to_string(extent.length / kMiB);
      for (const std::string& word : {region.format, region.label, region.problem})
        line += word.empty() ? "" : ", " + word;
      lines.push_back(line + (region.is_understood ? "" : " (not understood)"));
    }
    return lines;
  }

  void put_ext4(const std::vector<Extent>& extents) {
    uint64_t bytes = 0;
    for (const Extent extent : extents) bytes += extent.length;
    const rig::Scratch own;
    const std::string source = own.sparse_file("ext4", bytes);
    make_ext(source, tree, {"-t", "ext4", "-L", "files", "-O", "^has_journal"});
    copy_into(image, extents, source);
  }

  void expect_the_file_in(size_t region) {
    ASSERT_NE(regions.at(region).file_system, nullptr);
    const auto files = walk_files(*regions[region].file_system);
    EXPECT_TRUE(read_extents(*disk, files.at("/file").file.data) == tree.at("/file").content);
    EXPECT_EQ(regions[region].file_system->mount_reads().at(0).offset, regions[region].extents[0].offset);
  }

  bool has_header(size_t region, uint64_t at) const {
    const std::vector<Extent>& headers = regions.at(region).headers;
    return std::any_of(headers.begin(), headers.end(), [&](Extent header) {
      return header.contains({at, 1});
    });
  }

  const Tree tree{{"/file", {.content = letters(1, 3 * kMiB)}}};
  rig::Scratch scratch;
  std::string image = scratch.sparse_file("disk", 64 * kMiB);
  std::optional<FileDisk> disk;
  std::vector<layout::SurveyedRegion> regions;
};

TEST_F(Survey, WatchesTheStartOfABlankDisk) {
  EXPECT_EQ(describe(), Lines{"disk 0+64 (not understood)"});
  EXPECT_TRUE(has_header(0, 0) && has_header(0, 1024));
}

TEST_F(Survey, ReadsAGptWithEitherSizeOfSector) {
  for (const uint32_t sector : {512, 4096}) {
    image = scratch.sparse_file("disk" + std::to_string(sector), 64 * kMiB);
    make_partitions(image, "label: gpt\nstart=1MiB, size=8MiB\nstart=20MiB, size=4MiB\n", sector);
    put_ext4({{1 * kMiB, 8 * kMiB}});
    rig::write_range(image, 20 * kMiB, bytes_of({"LUKS\xba\xbe\0\1", 8}));
    EXPECT_EQ(describe(sector), (Lines{"disk 0+64, gpt", "partition 1 in disk 1+8, ext4, files",
                                       "partition 2 in disk 20+4, crypto_LUKS (not understood)"}));
    expect_the_file_in(1);
    EXPECT_TRUE(has_header(0, sector) && has_header(0, 64 * kMiB - 1) && has_header(1, 1 * kMiB + 1024));
  }
}

TEST_F(Survey, ReadsLogicalPartitionsWithEitherSizeOfSector) {
  for (const uint32_t sector : {512, 4096}) {
    image = scratch.sparse_file("disk" + std::to_string(sector), 64 * kMiB);
    make_partitions(image,
                    "label: dos\nstart=1MiB, size=4MiB\nstart=8MiB, size=50MiB, type=5\n"
                    "start=9MiB, size=4MiB\nstart=20MiB, size=4MiB\nstart=30MiB, size=8MiB\n",
                    sector);
    put_ext4({{30 * kMiB, 8 * kMiB}});
    EXPECT_EQ(describe(sector),
              (Lines{"disk 0+64, dos", "partition 1 in disk 1+4 (not understood)",
                     "partition 5 in disk 9+4 (not understood)", "partition 6 in disk 20+4 (not understood)",
                     "partition 7 in disk 30+8, ext4, files"}));
    expect_the_file_in(4);
    EXPECT_TRUE(has_header(0, 8 * kMiB) && has_header(0, 29 * kMiB));
  }
}

TEST_F(Survey, SaysWhyAFileSystemIsNotRead) {
  make_partitions(image, "label: dos\nstart=1MiB, size=8MiB\n");
  put_ext4({{1 * kMiB, 8 * kMiB}});
  std::filesystem::resize_file(image, 7 * kMiB);
  EXPECT_EQ(describe().at(1),
            "partition 1 in disk 1+6, ext4, files, it is larger than its region (not understood)");
}

TEST_F(Survey, ReadsALogicalVolumeOfSeveralSegmentsWhoseMetadataWraps) {
  const LvmGroup group{.member_bytes = {64 * kMiB},
                       .volumes = {{"root", {{0, 30, 2}, {0, 4, 1}, {0, 10, 5}}}, {"spare", {{0, 0, 4}}}}};
  make_physical_volume(image, {0, 64 * kMiB}, 0, group.text(), kLvmRingBytes - 512);
  const std::string verdict = run_disk_tool({"pvck", "--nolocking", "--dump", "metadata"}, {}, image);
  ASSERT_NE(verdict.find("vgname vg0 seqno 1"), std::string::npos) << verdict;
  ASSERT_EQ(verdict.find("CHECK"), std::string::npos) << verdict;
  put_ext4({{31 * kMiB, 2 * kMiB}, {5 * kMiB, 1 * kMiB}, {11 * kMiB, 5 * kMiB}});

  EXPECT_EQ(describe(), (Lines{"disk 0+64, LVM2_member, vg0", "vg0/root in disk 31+2 5+1 11+5, ext4, files",
                               "vg0/spare in disk 1+4 (not understood)"}));
  expect_the_file_in(1);
  EXPECT_EQ(regions[1].region.extent, (Extent{31 * kMiB, 8 * kMiB}));
  EXPECT_TRUE(has_header(0, 512) && has_header(0, 4096) && has_header(0, 4096 + 512) &&
              has_header(0, kMiB - 1));

  rig::write_range(image, 1 * kMiB - 100, bytes_of("?"));
  EXPECT_EQ(describe(), Lines{"disk 0+64, LVM2_member, its metadata is damaged (not understood)"});
}

TEST_F(Survey, JoinsPhysicalVolumesInTwoPartitionsByTheNewerMetadata) {
  make_partitions(image, "label: gpt\nstart=1MiB, size=16MiB\nstart=20MiB, size=16MiB\n");
  LvmGroup group{.member_bytes = {16 * kMiB, 16 * kMiB, 16 * kMiB}, .volumes = {{"root", {{0, 0, 2}}}}};
  make_physical_volume(image, {1 * kMiB, 16 * kMiB}, 0, group.text());
  group.sequence = 2;
  group.volumes["root"].push_back({1, 3, 6});
  group.volumes["wide"] = {{0, 5, 2}, {2, 0, 2}};
  make_physical_volume(image, {20 * kMiB, 16 * kMiB}, 1, group.text());
  put_ext4({{2 * kMiB, 2 * kMiB}, {24 * kMiB, 6 * kMiB}});

  EXPECT_EQ(describe(), (Lines{"disk 0+64, gpt", "partition 1 in disk 1+16, LVM2_member, vg0",
                               "partition 2 in disk 20+16, LVM2_member, vg0, vg0/wide needs another disk",
                               "vg0/root in partition 1 2+2 24+6, ext4, files"}));
  expect_the_file_in(3);
}

TEST_F(Survey, LeavesOutLogicalVolumesThatAreNotLinearOrDoNotFit) {
  const std::string text = LvmGroup{.member_bytes = {64 * kMiB}, .volumes = {{"root", {{0, 0, 4}}}}}.text();
  const auto with = [&](const std::string& old, const std::string& replacement) {
    make_physical_volume(image, {0, 64 * kMiB}, 0,
                         std::string(text).replace(text.find(old), old.size(), replacement));
    return describe();
  };
  const Lines not_linear{"disk 0+64, LVM2_member, vg0, vg0/root is not a linear volume"};
  EXPECT_EQ(with("\"striped\"", "\"thin\""), not_linear);
  EXPECT_EQ(with("\"pv0\", 0", "\"pv0\", 0, \"pv0\", 8"), not_linear);
  EXPECT_EQ(with("\"pv0\", 0", "\"pv0\", 60"),
            Lines{"disk 0+64, LVM2_member, vg0, vg0/root does not fit its physical volume"});
  EXPECT_EQ(with(", \"VISIBLE\"", ""), Lines{"disk 0+64, LVM2_member, vg0"});
}

}  // namespace
}  // namespace splaygate::test
