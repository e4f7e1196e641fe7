#include "tools/splaylayout/map/reader.h"

#include <algorithm>
#include <cmath>

namespace splaygate::layout {
namespace {

using namespace std::chrono_literals;

// A hint has arrived by then, even over a slow link.
constexpr auto kTimeInFlight = 5s;
// After such a pause, the next touch is another job's.
constexpr auto kPauseBetweenJobs = 30s;
constexpr size_t kMaxVisited = size_t{8} * 1024;
constexpr size_t kMaxLikenesses = 256;
constexpr size_t kMaxStreams = 32;
constexpr size_t kMaxOwners = 1024;
constexpr size_t kMaxFilesPerTouch = 8;
constexpr ptrdiff_t kMaxCountedFiles = 4096;

// The fuller the credit, the less a hint need be worth.
constexpr double kCreditPerByteRead = 3;
constexpr double kCreditPerSecond = 256 * kKiB;
constexpr Worth kLeastWithoutCredit = 2;

// What the frontier's entries lose.
constexpr Worth kAgePerSecond = 0.25;
constexpr Worth kAgePerMiss = 0.1;
constexpr Worth kAgePerFile = 0.02;

constexpr uint64_t kWholeFileBytes = kMiB;      // any read brings all of such a file
constexpr uint64_t kCheapFileBytes = 4 * kMiB;  // worth a guess, however it is read
constexpr uint64_t kProgramBytes = 64 * kMiB;   // a larger file is no program or library
// A guest widens page faults, and not a database's reads.
constexpr uint64_t kLeastFaultBytes = 32 * kKiB;
constexpr uint64_t kUsualFaultBytes = 128 * kKiB;
constexpr uint64_t kFaultReach = 512 * kKiB;
constexpr uint64_t kTailBytes = 96 * kKiB;
constexpr size_t kMaxIndexBlocks = 64;
constexpr int kLevelsUp = 4;

// Where `range` lies among the file's bytes that are on the disk.
Extent part_of(const FileMap& map, NodeId file, Extent range) {
  uint64_t position = 0;
  for (const PackedExtent place : map.data(file)) {
    const Extent extent = place.extent();
    const Extent shared = extent.intersect(range);
    if (!shared.empty()) return {position + shared.offset - extent.offset, shared.length};
    position += extent.length;
  }
  return {};
}

// The chance that one more of `count` things is used, once `used` of them have been.
double chance_of_another(double used, double count) { return used / (used + 2 * std::sqrt(count)); }

}  // namespace

Reader::Reader(FileMap& map, Instant now)
    : map_(map), frontier_(map, habits_), walk_(map, habits_), now_(now) {}

void Reader::begin(Instant now) {
  const Instant::duration pause = now - std::exchange(now_, now);
  const double seconds = std::chrono::duration<double>(pause).count();
  credit_ = std::min(kFullCredit, credit_ + seconds * kCreditPerSecond);
  frontier_.age(std::min(seconds * kAgePerSecond, 2 * Frontier::kUrgent));
  if (pause < kPauseBetweenJobs) return;
  forget_visits();
  habits_ = {.overrun = habits_.overrun};
  walk_.reset();
}

void Reader::forget_visits() {
  habits_.visited.clear();
  files_read_.clear();
  streams_.clear();
  frontier_.forget_directories();
}

void Reader::note(const Touch& touch) {
  // The node has lost this, and so probably more. The home leaves out what it has kept.
  if (touch.missed && sent_.was_sent_before(touch.range, now_ - kTimeInFlight)) {
    sent_.forget_before(now_ - kTimeInFlight);
    forget_visits();
  }
  sent_.add(touch.range, now_);
  credit_ = std::min(kFullCredit, credit_ + kCreditPerByteRead * static_cast<double>(touch.range.length));
  if (touch.missed) frontier_.age(kAgePerMiss);
}

Reader::Finding Reader::follow(const Touch& touch) {
  std::vector<NodeId> inodes;
  std::vector<NodeId> files;
  map_.owners().for_each_overlapping(touch.range, kMaxOwners, [&](ExtentIndex::Entry entry) {
    std::vector<NodeId>& nodes = entry.role() == Role::kData ? files : inodes;
    if (nodes.empty() || nodes.back() != entry.node()) nodes.push_back(entry.node());
  });
  // A guest's read-ahead runs on into whatever lies next, which says nothing unless it is of the same
  // directory.
  if (!files.empty()) {
    std::erase_if(files,
                  [&, parent = map_[files[0]].parent](NodeId file) { return map_[file].parent != parent; });
  }
  files.resize(std::min(files.size(), kMaxFilesPerTouch));

  Finding finding = inodes.empty() ? Finding::kUnmapped : Finding::kFollowed;
  if (files.empty() && !inodes.empty()) follow_inodes(inodes, touch);
  for (const NodeId file : files) {
    // The map may be behind, and the range another file's by now.
    if (!map_.locate(file) || part_of(map_, file, touch.range).empty()) continue;
    for (const PackedExtent place : map_.data(file)) {
      if (place.extent().contains(touch.range.first(1))) habits_.overrun.note(place.extent(), touch.range);
    }
    if (map_[file].is_directory()) {
      follow_directory(file, touch);
      finding = Finding::kFollowed;
    } else {
      finding = follow_data(file, touch);
    }
  }
  if (finding == Finding::kFollowed) walk_.note_touch(touch);
  return finding;
}

// Whether it is the first visit.
bool Reader::visit(NodeId node) {
  if (habits_.visited.size() >= kMaxVisited) {
    habits_.visited.clear();
    files_read_.clear();
  }
  place_ = node;
  const bool is_first = habits_.visited.insert(node).second;
  for (NodeId above = map_[node].parent; above != kNoNode && habits_.visited.insert(above).second;) {
    above = map_[above].parent;
  }
  return is_first;
}

// Of the files whose inodes share a block, the one that the fewest steps lead to from where the reader is.
NodeId Reader::nearest(const std::vector<NodeId>& nodes) const {
  const std::vector<NodeId> way_up = map_.way_up(place_);
  const auto distance = [&](NodeId node) {
    ptrdiff_t steps = map_[node].is_directory() ? 0 : 1;
    if (habits_.visited.contains(node)) steps += 8;
    for (int level = 0; level < 8; ++level, steps += 4) {
      node = map_[node].parent;
      const auto shared = std::ranges::find(way_up, node);
      if (shared != way_up.end() || node == kNoNode) return steps + (shared - way_up.begin());
    }
    return steps + std::ssize(way_up);
  };
  std::pair<ptrdiff_t, NodeId> best{distance(nodes[0]), nodes[0]};
  for (const NodeId node : nodes) best = std::min(best, {distance(node), node});
  return best.second;
}

void Reader::follow_inodes(const std::vector<NodeId>& nodes, const Touch& touch) {
  const NodeId node = nearest(nodes);
  const NodeId parent = map_[node].parent;
  // The more inodes a guest reads at once, the less that says.
  const double sureness = std::min(1.0, 16 / static_cast<double>(nodes.size()));
  habits_.metadata_touches += 0.5 * sureness;
  if (map_[node].is_directory()) frontier_.add_directory(node, 0.5 * sureness);
  if (touch.missed && map_[node].kind == FileKind::kRegular) {
    frontier_.add_part(node, {0, kUsualFaultBytes},
                       worth_of(sureness / 4, std::min(map_.data_bytes(node), kUsualFaultBytes)));
  }
  if (parent == kNoNode) return;
  spread_from(parent, (touch.missed ? 1 : 0.5) * sureness);
  if (sureness >= 0.25) place_ = node;
}

void Reader::follow_directory(NodeId directory, const Touch& touch) {
  visit(directory);
  habits_.metadata_touches += 1;
  spread_from(directory, 1);
  // Only the start of a large directory comes with it.
  if (habits_.metadata_touches > 4) {
    frontier_.add_part(directory, {part_of(map_, directory, touch.range).end(), kMiB}, 2);
  }
}

void Reader::spread_from(NodeId directory, double chance) {
  map_.prefer(directory);
  for (int level = 0; level < kLevelsUp && directory != kNoNode; ++level) {
    frontier_.add_directory(directory, chance);
    directory = map_[directory].parent;
    chance *= 0.5;
  }
}

Reader::Stream& Reader::stream_of(NodeId file) {
  Stream stream{file};
  if (const auto found = std::ranges::find(streams_, file, &Stream::file); found != streams_.end()) {
    stream = *found;
    streams_.erase(found);
  }
  if (streams_.size() >= kMaxStreams) streams_.pop_back();
  return streams_.emplace_front(stream);
}

Reader::Finding Reader::follow_data(NodeId file, const Touch& touch) {
  const Extent part = part_of(map_, file, touch.range);
  const uint64_t bytes = map_.data_bytes(file);
  // Programs, libraries and archives keep near their end what is needed next.
  if (part.offset == 0 && bytes > kUsualFaultBytes / 2 && bytes <= kProgramBytes) {
    frontier_.add_part(file, {part.end(), kLeastFaultBytes}, Frontier::kUrgent);
    frontier_.add_part(file, {bytes - std::min(bytes, kTailBytes), kTailBytes}, Frontier::kUrgent - 0.5);
  }
  if (bytes <= kWholeFileBytes) {
    frontier_.add_part(file, Extent::between(part.end(), bytes), Frontier::kUrgent - 1);
    frontier_.add_part(file, {0, part.offset}, Frontier::kUrgent - 2);
  } else if (!follow_large_file(file, part, bytes)) {
    return Finding::kOpaque;
  }
  if (visit(file)) follow_new_file(file);
  return Finding::kFollowed;
}

// False if the read looks like a database's or a virtual machine's.
bool Reader::follow_large_file(NodeId file, Extent part, uint64_t bytes) {
  Stream& stream = stream_of(file);
  const bool is_sequential = part.offset >= stream.next && part.offset - stream.next <= stream.run / 4;
  stream.run = (is_sequential ? stream.run : 0) + part.length;
  stream.next = part.end();
  const bool may_be_fault = bytes <= kProgramBytes && part.length >= kLeastFaultBytes;
  if (!is_sequential && !may_be_fault && bytes > kCheapFileBytes) return false;

  std::vector<Extent> index;
  for (const PackedExtent place : map_.index(file)) {
    if (index.size() < kMaxIndexBlocks) index.push_back(place.extent().first(64 * kKiB));
  }
  frontier_.add_ranges(std::move(index), Frontier::kUrgent);
  if (is_sequential) {
    const Worth worth = stream.run > 2 * kUsualFaultBytes ? Frontier::kUrgent : 4;
    frontier_.add_part(file, {part.end(), std::min(8 * stream.run, Frontier::kMaxLead)}, worth);
  }
  if (bytes <= kProgramBytes && (!is_sequential || part.offset == 0)) {
    const double chance = chance_of_another(++stream.jumps, static_cast<double>(bytes) / kUsualFaultBytes);
    const Worth worth = worth_of(chance, kUsualFaultBytes);
    const uint64_t from = part.offset - std::min(part.offset, kFaultReach);
    frontier_.add_part(file, Extent::between(from, part.end() + kFaultReach), worth + 1);
    if (!is_sequential || bytes <= kCheapFileBytes) frontier_.add_part(file, {0, bytes}, worth);
  }
  return true;
}

void Reader::follow_new_file(NodeId file) {
  const NodeId directory = map_[file].parent;
  if (directory == kNoNode || map_[file].kind != FileKind::kRegular) return;
  for (auto* likenesses :
       {&habits_.file_likenesses, &habits_.directory_likenesses, &habits_.skipped_likenesses}) {
    if (likenesses->size() >= kMaxLikenesses) likenesses->clear();
  }
  habits_.file_likenesses.insert(map_[file].likeness);
  // What was guessed before this kind of directory was known to matter has to be weighed again.
  if (habits_.directory_likenesses.insert(map_[directory].likeness).second) frontier_.forget_directories();
  frontier_.age(kAgePerFile);

  const std::span<const NodeId> children = map_.children(directory);
  auto count = std::ssize(children);
  if (count <= kMaxCountedFiles) {
    count = std::ranges::count_if(children, [&](NodeId child) { return map_[child].may_have_data(); });
  }
  const auto files = static_cast<double>(count);
  const double read = ++files_read_[directory];
  frontier_.add_files(directory, chance_of_another(read, files));
  spread_from(directory, 1);

  walk_.note_file(file, read, files);
}

void Reader::answer(uint64_t max_bytes, const Deadline& deadline, blockcache::Layout::Hints& hints) {
  if (place_ != kNoNode) walk_.steer(place_, frontier_);
  const Worth least = std::lerp(kLeastWithoutCredit, Frontier::kLeast, credit_ / kFullCredit);
  frontier_.take(least, max_bytes, deadline, now_, sent_, hints);
  for (const Extent range : hints.ranges) credit_ -= static_cast<double>(range.length);
  credit_ = std::max(credit_, -kFullCredit);
}

}  // namespace splaygate::layout
