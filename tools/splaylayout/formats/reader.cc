#include "tools/splaylayout/formats/reader.h"

#include <sys/stat.h>

#include <algorithm>

namespace splaygate::layout {
namespace {

class ReopeningFileSystem final : public FileSystem {
 public:
  ReopeningFileSystem(Disk& volume, std::vector<Extent> extents, FormatReader::Open open)
      : disk_(volume, std::move(extents)), open_(open) {}

  // Shared, because a visitor may call forget() in the middle of a listing.
  Result<std::shared_ptr<FormatReader>> reader() {
    if (reader_ == nullptr) {
      const RegionDisk::ReadLimit limit(disk_, kMaxReadBytes);
      auto opened = open_(disk_);
      if (!opened) return opened.failure();
      reader_ = std::move(*opened);
      root_ = reader_->root();
    }
    return reader_;
  }

  std::vector<Extent> mount_reads() override {
    const RegionDisk::ReadLimit limit(disk_, kMaxReadBytes);
    const auto current = reader();
    if (!current) return {};
    std::vector<Extent> reads;
    uint64_t room = kMaxMountBytes;
    for (const Extent range : (*current)->mount_reads()) {
      if (room == 0 || reads.size() == File::kMaxExtents) break;
      const auto repeats = [&](Extent earlier) { return earlier.contains(range); };
      if (range.empty() || std::any_of(reads.begin(), reads.end(), repeats)) continue;
      reads.push_back(range.first(room));
      room -= reads.back().length;
    }
    return reads;
  }

  FileId root() const override { return root_; }

  std::optional<File> locate(FileId file) override {
    const RegionDisk::ReadLimit limit(disk_, kMaxReadBytes);
    const auto current = reader();
    return current ? (*current)->locate(file) : std::nullopt;
  }

  bool list(FileId directory, const Visit& visit) override {
    const RegionDisk::ReadLimit limit(disk_, FormatReader::kMaxDirectoryBytes);
    const auto current = reader();
    return current && (*current)->list(directory, [&](std::string_view name, FileId file, FileKind kind) {
      return name.empty() || name == "." || name == ".." || visit(name, file, kind);
    });
  }

  void forget() override { reader_.reset(); }

 private:
  static constexpr uint64_t kMaxReadBytes = 32 * kMiB;
  static constexpr uint64_t kMaxMountBytes = 8 * kMiB;

  RegionDisk disk_;
  FormatReader::Open open_;
  std::shared_ptr<FormatReader> reader_;
  FileId root_ = 0;
};

}  // namespace

void FormatReader::append_file(FileId id, uint64_t max_data_bytes, std::vector<Extent>& out) {
  const std::optional<File> file = locate(id);
  if (!file) return;
  out.push_back(file->inode);
  out.insert(out.end(), file->index.begin(), file->index.end());
  for (const Extent extent : file->data) {
    if (max_data_bytes == 0) break;
    out.push_back(extent.first(max_data_bytes));
    max_data_bytes -= out.back().length;
  }
}

Result<std::unique_ptr<FileSystem>> open_file_system(Disk& volume, std::vector<Extent> extents,
                                                     FormatReader::Open open) {
  auto file_system = std::make_unique<ReopeningFileSystem>(volume, std::move(extents), open);
  if (const auto reader = file_system->reader(); !reader) return reader.failure();
  return std::unique_ptr<FileSystem>(std::move(file_system));
}

FileKind kind_of_mode(uint32_t mode) {
  switch (mode & S_IFMT) {
    case S_IFREG: return FileKind::kRegular;
    case S_IFDIR: return FileKind::kDirectory;
    case S_IFLNK: return FileKind::kLink;
    default: return FileKind::kOther;
  }
}

FileKind kind_of_entry(uint32_t type) {
  switch (type) {
    case 0: return FileKind::kUnknown;
    case 1: return FileKind::kRegular;
    case 2: return FileKind::kDirectory;
    case 7: return FileKind::kLink;
    default: return FileKind::kOther;
  }
}

}  // namespace splaygate::layout
