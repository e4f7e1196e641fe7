#pragma once

// Disk images, made by each format's own tools, without root and without mounting. A failure throws.

#include <map>
#include <string>
#include <vector>

#include "base/extent.h"
#include "gateway/io/fd.h"
#include "tools/rig/process.h"
#include "tools/splaylayout/formats/disk.h"
#include "tools/splaylayout/formats/file_system.h"

namespace splaygate::test {

class FileDisk : public layout::Disk {
 public:
  explicit FileDisk(const std::string& path, uint32_t sector_bytes = 512);

  uint64_t bytes() const override { return bytes_; }
  uint32_t sector_bytes() const override { return sector_bytes_; }
  bool read(uint64_t offset, MutableBytes out) override;

 private:
  io::Fd file_;
  uint64_t bytes_;
  uint32_t sector_bytes_;
};

// Finds the tool even if PATH lacks the sbin folders, and returns its output.
std::string run_disk_tool(const rig::Words& command, const rig::Words& options, const std::string& image);

struct TreeEntry {
  layout::FileKind kind = layout::FileKind::kRegular;
  // A link's is its target. Pages of zeros become holes, except in XFS.
  std::string content{};
};
// By path, as in "/a/b", without blanks. Each folder but the root needs an entry.
using Tree = std::map<std::string, TreeEntry>;

// Letters that depend on `seed`.
std::string letters(uint64_t seed, size_t count);
// Files of many sizes, links, a file with many holes, and folders of 0, 3, 40 and `most_entries` files.
Tree sample_tree(size_t most_entries);

inline constexpr std::string_view kExtHashSeed = "6b1f0a52-3c1d-4e57-9a40-7d2f8c5e1b93";
inline constexpr uint64_t kMinXfsBytes = 300 * kMiB;

// Each formats the whole of the file `image`, which must exist. `options` go to mke2fs, mkfs.xfs or mkntfs.
void make_ext(const std::string& image, const Tree& tree, const rig::Words& options = {"-t", "ext4"});
void make_xfs(const std::string& image, const Tree& tree, const rig::Words& options = {});
void make_ntfs(const std::string& image, const Tree& tree, const rig::Words& options = {});

// `script` is in sfdisk's language, as in "label: gpt\nstart=2048, size=8192\n".
void make_partitions(const std::string& image, const std::string& script, uint32_t sector_bytes = 512);
// Spreads the file `source` over `extents` of `image`, which must still be zeros.
void copy_into(const std::string& image, const std::vector<Extent>& extents, const std::string& source);

// The volume group "vg0". Its extents are 1 MiB long, and start 1 MiB into each physical volume.
struct LvmGroup {
  struct Segment {
    int member = 0;  // which physical volume
    uint64_t first = 0;
    uint64_t count = 0;
  };

  std::string text() const;

  std::vector<uint64_t> member_bytes{};
  std::map<std::string, std::vector<Segment>> volumes{};
  uint64_t sequence = 1;
};
inline constexpr uint64_t kLvmRingBytes = 1 * kMiB - 4 * kKiB;
// Labels `place` as the physical volume `member`. The metadata starts `text_at` bytes into its ring.
void make_physical_volume(const std::string& image, Extent place, int member, const std::string& text,
                          uint64_t text_at = 512);

}  // namespace splaygate::test
