#include "tools/splaylayout/map/file_map.h"

#include <algorithm>
#include <limits>

#include "base/hash.h"

namespace splaygate::layout {
namespace {

constexpr size_t kBytesPerTableRow = 96;  // of a standard map, with its allocations
constexpr size_t kSweepFiles = size_t{256} * 1024;
constexpr size_t kMaxMissing = size_t{64} * 1024;
constexpr size_t kLargeDirectory = 4096;
constexpr size_t kTrimTurns = 2048;
constexpr size_t kMaxPreferred = 1024;
constexpr size_t kPreferredSteps = size_t{16} * 1024;

uint16_t likeness_of(std::string_view name, FileKind kind) {
  if (kind != FileKind::kDirectory) name.remove_prefix(std::min(name.rfind('.'), name.size()));
  return static_cast<uint16_t>(hash_text(name));
}

}  // namespace

// Every change to a node goes through here, which keeps its tree's counts.
template <class Edit>
void FileMap::edit(NodeId id, Edit change) {
  Node& node = nodes_[id];
  trees_[node.tree].unmapped -= node.is_mapped() ? 0 : 1;
  change(node);
  trees_[node.tree].unmapped += node.is_mapped() ? 0 : 1;
}

template <class Visit>
void FileMap::for_each_extent(NodeId id, Visit visit) const {
  if (nodes_[id].inode != PackedExtent()) visit(nodes_[id].inode, Role::kInode);
  for (const PackedExtent place : index(id)) visit(place, Role::kIndex);
  for (const PackedExtent place : data(id)) visit(place, Role::kData);
}

TreeId FileMap::add_tree(FileSystem& file_system) {
  auto slot = std::ranges::find(trees_, nullptr, &Tree::file_system);
  if (slot == trees_.end()) slot = trees_.emplace(slot);
  const auto tree = static_cast<TreeId>(slot - trees_.begin());
  *slot = {.file_system = &file_system, .changes_seen = changes_};
  slot->root = create(tree, kNoNode, file_system.root(), FileKind::kDirectory);
  return tree;
}

bool FileMap::replace_tree(TreeId tree, FileSystem& file_system) {
  const Node& top = nodes_[root(tree)];
  if (file_system.root() != top.file) return false;
  const std::optional<File> file = file_system.locate(top.file);
  if (!file || !file->inode.overlaps(top.inode.extent())) return false;
  trees_[tree].file_system = &file_system;
  return true;
}

void FileMap::remove_tree(TreeId tree) {
  remove(root(tree));
  trees_[tree] = {};
}

FileSystem& FileMap::file_system(TreeId tree) {
  Tree& state = trees_[tree];
  if (std::exchange(state.changes_seen, changes_) != changes_) state.file_system->forget();
  return *state.file_system;
}

std::span<const PackedExtent> FileMap::index(NodeId id) const {
  if (!nodes_[id].spills) return {};
  const Spill& spill = spills_.at(id);
  return std::span(spill.extents).first(spill.index_count);
}

std::span<const PackedExtent> FileMap::data(NodeId id) const {
  const Node& node = nodes_[id];
  if (!node.spills) return {&node.only_data, node.only_data == PackedExtent() ? 0U : 1U};
  const Spill& spill = spills_.at(id);
  return std::span(spill.extents).subspan(spill.index_count);
}

uint64_t FileMap::data_bytes(NodeId id) const {
  uint64_t bytes = 0;
  for (const PackedExtent place : data(id)) bytes += place.extent().length;
  return bytes;
}

size_t FileMap::memory() const {
  const size_t live = nodes_.size() - free_.size();
  const size_t extents =
      std::max(owners_.size(), 2 * live);  // with room for files that are yet to be located
  return live * (sizeof(Node) + 2) + extents * ExtentIndex::kBytesPerEntry +
         (directories_.size() + spills_.size()) * kBytesPerTableRow + list_bytes_;
}

NodeId FileMap::create(TreeId tree, NodeId parent, FileId file, FileKind kind) {
  if (free_.empty()) {
    free_.push_back(static_cast<NodeId>(nodes_.size()));
    nodes_.emplace_back();
  }
  const NodeId id = free_.back();
  free_.pop_back();
  edit(id, [&](Node& node) {
    node.file = file;
    node.parent = parent;
    node.tree = tree;
    node.kind = kind;
    node.is_live = true;
  });
  enqueue(id);
  return id;
}

void FileMap::remove(NodeId id) {
  release_directory(id);
  set_extents(id, {});
  edit(id, [](Node& node) {
    const bool is_queued = node.is_queued;  // its place in a queue passes to the number's next file
    node = {};
    node.is_queued = is_queued;
  });
  free_.push_back(id);
}

void FileMap::set_children(Directory& directory, std::vector<NodeId> children) {
  children.shrink_to_fit();
  list_bytes_ += children.size() * sizeof(NodeId);
  list_bytes_ -= directory.children.size() * sizeof(NodeId);
  directory.children = std::move(children);
}

void FileMap::remove_children(Directory& directory) {
  for (const NodeId child : directory.children) remove(child);
  set_children(directory, {});
  edit(directory.node, [](Node& node) { node.is_listed = false; });
}

FileMap::Directory* FileMap::directory_of(NodeId id) {
  if (!nodes_[id].is_directory()) return nullptr;
  const auto found = directories_.find({nodes_[id].tree, nodes_[id].file});
  return found != directories_.end() && found->second.node == id ? &found->second : nullptr;
}

// False if the directory has another node: it is in a cycle, or has moved and not yet left its old place.
bool FileMap::claim_directory(NodeId id) {
  return directories_.try_emplace({nodes_[id].tree, nodes_[id].file}, Directory{id}).first->second.node == id;
}

void FileMap::release_directory(NodeId id) {
  Directory* directory = directory_of(id);
  if (directory == nullptr) return;
  remove_children(*directory);
  directories_.erase({nodes_[id].tree, nodes_[id].file});
}

void FileMap::pack(const std::vector<Extent>& extents, std::vector<PackedExtent>& out) const {
  const size_t limit = out.size() + 2 * File::kMaxExtents;
  for (const Extent extent : extents) {
    const Extent inside = extent.intersect(disk_);
    if (inside.empty()) continue;
    Extent rest = Extent::between(round_down(inside.offset, PackedExtent::kUnit),
                                  round_up(inside.end(), PackedExtent::kUnit));
    for (; !rest.empty() && out.size() < limit; rest = rest.from(rest.offset + PackedExtent::kMaxLength)) {
      out.emplace_back(rest.first(PackedExtent::kMaxLength));
    }
  }
}

void FileMap::set_extents(NodeId id, const File& file) {
  Node& node = nodes_[id];
  std::vector<PackedExtent> inode;
  pack({file.inode.first(kMiB)}, inode);
  Spill spill;
  pack(file.index, spill.extents);
  spill.index_count = spill.extents.size();
  pack(file.data, spill.extents);
  const PackedExtent new_inode = inode.empty() ? PackedExtent() : inode[0];
  if (node.spills && node.inode == new_inode && spills_.at(id) == spill) return;

  for_each_extent(id, [&](PackedExtent place, Role role) { owners_.erase(place, id, role); });
  if (node.spills) list_bytes_ -= spills_.extract(id).mapped().extents.size() * sizeof(PackedExtent);
  trees_[node.tree].files -= node.inode == PackedExtent() ? 0 : 1;

  if (memory() > max_memory_ && spill.extents.size() > 1) {
    spill = {};
    trees_[node.tree].is_cut = true;
  }
  node.inode = new_inode;
  node.spills = spill.index_count > 0 || spill.extents.size() > 1;
  node.only_data = node.spills || spill.extents.empty() ? PackedExtent() : spill.extents[0];
  if (node.spills) {
    spill.extents.shrink_to_fit();
    list_bytes_ += spill.extents.size() * sizeof(PackedExtent);
    spills_.emplace(id, std::move(spill));
  }
  trees_[node.tree].files += node.inode == PackedExtent() ? 0 : 1;
  for_each_extent(id, [&](PackedExtent place, Role role) { owners_.insert(place, id, role); });
}

bool FileMap::locate(NodeId id) {
  const Node& node = nodes_[id];
  if (node.is_live && !node.is_located) {
    File file = file_system(node.tree).locate(node.file).value_or(File{});
    if (file.kind == FileKind::kDirectory && !claim_directory(id)) file = {};
    if (file.kind != FileKind::kDirectory) release_directory(id);
    if (file.kind == FileKind::kUnknown && missing_.size() < kMaxMissing) missing_.push_back(id);
    set_extents(id, file);
    edit(id, [&](Node& edited) {
      edited.kind = file.kind;
      edited.is_located = true;
    });
  }
  return node.kind != FileKind::kUnknown;
}

std::span<const NodeId> FileMap::children(NodeId id) {
  Directory* directory = locate(id) ? directory_of(id) : nullptr;
  if (directory == nullptr) return {};
  // Guesses must leave room for the directory that a reader is in.
  const bool has_room =
      nodes_[id].is_used || !directory->children.empty() || memory() < max_memory_ / 16 * 15;
  if (nodes_[id].is_listed || !has_room) return directory->children;
  if (directory->children.size() < kLargeDirectory) {
    list(id, *directory);
  } else if (relisting_.is_ready()) {
    relisting_.run([&] { list(id, *directory); });
  } else if (!std::exchange(directory->is_put_off, true)) {
    put_off_.push_back(id);
  }
  return directory->children;
}

// Keeps the nodes of the entries that are still there, and so all that is known below them.
void FileMap::list(NodeId id, Directory& directory) {
  const TreeId tree = nodes_[id].tree;
  const auto file_of = [&](NodeId child) { return nodes_[child].file; };
  std::vector<NodeId> old = directory.children;
  std::ranges::sort(old, {}, file_of);
  std::vector<uint32_t> kept(old.size());  // at the first of a file's names: how many of them
  std::vector<NodeId> children;
  const size_t limit = way_up(id).size() <= kMaxDepth ? kMaxEntries : 0;
  directory.is_short = false;

  file_system(tree).list(nodes_[id].file, [&](std::string_view name, FileId file, FileKind kind) {
    const auto first = static_cast<size_t>(std::ranges::lower_bound(old, file, {}, file_of) - old.begin());
    const size_t match = first < old.size() ? first + kept[first] : first;
    const bool is_old = match < old.size() && file_of(old[match]) == file;
    if (children.size() >= limit || (!is_old && memory() > max_memory_)) {
      trees_[tree].is_cut = true;
      directory.is_short = children.size() < limit;
      return false;
    }
    const NodeId child = is_old ? old[match] : create(tree, id, file, kind);
    if (is_old) ++kept[first];
    nodes_[child].position = static_cast<uint32_t>(children.size());
    nodes_[child].likeness = likeness_of(name, nodes_[child].kind);
    children.push_back(child);
    return true;
  });

  for (const NodeId child : old) {
    const uint32_t position = nodes_[child].position;
    if (position >= children.size() || children[position] != child) remove(child);
  }
  set_children(directory, std::move(children));
  edit(id, [](Node& node) { node.is_listed = true; });
}

std::vector<NodeId> FileMap::way_up(NodeId id) const {
  std::vector<NodeId> way;
  for (; id != kNoNode; id = nodes_[id].parent) way.push_back(id);
  return way;
}

void FileMap::note_change(Extent range) {
  ++changes_;
  owners_.for_each_overlapping(range, std::numeric_limits<size_t>::max(), [&](ExtentIndex::Entry entry) {
    if (entry.role() == Role::kData && !nodes_[entry.node()].is_directory()) return;
    edit(entry.node(), [&](Node& node) {
      node.is_located = false;
      node.is_listed = false;  // small directories lie in their inodes
      if (!node.is_queued) changed_.push_back(entry.node());
      node.is_queued = true;
    });
  });
}

void FileMap::catch_up() {
  changes_caught_up_ = changes_;
  for (const NodeId id : std::exchange(changed_, {})) {
    nodes_[id].is_queued = false;
    enqueue(id);
  }
  for (const NodeId id : std::exchange(put_off_, {})) {
    if (Directory* directory = directory_of(id)) directory->is_put_off = false;
    enqueue(id);
  }
}

void FileMap::enqueue(NodeId id) {
  Node& node = nodes_[id];
  if (node.is_queued) return;
  node.is_queued = true;
  if (node.is_directory()) {
    queued_directories_.push_back(id);
  } else {
    queued_files_.emplace(node.file, id);
  }
}

void FileMap::prefer(NodeId directory) {
  for (NodeId id = directory; id != kNoNode; id = nodes_[id].parent) nodes_[id].is_used = true;
  if (!nodes_[directory].is_live || is_mapped(nodes_[directory].tree)) return;
  if (const Directory* known = directory_of(directory); known != nullptr && known->is_short) {
    edit(directory, [](Node& node) { node.is_listed = false; });
  }
  preferred_steps_ = kPreferredSteps;
  if (!preferred_.empty() && preferred_.front().directory == directory) return;
  preferred_.push_front({directory});
  if (preferred_.size() > kMaxPreferred) preferred_.pop_back();
}

bool FileMap::step_preferred() {
  if (preferred_steps_ == 0) preferred_.clear();
  if (preferred_.empty()) return false;
  --preferred_steps_;
  const std::span<const NodeId> entries = children(preferred_.front().directory);
  const uint32_t position = preferred_.front().next++;
  if (position >= entries.size()) {
    preferred_.pop_front();
  } else if (const NodeId child = entries[position]; locate(child) && nodes_[child].is_directory() &&
                                                     preferred_.size() < kMaxPreferred &&
                                                     has_spare_memory()) {
    preferred_.push_back({child});
  }
  return true;
}

bool FileMap::retry_missing() {
  if (missing_.empty() || changes_retried_ == changes_caught_up_) return false;
  changes_retried_ = changes_caught_up_;
  for (const NodeId id : std::exchange(missing_, {})) {
    if (nodes_[id].kind != FileKind::kUnknown) continue;
    edit(id, [](Node& node) { node.is_located = false; });
    enqueue(id);
  }
  return true;
}

bool FileMap::step() {
  if (step_preferred()) return true;
  is_sweeping_ = !queued_files_.empty() && (is_sweeping_ || queued_files_.size() >= kSweepFiles);
  NodeId id = kNoNode;
  if (!queued_directories_.empty() && !is_sweeping_) {
    id = queued_directories_.front();
    queued_directories_.pop_front();
  } else if (!queued_files_.empty()) {
    id = queued_files_.top().second;
    queued_files_.pop();
  } else {
    return retry_missing();
  }
  nodes_[id].is_queued = false;
  const Directory* directory = locate(id) ? directory_of(id) : nullptr;
  if (directory != nullptr && (!directory->children.empty() || has_spare_memory())) children(id);
  return true;
}

void FileMap::trim() {
  const auto is_open = [&](NodeId child) { return nodes_[child].is_listed; };
  for (size_t turn = 0; turn < std::min(kTrimTurns, directories_.size()) && memory() > max_memory_ / 8 * 7;
       ++turn) {
    auto at = directories_.upper_bound(trim_hand_);
    if (at == directories_.end()) at = directories_.begin();
    trim_hand_ = at->first;
    Node& node = nodes_[at->second.node];
    if (!node.is_used && std::ranges::none_of(at->second.children, is_open)) remove_children(at->second);
    node.is_used = false;
  }
}

}  // namespace splaygate::layout
