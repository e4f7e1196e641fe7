#pragma once

#include <deque>
#include <span>
#include <string_view>
#include <vector>

#include "blockcache/prefetch/layout.h"
#include "tools/splaylayout/map/file_map.h"
#include "tools/splaylayout/map/sent_ranges.h"

namespace splaygate::layout {

// Lists where all that is under a path lies. It reads the file systems and not the map, which has no names
// and may be incomplete.
class PathListing {
 public:
  explicit PathListing(uint64_t disk_bytes) : disk_{0, disk_bytes} {}

  // Adds the path in one more file system. False if it is not there. It follows no symbolic link.
  bool add(FileMap& map, TreeId tree, std::span<const std::string_view> names, bool ignores_case);
  // The next ranges, without a cursor.
  blockcache::Layout::Listing step(FileMap& map, const Deadline& deadline);
  bool is_done() const { return files_.empty() && ranges_.empty(); }
  // Whether a tree was too large or too deep to list it all.
  bool is_cut() const { return is_cut_; }

 private:
  struct Pending {
    FileId file = 0;
    TreeId tree = 0;
    uint16_t depth = 0;
  };

  void add_ranges(const File& file);
  void enter(FileSystem& file_system, Pending directory);

  Extent disk_;
  std::deque<Pending> files_;  // a stack
  std::deque<Extent> ranges_;
  absl::btree_set<std::pair<TreeId, FileId>> entered_;
  SentRanges inodes_;
  bool is_cut_ = false;
};

}  // namespace splaygate::layout
