#pragma once

#include <functional>
#include <map>
#include <unordered_map>
#include <variant>
#include <vector>

#include "blockcache/prefetch/layout.h"
#include "tools/splaylayout/map/file_map.h"
#include "tools/splaylayout/map/habits.h"
#include "tools/splaylayout/map/sent_ranges.h"
#include "tools/splaylayout/map/tree_cursor.h"

namespace splaygate::layout {

// What a hint is worth, as the binary logarithm of the waiting that it should save over the time that it
// takes on the link. At 0 they are equal.
using Worth = double;

// Of `bytes` that save a round trip with this chance.
Worth worth_of(double chance, uint64_t bytes);

// What may be hinted to one reader, the best first. Its entries are unfolded into ranges only when their
// turn comes, and lose worth as the reader moves on.
class Frontier : Immovable {
 public:
  // For what the reader is about to wait for.
  static constexpr Worth kUrgent = 16;
  // Less is never sent. It is below 0 because the link would be idle.
  static constexpr Worth kLeast = -2;
  // How far to run ahead of a walk or a sequential read.
  static constexpr uint64_t kMaxLead = 12 * kMiB;

  struct Walk {
    NodeId start = kNoNode;
    NodeId scope = kNoNode;  // the reader has been seen to walk this directory
    uint64_t lead = 0;       // in bytes
    bool reads_data = false;
    bool is_ordered = false;
  };

  Frontier(FileMap& map, const Habits& habits) : map_(map), habits_(habits) {}

  void add_ranges(std::vector<Extent> ranges, Worth worth);
  // `part` counts the file's bytes that are on the disk.
  void add_part(NodeId file, Extent part, Worth worth);
  // Its entries and their inodes, and with less chance its files and all that is below it.
  void add_directory(NodeId directory, double chance);
  // Its files, the smallest first. `chance` is each one's.
  void add_files(NodeId directory, double chance);
  // Takes the place of the last walk.
  void set_walk(const Walk& walk);
  void end_walk();
  // Takes this much from the worth of all that it holds.
  void age(Worth amount) { age_ += amount; }
  // Lets directories be added again.
  void forget_directories() { added_.clear(); }

  // Fills in the ranges and has_more with what is worth `least` or more and is not in `sent`, and adds it
  // there.
  void take(Worth least, uint64_t max_bytes, const Deadline& deadline, Instant now, SentRanges& sent,
            blockcache::Layout::Hints& hints);

 private:
  struct RangesEntry {
    std::vector<Extent> ranges;  // the last first
  };
  struct DirectoryEntry {
    NodeId directory = kNoNode;
    Worth chance = 0;  // as a logarithm, with the age at which it was added
    size_t next = 0;
    bool is_begun = false;
  };
  struct InodesEntry {
    NodeId directory = kNoNode;
    size_t next = 0;
  };
  struct FilesEntry {
    NodeId directory = kNoNode;
    Worth chance = 0;
    size_t next = 0;
    std::vector<std::pair<float, NodeId>> files{};  // with their worth; sorted once all are there
    bool is_sorted = false;
  };
  struct WalkEntry {
    Walk walk;
    TreeCursor cursor;
    uint64_t passed = 0;
    bool has_left_scope = false;
  };
  using Entry = std::variant<RangesEntry, DirectoryEntry, InodesEntry, FilesEntry, WalkEntry>;
  // The best chances with which a directory and its files have been added.
  struct Added {
    Worth directory = -1e9;
    Worth files = -1e9;
  };

  void push(Worth key, Entry entry);
  void prune();
  bool raises(NodeId directory, Worth Added::*field, Worth chance);
  Worth metadata_key(Worth chance) const;
  void push_directory(NodeId directory, Worth chance);
  void push_files(NodeId directory, Worth chance);
  std::span<const NodeId> pickable(NodeId directory);
  void spread_below(NodeId directory, Worth chance);
  void put_part(NodeId file, Extent part, std::vector<Extent>& out) const;
  void put_metadata(NodeId file, std::vector<Extent>& out) const;
  // Each puts a little into `out` and may lower `key`. False once the entry is used up.
  bool unfold(RangesEntry& entry, Worth& key, std::vector<Extent>& out);
  bool unfold(DirectoryEntry& entry, Worth& key, std::vector<Extent>& out);
  bool unfold(InodesEntry& entry, Worth& key, std::vector<Extent>& out);
  bool unfold(FilesEntry& entry, Worth& key, std::vector<Extent>& out);
  bool unfold(WalkEntry& entry, Worth& key, std::vector<Extent>& out);

  FileMap& map_;
  const Habits& habits_;
  std::multimap<Worth, Entry, std::greater<>> entries_;  // by worth plus `age_`
  std::unordered_map<NodeId, Added> added_;
  Worth age_ = 0;
};

}  // namespace splaygate::layout
