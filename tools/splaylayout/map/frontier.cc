#include "tools/splaylayout/map/frontier.h"

#include <algorithm>
#include <cmath>

namespace splaygate::layout {
namespace {

constexpr size_t kMaxFrontierEntries = 1024;
constexpr size_t kMaxFrontierItems = size_t{32} * 1024;  // ranges and files in its entries
constexpr size_t kMaxPartRanges = 1024;
constexpr size_t kMaxAddedDirectories = 4096;
// Of a larger directory, a reader that picks will use too little. A walk takes it all.
constexpr size_t kMaxPickedEntries = 4096;
constexpr uint64_t kMaxPickedDirectoryBytes = 512 * kKiB;
constexpr uint64_t kMaxPickedFileBytes = 512 * kKiB;
constexpr uint64_t kMaxWalkedFileBytes = 2 * kMiB;
constexpr uint64_t kWalkedInodeBytes = 512;

constexpr double kRoundTripBytes = kMiB;  // what the link carries in one, before compression
constexpr uint64_t kFileOverheadBytes = 4 * kKiB;
constexpr Worth kDirectoryWorth = 7;  // of a block of entries or inodes that is sure to be read
constexpr Worth kUrgentSpan = 3;      // so much below kUrgent is still urgent
// A directory is added again only if its chance has risen by this much.
constexpr Worth kNotableRise = 2;

// A walk's worth falls over the length of its lead, and with each step above what the reader has walked.
constexpr Worth kWalkWorth = 8;
constexpr Worth kWalkTaper = 6;
constexpr Worth kClimbLoss = 2;

// What a chance loses, as logarithms. These were fitted to recorded reads of interpreters, compilers and
// archivers, and halving or doubling any one changes little.
constexpr Worth kNoFileReadLoss = 2.5;
constexpr Worth kUnfamiliarDirectoryLoss = 1;
constexpr Worth kFamiliarChildLoss = 0.5;
constexpr Worth kUnfamiliarFileLoss = 3;
constexpr Worth kLossPerMetadataTouch = 0.125;
// Each of n things has the chance of the whole, divided by n to these powers.
constexpr double kEntryExponent = 0.5;
constexpr double kSubdirectoryExponent = 0.75;

// The ranges of one answer, as it fills.
struct Answer {
  std::vector<Extent>& ranges;
  uint64_t room = 0;
  SentRanges& sent;
  Instant now;

  bool has_room() const { return room > 0 && ranges.size() < blockcache::Layout::kMaxRanges; }

