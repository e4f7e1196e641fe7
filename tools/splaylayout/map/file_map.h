#pragma once

#include <deque>
#include <map>
#include <queue>
#include <span>
#include <unordered_map>
#include <vector>

#include "base/immovable.h"
#include "tools/splaylayout/formats/file_system.h"
#include "tools/splaylayout/map/clock.h"
#include "tools/splaylayout/map/extent_index.h"

namespace splaygate::layout {

// One of the file systems in a FileMap.
using TreeId = uint16_t;

// The directory trees of a disk's file systems, and where their files lie. It reads what it is asked about,
// and the rest in step(). It is always a tree: a file has a node for each of its names, and a directory has
// only one. Any NodeId that it ever gave out is safe to use, but may by now mean another file, or none.
class FileMap : Immovable {
 public:
  static constexpr size_t kMaxDepth = 256;
  static constexpr size_t kMaxEntries = size_t{1} << 20;  // of one directory

  struct Node {
    FileId file = 0;
    PackedExtent inode;
    PackedExtent only_data;  // unless it has `spills`
    NodeId parent = kNoNode;
    uint32_t position = 0;  // among its parent's children
    TreeId tree = 0;
    uint16_t likeness = 0;  // a hash of a directory's name, or of the end of a file's
    FileKind kind = FileKind::kUnknown;
    bool is_live : 1 = false;
    bool is_located : 1 = false;  // or found missing; and unchanged since
    bool is_listed : 1 = false;   // and unchanged since
    bool is_queued : 1 = false;
    bool is_used : 1 = false;  // since trim() last came by
    bool spills : 1 = false;

    bool is_directory() const { return kind == FileKind::kDirectory; }
    bool may_have_data() const {
      return kind == FileKind::kRegular && (!is_located || spills || only_data != PackedExtent());
    }
    bool is_mapped() const { return !is_live || (is_located && (is_listed || !is_directory())); }
  };

  FileMap(uint64_t disk_bytes, size_t max_memory, const Clock& clock)
      : disk_{0, std::min(disk_bytes, PackedExtent::kMaxEnd)}, max_memory_(max_memory), relisting_(clock) {}

  // The file system must last until it is replaced or removed.
  TreeId add_tree(FileSystem& file_system);
  // Keeps the tree for a new reader of the same file system. False, with nothing changed, if it is another.
  [[nodiscard]] bool replace_tree(TreeId tree, FileSystem& file_system);
  void remove_tree(TreeId tree);
  // It has forgotten whatever has changed.
  FileSystem& file_system(TreeId tree);
  NodeId root(TreeId tree) const { return trees_[tree].root; }
  uint64_t files(TreeId tree) const { return trees_[tree].files; }
  bool is_mapped(TreeId tree) const { return trees_[tree].unmapped == 0 && !trees_[tree].is_cut; }

  // These tell what is known, without reading.
  const Node& operator[](NodeId id) const { return nodes_[id]; }
  std::span<const PackedExtent> index(NodeId id) const;
  std::span<const PackedExtent> data(NodeId id) const;
  uint64_t data_bytes(NodeId id) const;
  // It, its parent, and so on to the root. Empty for kNoNode.
  std::vector<NodeId> way_up(NodeId id) const;
  Extent disk() const { return disk_; }
  const ExtentIndex& owners() const { return owners_; }

  // Reads its inode if need be. False if there is no such file.
  bool locate(NodeId id);
  // In the order of readdir; read if need be. The span lasts until the directory or one above it is read
  // again.
  std::span<const NodeId> children(NodeId id);

  // Marks what lies there as changed. step() leaves it alone until catch_up(), so writes alone cause no
  // reads.
  void note_change(Extent range);
  void catch_up();
  // A reader is in this directory: it is mapped before the rest, with what is below it, and dropped last.
  void prefer(NodeId directory);
  // Reads about one inode or directory. False if there is nothing to do.
  bool step();
  // If memory is short, drops the files of some directories that no reader is in.
  void trim();

 private:
  struct Tree {
    FileSystem* file_system = nullptr;
    NodeId root = kNoNode;
    uint64_t changes_seen = 0;
    uint64_t files = 0;
    uint64_t unmapped = 0;
    bool is_cut = false;  // a limit has kept files out
  };
  struct Directory {
    NodeId node = kNoNode;
    std::vector<NodeId> children{};
    bool is_put_off = false;
    bool is_short = false;  // memory ran out while it was read
  };
  struct Spill {
    std::vector<PackedExtent> extents{};  // the index, then the data
    size_t index_count = 0;
    friend bool operator==(const Spill&, const Spill&) = default;
  };
  struct Preferred {
    NodeId directory = kNoNode;
    uint32_t next = 0;
  };
  using DirectoryKey = std::pair<TreeId, FileId>;
  using QueuedFile = std::pair<FileId, NodeId>;

  size_t memory() const;
  // The last of it is for the directories that readers enter.
  bool has_spare_memory() const { return memory() < max_memory_ / 16 * 13; }
  template <class Edit>
  void edit(NodeId id, Edit change);
  NodeId create(TreeId tree, NodeId parent, FileId file, FileKind kind);
  void remove(NodeId id);
  void set_children(Directory& directory, std::vector<NodeId> children);
  void remove_children(Directory& directory);
  Directory* directory_of(NodeId id);
  bool claim_directory(NodeId id);
  void release_directory(NodeId id);
  void pack(const std::vector<Extent>& extents, std::vector<PackedExtent>& out) const;
  template <class Visit>
  void for_each_extent(NodeId id, Visit visit) const;
  void set_extents(NodeId id, const File& file);
  void list(NodeId id, Directory& directory);
  void enqueue(NodeId id);
  bool step_preferred();
  bool retry_missing();

  const Extent disk_;
  const size_t max_memory_;
  std::vector<Tree> trees_;
  std::deque<Node> nodes_;
  std::vector<NodeId> free_;
  std::map<DirectoryKey, Directory> directories_;
  std::unordered_map<NodeId, Spill> spills_;
  size_t list_bytes_ = 0;  // of the vectors in those two
  ExtentIndex owners_;

  std::deque<Preferred> preferred_;
  size_t preferred_steps_ = 0;  // left before the rest has its turn
  std::deque<NodeId> queued_directories_;
  // Lowest number first, which reads each block of inodes once however scattered the files are.
  std::priority_queue<QueuedFile, std::deque<QueuedFile>, std::greater<>> queued_files_;
  bool is_sweeping_ = false;
  std::vector<NodeId> changed_;
  std::vector<NodeId> put_off_;  // large directories that changed too soon after one was read
  // Named by a directory, but not found. A guest writes entries and inodes in any order.
  std::vector<NodeId> missing_;
  uint64_t changes_ = 0;
  uint64_t changes_caught_up_ = 0;
  uint64_t changes_retried_ = 0;
  Throttle relisting_;
  DirectoryKey trim_hand_{};
};

}  // namespace splaygate::layout
