#pragma once

// What blockcache::Cache must decide, worked out by scanning one vector.

#include <algorithm>
#include <functional>
#include <optional>
#include <vector>

#include "blockcache/store/cache.h"

namespace splaygate::blockcache {

class NaiveCache {
 public:
  struct Entry {
    VolumeId volume{};
    Extent extent;
    uint64_t position = 0;  // in bytes
    uint64_t last_access = 0;
    uint64_t accesses = 0;
    uint64_t read_up_to = 0;  // an offset in the volume
    int pins = 0;
    bool indexed = true;

    uint64_t arena_end() const { return position + extent.length; }
  };

  NaiveCache(uint64_t arena_bytes, uint64_t max_accesses)
      : arena_bytes_(arena_bytes), max_accesses_(max_accesses) {}

  std::vector<Entry> entries;  // in arena order
  std::vector<Extent> evicted;

  // Gap i lies to the left of entry i.
  uint64_t gap_start(size_t i) const { return i == 0 ? 0 : entries[i - 1].arena_end(); }
  uint64_t gap(size_t i) const {
    return (i == entries.size() ? arena_bytes_ : entries[i].position) - gap_start(i);
  }

  std::optional<size_t> first_overlapping(VolumeId volume, Extent range) const {
    std::optional<size_t> found;
    for (size_t i = 0; i < entries.size(); ++i) {
      const Entry& entry = entries[i];
      if (!entry.indexed || entry.volume != volume || !entry.extent.overlaps(range)) continue;
      if (!found || entry.extent.offset < entries[*found].extent.offset) found = i;
    }
    return found;
  }

  bool read(VolumeId volume, Extent range) {
    uint64_t cached = 0;
    each(volume, range, [&](size_t i) { cached += entries[i].extent.intersect(range).length; });
    if (cached < range.length) return false;
    each(volume, range, [&](size_t i) {
      Entry& entry = entries[i];
      const Extent part = entry.extent.intersect(range);
      touch(entry, part.offset == entry.extent.offset || part.offset != entry.read_up_to);
      entry.read_up_to = part.end();
    });
    return true;
  }

  void write(VolumeId volume, Extent range) {
    each(volume, range, [&](size_t i) { entries[i].pins > 0 ? remove(i) : touch(entries[i], true); });
    fill(volume, range, true);
  }

  void fill(VolumeId volume, Extent range, bool is_access) {
    while (!range.empty()) {
      const auto next = first_overlapping(volume, range);
      const Extent hole = next ? Extent::between(range.offset, entries[*next].extent.offset) : range;
      range = range.from(hole.empty() ? entries[*next].extent.end() : hole.end());
      if (!hole.empty()) store(volume, hole.length < kMinBlockBytes ? joined(volume, hole) : hole, is_access);
    }
  }

  void drop(VolumeId volume, Extent range) {
    each(volume, range, [&](size_t i) {
      const Entry old = entries[i];
      remove(i);
      if (old.pins > 0) return;
      for (const Extent part :
           {old.extent.from(range.end()), Extent::between(old.extent.offset, range.offset)}) {
        if (part.length < kMinBlockBytes) continue;
        const uint64_t position = old.position + (part.offset - old.extent.offset);
        entries.insert(at(i), {volume, part, position, old.last_access, old.accesses});
      }
    });
  }

  void unpin(uint64_t position) {
    const auto entry =
        std::find_if(entries.begin(), entries.end(), [&](auto& e) { return e.position == position; });
    if (entry != entries.end() && --entry->pins == 0 && !entry->indexed) entries.erase(entry);
  }

  // The blocks keep their order of value, and as many of their accesses as the new policy counts.
  void set_policy(uint64_t max_accesses, const std::function<bool(const Entry&)>& was_reused) {
    std::vector<size_t> order;
    while (const std::optional<size_t> i = victim()) entries[order.emplace_back(*i)].indexed = false;
    max_accesses_ = max_accesses;
    for (const size_t i : order) {
      Entry& entry = entries[i];
      entry.indexed = true;
      entry.accesses = std::min(std::max<uint64_t>(entry.accesses, was_reused(entry) ? 2 : 0), max_accesses);
      touch(entry, false);
    }
  }

  void set_size(uint64_t arena_bytes) { arena_bytes_ = arena_bytes; }

