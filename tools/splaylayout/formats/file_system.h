#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string_view>
#include <vector>

#include "base/extent.h"
#include "base/immovable.h"

namespace splaygate::layout {

// An inode's or an MFT record's number.
using FileId = uint64_t;

enum class FileKind : uint8_t { kUnknown, kRegular, kDirectory, kLink, kOther };

// Where one file lies. Extents are whole sectors, in bytes from the start of the volume.
struct File {
  static constexpr size_t kMaxExtents = 4096;  // in each list; the rest is left out

  FileKind kind = FileKind::kUnknown;
  uint64_t bytes = 0;
  // What a guest reads to stat it: the block or cluster with its inode, as wide as the guest's driver reads
  // it.
  Extent inode{};
  // What it reads to find the data or the attributes: extent trees, indirect blocks, attribute blocks.
  std::vector<Extent> index{};
  // In the file's order, without holes and unwritten parts. A directory's are the blocks with its entries.
  std::vector<Extent> data{};
};

// Reads one file system's metadata. No call trusts the disk, throws or runs without bound: what is damaged is
// left out.
class FileSystem : Immovable {
 public:
  // Returns whether to go on. `kind` is kUnknown where the directory does not say.
  using Visit = std::function<bool(std::string_view name, FileId file, FileKind kind)>;

  virtual ~FileSystem() = default;

  // What a guest reads to mount it, in that order, the superblock first. A few MiB at most.
  virtual std::vector<Extent> mount_reads() = 0;
  virtual FileId root() const = 0;
  // Nothing if it is not in use, or damaged.
  virtual std::optional<File> locate(FileId file) = 0;
  // In the order of a guest's readdir where that is known, without "." and "..". False if it is damaged.
  virtual bool list(FileId directory, const Visit& visit) = 0;
  // The disk has changed, so nothing that was read from it may be used again.
  virtual void forget() = 0;
};

}  // namespace splaygate::layout
