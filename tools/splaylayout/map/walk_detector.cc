#include "tools/splaylayout/map/walk_detector.h"

#include <algorithm>

namespace splaygate::layout {
namespace {

// What it takes to believe in a walk.
constexpr double kFilesInOrder = 4;
constexpr double kFilesOfWholeDirectories = 16;
constexpr double kMetadataTouches = 8;
constexpr double kMetadataTouchesAfterFiles = 64;
constexpr double kMaxEvidence = 256;

constexpr double kLeadPerFile = 256 * kKiB;
constexpr double kLeadPerMetadataTouch = 128 * kKiB;

// A file is in order if it comes within so many entries, and so many files of a kind that the reader reads.
constexpr int kMaxEntriesBetween = 128;
constexpr int kMaxFilesBetween = 3;

}  // namespace

void WalkDetector::note_touch(const blockcache::Layout::Touch& touch) {
  bytes_touched_ += touch.range.length;
  has_missed_ = has_missed_ || touch.missed;
}

void WalkDetector::note_file(NodeId file, double read, double count) {
  habits_.metadata_touches /= 4;
  files_in_order_ = continues_walk(file) ? std::min(files_in_order_ + 1, kMaxEvidence) : files_in_order_ / 2;
  // A walk ends each directory that it begins.
  if (read == count) {
    files_of_whole_directories_ = std::min(files_of_whole_directories_ + count, kMaxEvidence);
  } else if (read == 1) {
    files_of_whole_directories_ *= 0.75;
  }
  last_file_ = file;
}

// Whether `file` comes soon after the last one. If so, it learns what kinds of file were left out.
bool WalkDetector::continues_walk(NodeId file) {
  if (last_file_ == kNoNode) return false;
  TreeCursor cursor(last_file_, false);
  std::vector<uint16_t> skipped;
  for (int entries = 0, files = 0; entries < kMaxEntriesBetween && files < kMaxFilesBetween; ++entries) {
    const NodeId next = cursor.next(map_);
    if (next == kNoNode) break;
    if (next == file) {
      habits_.skipped_likenesses.insert(skipped.begin(), skipped.end());
      return true;
    }
    if (!map_[next].is_listed) cursor.skip_children();
    if (!map_[next].may_have_data()) continue;
    if (habits_.file_likenesses.contains(map_[next].likeness)) {
      ++files;
    } else {
      skipped.push_back(map_[next].likeness);
    }
  }
  return false;
}

// Its lead is 0 if the reader is not walking.
Frontier::Walk WalkDetector::walk_from(NodeId place) const {
  const auto lead = [](double bytes) { return std::min(static_cast<uint64_t>(bytes), Frontier::kMaxLead); };
  const bool is_ordered = files_in_order_ >= kFilesInOrder;
  const bool reads_data = is_ordered || files_of_whole_directories_ >= kFilesOfWholeDirectories;
  if (habits_.metadata_touches >= (reads_data ? kMetadataTouchesAfterFiles : kMetadataTouches)) {
    return {.start = place, .lead = lead(habits_.metadata_touches * kLeadPerMetadataTouch)};
  }
  if (!reads_data) return {.start = place};
  return {.start = last_file_,
          .lead = lead((is_ordered ? files_in_order_ : files_of_whole_directories_) * kLeadPerFile),
          .reads_data = true,
          .is_ordered = is_ordered};
}

NodeId WalkDetector::common_ancestor(NodeId a, NodeId b) const {
  const std::vector<NodeId> way = map_.way_up(a);
  while (b != kNoNode && std::ranges::find(way, b) == way.end()) b = map_[b].parent;
  return b;
}

// Now and then it starts the walk again from where the reader is, which passes quickly over what has been
// sent.
void WalkDetector::steer(NodeId place, Frontier& frontier) {
  Frontier::Walk walk = walk_from(place);
  const NodeId directory = map_[walk.start].is_directory() ? walk.start : map_[walk.start].parent;
  if (walk.lead == 0) {
    if (std::exchange(lead_, 0) != 0) frontier.end_walk();
    scope_ = directory;
    return;
  }
  const NodeId shared = common_ancestor(scope_, directory);
  walk.scope = scope_ = shared == kNoNode ? directory : shared;
  if (!has_missed_ && walk.lead < 2 * lead_ && bytes_touched_ < walk.lead / 16) return;
  frontier.set_walk(walk);
  lead_ = walk.lead;
  bytes_touched_ = 0;
  has_missed_ = false;
}

}  // namespace splaygate::layout