  double replace_value(const Entry& entry) const {
    return static_cast<double>(clock_ - entry.last_access) / static_cast<double>(weight(entry));
  }

 private:
  uint64_t weight(const Entry& entry) const { return std::clamp<uint64_t>(entry.accesses, 1, max_accesses_); }

  std::vector<Entry>::iterator at(size_t i) { return entries.begin() + static_cast<ptrdiff_t>(i); }

  template <class Visit>
  void each(VolumeId volume, Extent range, Visit visit) {
    while (const auto i = first_overlapping(volume, range)) {
      range = range.from(entries[*i].extent.end());
      visit(*i);
    }
  }

  void touch(Entry& entry, bool counts) {
    entry.last_access = ++clock_;
    if (counts) entry.accesses = std::min(entry.accesses + 1, uint64_t{kIlruMaxAccesses});
  }

  void remove(size_t i) {
    entries[i].indexed = false;
    if (entries[i].pins == 0) entries.erase(at(i));
  }

  Extent joined(VolumeId volume, Extent piece) {
    auto neighbour = piece.offset > 0 ? first_overlapping(volume, {piece.offset - 1, 1}) : std::nullopt;
    if (!neighbour) neighbour = first_overlapping(volume, {piece.end(), 1});
    if (!neighbour) return {};
    const Extent other = entries[*neighbour].extent;
    remove(*neighbour);
    return {std::min(piece.offset, other.offset), piece.length + other.length};
  }

  void store(VolumeId volume, Extent run, bool is_access) {
    while (!run.empty()) {
      const Extent piece = run.first(block_bytes(run.length));
      const std::optional<size_t> i = make_room(piece.length);
      if (!i) return;
      entries.insert(at(*i), {volume, piece, gap_start(*i), ++clock_});
      if (is_access) touch(entries[*i], true);
      run = run.from(piece.end());
    }
  }

  uint64_t block_bytes(uint64_t run) const {
    uint64_t free = 0;
    uint64_t largest = 0;
    for (size_t i = 0; i <= entries.size(); ++i) {
      free += gap(i);
      largest = std::max(largest, std::min(gap(i), kMaxBlockBytes));
    }
    const auto cut_to = [run](uint64_t limit) {
      return run <= limit ? run : std::min(limit, run - kMinBlockBytes);
    };
    const bool wasteful = free > arena_bytes_ / Cache::kTolerableWasteDivisor;
    return wasteful && cut_to(largest) >= kMinBlockBytes ? cut_to(largest) : cut_to(kMaxBlockBytes);
  }

  // Equal values: the fewer accesses, and of two halves of a split block the first.
  std::optional<size_t> victim() const {
    const auto rank = [this](const Entry& e) {
      return std::tuple(-replace_value(e), weight(e), e.extent.offset);
    };
    std::optional<size_t> worst;
    for (size_t i = 0; i < entries.size(); ++i) {
      if (entries[i].indexed && (!worst || rank(entries[i]) < rank(entries[*worst]))) worst = i;
    }
    return worst;
  }

  std::optional<size_t> worse_neighbour(size_t hole) const {
    const bool left = hole > 0 && entries[hole - 1].pins == 0;
    const bool right = hole < entries.size() && entries[hole].pins == 0;
    if (!left && !right) return std::nullopt;
    if (!left || !right) return left ? hole - 1 : hole;
    const auto rank = [this](const Entry& e) { return std::pair(replace_value(e), e.extent.length); };
    return rank(entries[hole - 1]) >= rank(entries[hole]) ? hole - 1 : hole;
  }

  std::optional<size_t> make_room(uint64_t bytes) {
    for (size_t i = 0; i <= entries.size(); ++i) {
      if (gap(i) >= bytes) return i;
    }
    for (int attempt = 0; attempt < Cache::kMaxVictims; ++attempt) {
      for (std::optional<size_t> i = victim(); i; i = worse_neighbour(*i)) {
        const bool pinned = entries[*i].pins > 0;
        evicted.push_back(entries[*i].extent);
        remove(*i);
        if (pinned) break;
        if (gap(*i) >= bytes) return i;
      }
    }
    return std::nullopt;
  }

  uint64_t arena_bytes_;
  uint64_t max_accesses_;
  uint64_t clock_ = 0;
};

}  // namespace splaygate::blockcache
