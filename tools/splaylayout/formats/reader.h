#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "base/result.h"
#include "tools/splaylayout/formats/file_system.h"
#include "tools/splaylayout/formats/region_disk.h"

namespace splaygate::layout {

// What each format supplies of a FileSystem. A reader may keep what it has read, because it is replaced when
// the disk changes. So it must be cheap to open.
class FormatReader : Immovable {
 public:
  using Open = Result<std::unique_ptr<FormatReader>> (*)(RegionDisk& disk);

  // The most that one listing reads: some five million entries.
  static constexpr uint64_t kMaxDirectoryBytes = 256 * kMiB;

  virtual ~FormatReader() = default;

  // It may name a range twice, and too much.
  virtual std::vector<Extent> mount_reads() = 0;
  virtual FileId root() const = 0;
  virtual std::optional<File> locate(FileId id) = 0;
  // It may name "." and "..".
  virtual bool list(FileId directory, const FileSystem::Visit& visit) = 0;

 protected:
  // Appends a file's metadata, and its data up to `max_data_bytes`.
  void append_file(FileId id, uint64_t max_data_bytes, std::vector<Extent>& out);
};

// The file system in `extents` of `volume`, with a limit on what each call reads.
Result<std::unique_ptr<FileSystem>> open_file_system(Disk& volume, std::vector<Extent> extents,
                                                     FormatReader::Open open);

FileKind kind_of_mode(uint32_t mode);
// From the type in a directory's entry, which ext and XFS number alike.
FileKind kind_of_entry(uint32_t type);

}  // namespace splaygate::layout
