#pragma once

#include <absl/container/btree_set.h>

#include <cstdint>

#include "base/extent.h"

namespace splaygate::layout {

// A file's place in the FileMap. The number of a file that is gone is given to another.
using NodeId = uint32_t;
inline constexpr NodeId kNoNode = ~NodeId{0};

// What a range holds for its file.
enum class Role : uint8_t { kInode, kIndex, kData };

// An extent in eight bytes.
class PackedExtent {
 public:
  static constexpr uint64_t kUnit = 512;
  static constexpr uint64_t kMaxLength = 256 * kMiB;
  static constexpr uint64_t kMaxEnd = 4096 * kTiB;

  PackedExtent() = default;
  // `extent` is in whole units, and within both limits.
  explicit PackedExtent(Extent extent)
      : high_(static_cast<uint32_t>(extent.offset / kUnit >> 12)),
        low_(static_cast<uint32_t>(extent.offset / kUnit << 20 | extent.length / kUnit)) {}

  Extent extent() const { return {(uint64_t{high_} << 12 | low_ >> 20) * kUnit, (low_ & 0xfffff) * kUnit}; }
  // Rises with the offset, and then with the length.
  uint64_t rank() const { return uint64_t{high_} << 32 | low_; }
  friend bool operator==(PackedExtent, PackedExtent) = default;

 private:
  uint32_t high_ = 0;
  uint32_t low_ = 0;
};

// Finds the files that a range belongs to. Many extents may start at one place, as the inodes of a block do.
// Of extents that overlap otherwise, the later hides the end of the earlier.
class ExtentIndex {
 public:
  struct Entry {
    PackedExtent place;
    uint32_t owner = 0;

    NodeId node() const { return owner >> 2; }
    Role role() const { return static_cast<Role>(owner & 3); }
    friend bool operator<(Entry a, Entry b) {
      return a.place == b.place ? a.owner < b.owner : a.place.rank() < b.place.rank();
    }
  };
  static constexpr size_t kBytesPerEntry = 18;  // with the tree's slack

  void insert(PackedExtent place, NodeId node, Role role) { entries_.insert(entry(place, node, role)); }
  void erase(PackedExtent place, NodeId node, Role role) { entries_.erase(entry(place, node, role)); }
  size_t size() const { return entries_.size(); }

  // Looks at no more than `limit` entries. `visit` must not change the index.
  template <class Visit>
  void for_each_overlapping(Extent range, size_t limit, Visit visit) const {
    if (range.empty() || range.offset >= PackedExtent::kMaxEnd) return;
    auto at = first_from(round_down(range.offset, PackedExtent::kUnit));
    if (at != entries_.begin() && (at == entries_.end() || at->place.extent().offset > range.offset)) {
      const Extent before = std::prev(at)->place.extent();
      if (before.overlaps(range)) at = first_from(before.offset);
    }
    for (; at != entries_.end() && at->place.extent().offset < range.end() && limit > 0; ++at, --limit) {
      if (at->place.extent().overlaps(range)) visit(*at);
    }
  }

 private:
  using Entries = absl::btree_set<Entry>;

  static Entry entry(PackedExtent place, NodeId node, Role role) {
    return {place, node << 2 | static_cast<uint32_t>(role)};
  }
  Entries::const_iterator first_from(uint64_t offset) const {
    return entries_.lower_bound(Entry{PackedExtent({offset, 0})});
  }

  Entries entries_;
};

}  // namespace splaygate::layout