  // Takes what has not been sent, and returns what does not fit.
  std::vector<Extent> put(const std::vector<Extent>& offered) {
    std::vector<Extent> left;
    for (Extent range : offered) {
      Extent gap = sent.first_gap(range);
      for (; !gap.empty() && has_room(); gap = sent.first_gap(range)) {
        gap = gap.first(room);
        room -= gap.length;
        sent.add(gap, now);
        range = range.from(gap.end());
        if (!ranges.empty() && ranges.back().end() == gap.offset) {
          ranges.back().length += gap.length;
        } else {
          ranges.push_back(gap);
        }
      }
      if (!gap.empty()) left.push_back(range);
    }
    return left;
  }
};

}  // namespace

Worth worth_of(double chance, uint64_t bytes) {
  return std::log2(chance * kRoundTripBytes / static_cast<double>(std::max<uint64_t>(bytes, 1)));
}

void Frontier::push(Worth key, Entry entry) {
  entries_.emplace(key, std::move(entry));
  if (entries_.size() > kMaxFrontierEntries) entries_.erase(std::prev(entries_.end()));
}

void Frontier::prune() {
  size_t items = 0;
  auto at = entries_.begin();
  for (; at != entries_.end() && at->first > age_ + kLeast && items < kMaxFrontierItems; ++at) {
    if (const auto* entry = std::get_if<RangesEntry>(&at->second)) items += entry->ranges.capacity();
    if (const auto* entry = std::get_if<FilesEntry>(&at->second)) items += entry->files.capacity();
  }
  entries_.erase(at, entries_.end());
}

void Frontier::add_ranges(std::vector<Extent> ranges, Worth worth) {
  std::ranges::reverse(ranges);
  if (!ranges.empty()) push(age_ + worth, RangesEntry{std::move(ranges)});
}

void Frontier::add_part(NodeId file, Extent part, Worth worth) {
  std::vector<Extent> ranges;
  put_part(file, part, ranges);
  add_ranges(std::move(ranges), worth);
}

void Frontier::add_directory(NodeId directory, double chance) {
  push_directory(directory, age_ + std::log2(chance));
}

void Frontier::add_files(NodeId directory, double chance) { push_files(directory, age_ + std::log2(chance)); }

void Frontier::set_walk(const Walk& walk) {
  end_walk();
  push(age_ + kWalkWorth, WalkEntry{walk, TreeCursor(walk.start, !walk.is_ordered)});
}

void Frontier::end_walk() {
  std::erase_if(entries_, [](const auto& row) { return std::holds_alternative<WalkEntry>(row.second); });
}

bool Frontier::raises(NodeId directory, Worth Added::*field, Worth chance) {
  if (added_.size() >= kMaxAddedDirectories) added_.clear();
  Worth& best = added_[directory].*field;
  if (chance < best + kNotableRise) return false;
  best = chance;
  return true;
}

// Metadata shrinks to almost nothing on the link, so even long shots are worth an idle moment.
Worth Frontier::metadata_key(Worth chance) const {
  const Worth worth = chance - age_ + kDirectoryWorth;
  return age_ + std::max(worth, worth * 0.3);
}

void Frontier::push_directory(NodeId directory, Worth chance) {
  // A larger one costs more, but is also more likely to be needed.
  const double blocks = std::max(1.0, static_cast<double>(map_.data_bytes(directory)) / (4 * kKiB));
  const Worth key = metadata_key(chance - kEntryExponent * std::log2(blocks));
  if (key - age_ > kLeast && raises(directory, &Added::directory, chance)) {
    push(key, DirectoryEntry{directory, chance});
  }
}

void Frontier::push_files(NodeId directory, Worth chance) {
  const Worth key = chance + worth_of(1, 4 * kKiB + kFileOverheadBytes);
  if (key - age_ > kLeast && raises(directory, &Added::files, chance)) {
    push(key, FilesEntry{directory, chance});
  }
}

std::span<const NodeId> Frontier::pickable(NodeId directory) {
  const std::span<const NodeId> children = map_.children(directory);
  return children.first(std::min(children.size(), kMaxPickedEntries));
}

void Frontier::spread_below(NodeId directory, Worth chance) {
  const std::span<const NodeId> children = pickable(directory);
  if (children.empty()) return;
  const double crowd = std::log2(static_cast<double>(children.size()));
  push(metadata_key(chance - kEntryExponent * crowd), InodesEntry{directory});
  const auto is_directory = [&](NodeId child) { return map_[child].is_directory(); };
  const auto directories = static_cast<double>(std::ranges::count_if(children, is_directory));
  const double files = static_cast<double>(children.size()) - directories;

  Worth loss = habits_.directory_likenesses.contains(map_[directory].likeness) ? 0 : kUnfamiliarDirectoryLoss;
  if (habits_.file_likenesses.empty()) loss = kNoFileReadLoss;
  loss += habits_.metadata_touches * kLossPerMetadataTouch + kEntryExponent * std::log2(files + 1);
  if (files > 0) push_files(directory, chance - loss);

  const Worth each = chance - kSubdirectoryExponent * std::log2(directories + 1);
  for (const NodeId child : children) {
    if (!is_directory(child)) continue;
    const bool is_alike = habits_.directory_likenesses.contains(map_[child].likeness);
    push_directory(child, is_alike ? std::max(each, chance - kFamiliarChildLoss) : each);
  }
}

void Frontier::put_part(NodeId file, Extent part, std::vector<Extent>& out) const {
  uint64_t position = 0;
  for (const PackedExtent place : map_.data(file)) {
    if (position >= part.end() || out.size() >= kMaxPartRanges) break;
    const Extent extent = place.extent();
    const Extent wanted = part.intersect({position, extent.length});
    if (!wanted.empty()) {
      Extent range{extent.offset + wanted.offset - position, wanted.length};
      if (range.end() == extent.end()) range.length += habits_.overrun.after(extent);
      out.push_back(range.intersect(map_.disk()));
    }
    position += extent.length;
  }
}

// What a guest reads to stat it, or to follow it if it is a link.
void Frontier::put_metadata(NodeId file, std::vector<Extent>& out) const {
  out.push_back(map_[file].inode.extent());
  const std::span<const PackedExtent> index = map_.index(file);
  for (const PackedExtent place : index.first(std::min<size_t>(index.size(), 4))) {
    out.push_back(place.extent().first(64 * kKiB));
  }
  if (map_[file].kind == FileKind::kLink) put_part(file, {0, 4 * kKiB}, out);
}

bool Frontier::unfold(RangesEntry& entry, Worth&, std::vector<Extent>& out) {
  out.push_back(entry.ranges.back());
  entry.ranges.pop_back();
  return !entry.ranges.empty();
}

bool Frontier::unfold(DirectoryEntry& entry, Worth&, std::vector<Extent>& out) {
  if (!std::exchange(entry.is_begun, true)) {
    if (!map_.locate(entry.directory)) return false;
    put_metadata(entry.directory, out);
    put_part(entry.directory, {0, kMaxPickedDirectoryBytes}, out);
    return true;
  }
  const std::span<const NodeId> children = pickable(entry.directory);
  while (entry.next < children.size()) {
    const NodeId child = children[entry.next++];
    if (map_[child].is_located || map_[child].kind == FileKind::kRegular) continue;
    map_.locate(child);
    return true;
  }
  spread_below(entry.directory, entry.chance);
  return false;
}

bool Frontier::unfold(InodesEntry& entry, Worth&, std::vector<Extent>& out) {
  const std::span<const NodeId> children = pickable(entry.directory);
  if (entry.next >= children.size()) return false;
  const NodeId child = children[entry.next++];
  if (map_.locate(child)) put_metadata(child, out);
  return true;
}

bool Frontier::unfold(FilesEntry& entry, Worth& key, std::vector<Extent>& out) {
  if (entry.is_sorted) {
    const NodeId file = entry.files.back().second;
    entry.files.pop_back();
    put_metadata(file, out);
    put_part(file, {0, kMaxPickedFileBytes}, out);
  } else if (const std::span<const NodeId> children = pickable(entry.directory);
             entry.next < children.size()) {
    const NodeId file = children[entry.next++];
    if (!map_.locate(file) || map_[file].kind != FileKind::kRegular) return true;
    const uint64_t bytes = map_.data_bytes(file);
    const bool is_alike =
        habits_.file_likenesses.empty() || habits_.file_likenesses.contains(map_[file].likeness);
    const Worth worth = worth_of(1, bytes + kFileOverheadBytes) - (is_alike ? 0 : kUnfamiliarFileLoss);
    if (bytes > 0 && bytes <= kMaxPickedFileBytes) entry.files.emplace_back(static_cast<float>(worth), file);
    return true;
  } else {
    std::ranges::sort(entry.files);
    entry.is_sorted = true;
  }
  if (entry.files.empty()) return false;
  key = entry.chance + entry.files.back().first;
  return true;
}

bool Frontier::unfold(WalkEntry& entry, Worth& key, std::vector<Extent>& out) {
  const Walk& walk = entry.walk;
  const bool was_at_scope = entry.cursor.top() == walk.scope;
  const NodeId top = entry.cursor.top();
  const NodeId file = entry.cursor.next(map_);
  if (file == kNoNode) return false;
  if (entry.cursor.top() != top && (was_at_scope || entry.has_left_scope)) {
    entry.has_left_scope = true;
    key -= kClimbLoss;
    entry.passed += (walk.lead - entry.passed) / 2;
  }
  if (!walk.is_ordered && habits_.visited.contains(file)) {
    entry.cursor.skip_children();
    return true;
  }
  if (map_.locate(file)) put_metadata(file, out);
  uint64_t bytes = 0;
  if (map_[file].is_directory() || (walk.reads_data && !habits_.passes_over(map_[file].likeness))) {
    bytes = std::min(map_.data_bytes(file), kMaxWalkedFileBytes);
    put_part(file, {0, bytes}, out);
  }
  entry.passed += bytes + kWalkedInodeBytes;
  key -= kWalkTaper * static_cast<double>(bytes + kWalkedInodeBytes) / static_cast<double>(walk.lead);
  return entry.passed < walk.lead;
}

void Frontier::take(Worth least, uint64_t max_bytes, const Deadline& deadline, Instant now, SentRanges& sent,
                    blockcache::Layout::Hints& hints) {
  const auto has_more = [&] { return !entries_.empty() && entries_.begin()->first - age_ >= least; };
  Answer answer{hints.ranges, max_bytes, sent, now};
  std::vector<Extent> ranges;
  Worth first = least;
  while (has_more() && answer.has_room()) {
    // An answer's data arrives as a whole, so what is needed at once does not travel with guesses.
    const Worth next = entries_.begin()->first - age_;
    if (hints.ranges.empty()) first = next;
    if (first > kUrgent - kUrgentSpan && next <= kUrgent - kUrgentSpan) break;
    auto row = entries_.extract(entries_.begin());
    const Worth worth = row.key() - age_;
    ranges.clear();
    const bool goes_on =
        std::visit([&](auto& entry) { return unfold(entry, row.key(), ranges); }, row.mapped());
    if (goes_on) entries_.insert(entries_.begin(), std::move(row));

    std::vector<Extent> left = answer.put(ranges);
    add_ranges(std::move(left), worth + 1e-6);  // ahead of the entry that they came from
    if (deadline.has_passed()) break;
  }
  prune();
  hints.has_more = has_more();
}

}  // namespace splaygate::layout
