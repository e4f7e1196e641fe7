#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "tools/splaylayout/map/advisor.h"

namespace splaygate::layout::fake {

using blockcache::Layout;

inline constexpr uint64_t kBlock = 4 * kKiB;
inline constexpr uint64_t kDiskBytes = kTiB;
inline constexpr Extent kTable{0, kBlock};
inline constexpr Extent kPartition{kMiB, kDiskBytes - kMiB};
inline constexpr Extent kSuperblock{kMiB, kBlock};
inline constexpr Extent kMountRead{2 * kMiB, 2 * kBlock};
inline constexpr Extent kJournal{8 * kMiB, 8 * kMiB};
inline constexpr FileId kRoot = 1;

// Sixteen to a block, with gaps between the blocks.
constexpr Extent inode_block(FileId file) { return {kGiB + file / 16 * 2 * kBlock, kBlock}; }

using Blocks = std::set<uint64_t>;

inline Blocks blocks_of(const std::vector<Extent>& ranges) {
  Blocks blocks;
  for (const Extent range : ranges) {
    for (uint64_t at = range.offset; at < range.end(); at += kBlock) blocks.insert(at / kBlock);
  }
  return blocks;
}

// A disk with one partition, whose file system is a table in memory. No two files are neighbours.
struct Image : Disk {
  struct Inode {
    File file;
    std::vector<std::pair<std::string, FileId>> entries{};
  };

  Image() { create(FileKind::kDirectory, kBlock); }

  uint64_t bytes() const override { return kDiskBytes; }
  uint32_t sector_bytes() const override { return 512; }
  bool read(uint64_t, MutableBytes) override { return is_readable; }

  Extent allocate(uint64_t size) {
    next_free += size + kBlock;
    return {next_free - size, size};
  }
  FileId create(FileKind kind, uint64_t size) {
    const FileId id = next_id++;
    inodes[id].file = {.kind = kind, .bytes = size, .inode = inode_block(id)};
    if (size > 0) inodes[id].file.data = {allocate(size)};
    return id;
  }
  FileId add(FileId directory, const std::string& name, FileKind kind, uint64_t size) {
    const FileId id = create(kind, size);
    inodes[directory].entries.emplace_back(name, id);
    return id;
  }
  FileId add_directory(FileId directory, const std::string& name) {
    return add(directory, name, FileKind::kDirectory, kBlock);
  }
  FileId add_file(FileId directory, const std::string& name, uint64_t size = 2 * kBlock) {
    return add(directory, name, FileKind::kRegular, size);
  }
  Extent data(FileId file) const { return inodes.at(file).file.data.at(0); }

  std::map<FileId, Inode> inodes;
  FileId next_id = kRoot;
  uint64_t next_free = 4 * kGiB;
  bool is_readable = true;
  bool is_formatted = true;
  uint64_t reads = 0;  // of inodes and directories
  uint64_t surveys = 0;
  Instant now;
};

// Each read takes 10 microseconds of the image's clock. Like a real one, it keeps the inodes that it has
// read.
class ImageFileSystem : public FileSystem {
 public:
  explicit ImageFileSystem(Image& image, Disk& disk) : image_(image), disk_(disk) {}

  std::vector<Extent> mount_reads() override { return {kSuperblock, kMountRead}; }
  FileId root() const override { return kRoot; }
  std::optional<File> locate(FileId file) override {
    const Image::Inode* inode = read(file);
    if (inode == nullptr) return std::nullopt;
    return kept_.try_emplace(file, inode->file).first->second;
  }
  bool list(FileId directory, const Visit& visit) override {
    const Image::Inode* inode = read(directory);
    if (inode == nullptr) return false;
    for (const auto& [name, id] : inode->entries) {
      const auto found = image_.inodes.find(id);
      const bool tells_kind = found != image_.inodes.end() && id % 7 != 0;
      if (!visit(name, id, tells_kind ? found->second.file.kind : FileKind::kUnknown)) break;
    }
    return true;
  }
  void forget() override { kept_.clear(); }

 private:
  const Image::Inode* read(FileId file) {
    ++image_.reads;
    image_.now += std::chrono::microseconds(10);
    const auto found = image_.inodes.find(file);
    return disk_.read(0, {}) && found != image_.inodes.end() ? &found->second : nullptr;
  }

  Image& image_;
  Disk& disk_;
  std::map<FileId, File> kept_;
};

inline std::vector<SurveyedRegion> regions_with(std::unique_ptr<FileSystem> file_system) {
  std::vector<SurveyedRegion> regions;
  regions.push_back({{.name = "disk", .format = "gpt"}, {{0, kDiskBytes}}, {kTable}});
  regions.push_back({{.name = "partition 1", .parent = "disk"}, {kPartition}});
  if (file_system) {
    regions[1].region.format = "ext4";
    regions[1].headers = {kSuperblock};
    regions[1].file_system = std::move(file_system);
  }
  return regions;
}

// An advisor on an image, and one node that asks it.
struct Rig {
  explicit Rig(size_t map_bytes = Advisor::kMapBytes)
      : advisor(
            image,
            [this](Disk& disk) {
              ++image.surveys;
              return regions_with(image.is_formatted ? std::make_unique<ImageFileSystem>(image, disk)
                                                     : nullptr);
            },
            [this] { return image.now; }, map_bytes) {}

  void map_all() {
    advisor.hints({.reader = 99});
    while (advisor.work()) {
    }
  }
  // Asks once.
  Layout::Hints ask(std::vector<Layout::Touch> touches, uint64_t max_bytes = kMiB) {
    Layout::Hints hints = advisor.hints({reader, std::move(touches), max_bytes});
    held.merge(blocks_of(hints.ranges));
    return hints;
  }
  // Asks until there is no more.
  Layout::Hints miss(Extent range) {
    Layout::Hints all = ask({{range, true}});
    while (all.has_more) {
      const Layout::Hints more = ask({});
      all.ranges.insert(all.ranges.end(), more.ranges.begin(), more.ranges.end());
      all.has_more = more.has_more;
    }
    return all;
  }
  // Reads over a link with room for one answer of 256 KiB for each read.
  void read(Extent range) {
    const bool missed = !holds(range);
    misses += missed ? 1 : 0;
    held.merge(blocks_of({range}));
    if (used.insert(range.offset).second) ask({{range, missed}}, 256 * kKiB);
  }
  bool holds(Extent range) const {
    return std::ranges::all_of(blocks_of({range}), [&](uint64_t block) { return held.contains(block); });
  }

  Image image;
  Advisor advisor;
  uint64_t reader = 1;
  Blocks held;
  std::set<uint64_t> used;
  int misses = 0;
};

}  // namespace splaygate::layout::fake
