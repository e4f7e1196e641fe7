#include "blockcache/tier/disk_index.h"

#include <bit>

#include "base/hash.h"

namespace splaygate::tier {
namespace {

// A search of a long, empty range looks at each stripe.
constexpr size_t kMaxStripes = size_t{1} << 20;

uint64_t rank_of(Slot slot) { return mix(slot); }

}  // namespace

void DiskIndex::make_disk_caches(size_t count) {
  disk_caches_.resize(count);
  for (Stripes& disk_cache : disk_caches_)
    disk_cache.roots.assign(std::clamp<size_t>(nodes_.size() / 4 / count, 1, kMaxStripes), kNoSlot);
}

// The later it comes, the fewer stripes it gets, so that all of them stay within the index's share of memory.
void DiskIndex::add_disk_cache() {
  const size_t count = disk_caches_.size() + 1;
  disk_caches_.emplace_back().roots.assign(
      std::clamp<size_t>(nodes_.size() / 8 / count / count, 1, kMaxStripes), kNoSlot);
}

void DiskIndex::release_slots() {
  nodes_ = std::vector<TreapNode>();
  for (Stripes& disk_cache : disk_caches_) {
    SG_CHECK(disk_cache.held_bytes == 0);
    disk_cache.roots = std::vector<Slot>(1, kNoSlot);
  }
}

void DiskIndex::reset(uint32_t disk_cache, uint64_t tag, uint64_t span) {
  Stripes& stripes = disk_caches_[disk_cache];
  const bool pinned = stripes.pinned;
  set_pinned(disk_cache, false);
  std::fill(stripes.roots.begin(), stripes.roots.end(), kNoSlot);
  stripes.holes = kNoSlot;
  stripes.shift = std::bit_width(std::max(span / stripes.roots.size(), kMaxBlockBytes));
  stripes.tag = tag;
  stripes.first_serial = next_serial_;
  stripes.held_bytes = stripes.hole_bytes = 0;
  stripes.pinned = pinned;
}

void DiskIndex::set_pinned(uint32_t disk_cache, bool pinned) {
  Stripes& stripes = disk_caches_[disk_cache];
  if (std::exchange(stripes.pinned, pinned) == pinned || stripes.held_bytes == 0) return;
  for (Slot slot = 0; slot < nodes_.size(); ++slot) {
    if (nodes_[slot].disk_cache == disk_cache && holds(slot)) count_pinned(slot, pinned);
  }
}

void DiskIndex::count_pinned(Slot slot, bool is_added) {
  const uint64_t bytes = std::max(is_hole(slot) ? 0 : extent(slot).length, kSegmentBytes / kSlotsPerSegment);
  const uint64_t change = is_added ? bytes : -bytes;
  uint32_t& in_segment = pinned_in_[segment_of(slot)];
  if (in_segment == 0) ++pinned_segments_;
  in_segment += static_cast<uint32_t>(change);
  if (in_segment == 0) --pinned_segments_;
  pinned_bytes_ += change;
  disk_caches_[disk_cache_of(slot)].pinned_bytes += change;
}

Slot& DiskIndex::root_of(Slot slot) {
  Stripes& stripes = disk_caches_[disk_cache_of(slot)];
  return is_hole(slot) ? stripes.holes : stripes.roots[stripes.stripe_of(extent(slot).offset)];
}

void DiskIndex::reuse(uint32_t segment, uint64_t sequence) {
  for (Slot slot = first_slot(segment); slot < first_slot(segment + 1); ++slot) {
    if (holds(slot)) erase(slot);
    nodes_[slot].place = 0;
  }
  sequences_[segment] = sequence;
}

void DiskIndex::insert(Slot slot, uint32_t disk_cache, const Entry& entry) {
  TreapNode& node = nodes_[slot];
  node.place =
      (16 * entry.extent.offset + (entry.is_hole ? kSectorBytes : entry.extent.length)) / kSectorBytes;
  node.checksum = entry.is_hole ? static_cast<uint32_t>(entry.extent.length / kSectorBytes) : entry.checksum;
  node.disk_cache = static_cast<uint16_t>(disk_cache);
  node.position = entry.is_hole ? kPositionOfAHole : static_cast<uint16_t>(entry.position / kSectorBytes);
  Stripes& stripes = disk_caches_[disk_cache];
  stripes.held_bytes += entry.extent.length;
  if (entry.is_hole) stripes.hole_bytes += entry.extent.length;
  if (stripes.pinned) count_pinned(slot, true);
  next_serial_ = std::max(next_serial_, serial(slot) + 1);

  Slot* link = &root_of(slot);
  while (*link != kNoSlot && rank_of(*link) > rank_of(slot))
    link = node.place < nodes_[*link].place ? &nodes_[*link].left : &nodes_[*link].right;

  // What hung there is split between the new node's sides.
  Slot* lower = &node.left;
  Slot* higher = &node.right;
  for (Slot rest = std::exchange(*link, slot); rest != kNoSlot;) {
    const bool is_lower = nodes_[rest].place < node.place;
    Slot*& side = is_lower ? lower : higher;
    *side = rest;
    side = is_lower ? &nodes_[rest].right : &nodes_[rest].left;
    rest = *side;
  }
  *lower = *higher = kNoSlot;
}

void DiskIndex::erase(Slot slot) {
  TreapNode& node = nodes_[slot];
  Stripes& stripes = disk_caches_[node.disk_cache];
  Slot* link = &root_of(slot);
  while (*link != slot) {
    SG_CHECK(*link != kNoSlot);
    link = node.place < nodes_[*link].place ? &nodes_[*link].left : &nodes_[*link].right;
  }

  Slot lower = node.left;
  Slot higher = node.right;
  while (lower != kNoSlot && higher != kNoSlot) {
    const bool take_lower = rank_of(lower) > rank_of(higher);
    Slot& taken = take_lower ? lower : higher;
    *link = taken;
    link = take_lower ? &nodes_[taken].right : &nodes_[taken].left;
    taken = *link;
  }
  *link = lower != kNoSlot ? lower : higher;
  stripes.held_bytes -= node.extent().length;
  if (is_hole(slot)) stripes.hole_bytes -= node.extent().length;
  if (stripes.pinned) count_pinned(slot, false);
  node.place = 0;
}

Slot DiskIndex::lowest(uint32_t disk_cache, Extent range) const {
  const Slot hole = lowest_hole(disk_cache, range);
  if (hole != kNoSlot) range = Extent::between(range.offset, extent(hole).offset);
  const Slot block = lowest_block(disk_caches_[disk_cache], range);
  return block != kNoSlot ? block : hole;
}

Slot DiskIndex::lowest_hole(uint32_t disk_cache, Extent range) const {
  const Slot found = first_ending_after(disk_caches_[disk_cache].holes, range.offset);
  return found != kNoSlot && extent(found).overlaps(range) ? found : kNoSlot;
}

Slot DiskIndex::lowest_block(const Stripes& stripes, Extent range) const {
  if (stripes.held_bytes == stripes.hole_bytes || range.empty()) return kNoSlot;
  // A block belongs to the stripe that it starts in, which is mostly the range's own.
  const size_t own = stripes.stripe_of(range.offset);
  Slot found = first_ending_after(stripes.roots[own], range.offset);
  if (found != kNoSlot && extent(found).offset <= range.offset) return found;
  if (stripes.stripe_of(range.offset - std::min(range.offset, kMaxBlockBytes)) != own) {
    const Slot reaching_in = first_ending_after(stripes.roots[own - 1], range.offset);
    if (reaching_in != kNoSlot) return reaching_in;
  }
  const size_t last = stripes.stripe_of(range.end() - 1);
  for (size_t stripe = own + 1; found == kNoSlot && stripe <= last; ++stripe)
    found = first_ending_after(stripes.roots[stripe], range.offset);
  return found != kNoSlot && extent(found).offset < range.end() ? found : kNoSlot;
}

Slot DiskIndex::first_ending_after(Slot root, uint64_t offset) const {
  Slot found = kNoSlot;
  for (Slot at = root; at != kNoSlot;) {
    const TreapNode& node = nodes_[at];
    const Extent block = node.extent();
    if (offset - block.offset < block.length) return at;
    // The way down cannot be predicted, so it is chosen without a branch.
    const Slot if_above = offset < block.offset ? UINT32_MAX : 0;
    found = (at & if_above) | (found & ~if_above);
    at = (node.left & if_above) | (node.right & ~if_above);
  }
  return found;
}

void DiskIndex::prefetch(std::span<const Address> addresses) const {
  struct Search {
    const Slot* link;
    uint64_t offset;
  };
  RecycledVector<Search> searches;
  searches.reserve(addresses.size());
  for (const auto [disk_cache, offset] : addresses) {
    searches.push_back({&disk_caches_[disk_cache].roots[disk_caches_[disk_cache].stripe_of(offset)], offset});
    __builtin_prefetch(searches.back().link);
  }
  while (!searches.empty()) {
    std::erase_if(searches, [](Search search) { return *search.link == kNoSlot; });
    for (const Search search : searches) __builtin_prefetch(&nodes_[*search.link]);
    for (Search& search : searches) {
      const TreapNode& node = nodes_[*search.link];
      search.link = search.offset < node.extent().offset ? &node.left : &node.right;
    }
  }
}

bool DiskIndex::holds(Slot slot) const {
  if (slot >= nodes_.size()) return false;
  const TreapNode& node = nodes_[slot];
  return node.place != 0 && serial(slot) >= disk_caches_[node.disk_cache].first_serial;
}

Entry DiskIndex::entry(Slot slot) const {
  const TreapNode& node = nodes_[slot];
  if (is_hole(slot)) return {.tag = tag(node.disk_cache), .extent = node.extent(), .is_hole = true};
  return {tag(node.disk_cache), node.extent(), node.position * kSectorBytes, node.checksum};
}

}  // namespace splaygate::tier
