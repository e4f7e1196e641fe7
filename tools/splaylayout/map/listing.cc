#include "tools/splaylayout/map/listing.h"

#include <algorithm>

#include "base/text.h"

namespace splaygate::layout {
namespace {

constexpr size_t kMaxPendingFiles = FileMap::kMaxEntries + FileMap::kMaxEntries / 8;
constexpr size_t kMaxEnteredDirectories = size_t{512} * 1024;

std::optional<FileId> find_entry(FileSystem& file_system, FileId directory, std::string_view wanted,
                                 bool ignores_case) {
  std::optional<FileId> found;
  const std::string folded = lower_case(wanted);
  file_system.list(directory, [&](std::string_view name, FileId file, FileKind) {
    if (name == wanted || (ignores_case && lower_case(name) == folded)) found = file;
    return name != wanted;
  });
  return found;
}

}  // namespace

bool PathListing::add(FileMap& map, TreeId tree, std::span<const std::string_view> names, bool ignores_case) {
  FileSystem& file_system = map.file_system(tree);
  std::vector<File> way;
  FileId id = file_system.root();
  for (const std::string_view name : names) {
    std::optional<File> directory = file_system.locate(id);
    if (!directory || directory->kind != FileKind::kDirectory) return false;
    const std::optional<FileId> entry = find_entry(file_system, id, name, ignores_case);
    if (!entry) return false;
    way.push_back(std::move(*directory));
    id = *entry;
  }
  for (const File& directory : way) add_ranges(directory);
  files_.push_back({id, tree});
  return true;
}

void PathListing::add_ranges(const File& file) {
  const auto add_range = [&](Extent range) {
    if (range.overlaps(disk_)) ranges_.push_back(range.intersect(disk_));
  };
  if (!inodes_.first_gap(file.inode).empty()) {
    inodes_.add(file.inode, {});
    add_range(file.inode);
  }
  std::ranges::for_each(file.index, add_range);
  std::ranges::for_each(file.data, add_range);
}

void PathListing::enter(FileSystem& file_system, Pending directory) {
  if (entered_.size() >= kMaxEnteredDirectories || directory.depth >= FileMap::kMaxDepth) {
    is_cut_ = true;
    return;
  }
  entered_.emplace(directory.tree, directory.file);
  const auto first = std::ssize(files_);
  file_system.list(directory.file, [&](std::string_view, FileId file, FileKind) {
    if (files_.size() >= kMaxPendingFiles) {
      is_cut_ = true;
      return false;
    }
    files_.push_back({file, directory.tree, static_cast<uint16_t>(directory.depth + 1)});
    return true;
  });
  // Inodes are quickest to read in the order of their numbers.
  std::sort(files_.begin() + first, files_.end(), [](Pending a, Pending b) { return a.file > b.file; });
}

blockcache::Layout::Listing PathListing::step(FileMap& map, const Deadline& deadline) {
  blockcache::Layout::Listing listing;
  while (!is_done() && listing.ranges.size() < blockcache::Layout::kMaxRanges) {
    if (!ranges_.empty()) {
      if (!listing.ranges.empty() && listing.ranges.back().end() == ranges_.front().offset) {
        listing.ranges.back().length += ranges_.front().length;
      } else {
        listing.ranges.push_back(ranges_.front());
      }
      ranges_.pop_front();
      continue;
    }
    const Pending next = files_.back();
    files_.pop_back();
    FileSystem& file_system = map.file_system(next.tree);
    const std::optional<File> file = file_system.locate(next.file);
    const bool is_directory = file && file->kind == FileKind::kDirectory;
    if (file && !(is_directory && entered_.contains({next.tree, next.file}))) {
      ++listing.files;
      add_ranges(*file);
      if (is_directory) enter(file_system, next);
    }
    if (deadline.has_passed()) break;
  }
  return listing;
}

}  // namespace splaygate::layout
