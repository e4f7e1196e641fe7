#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

#include "base/preload.h"

namespace splaygate::blockcache {

// A hash table of fixed size that forgets: each hash has a set of `Ways` entries, the most recently used
// first. Entries move, so a reference lasts only until the next use() or add().
template <class Entry, size_t Ways>
class RecentTable {
 public:
  using Set = std::array<Entry, Ways>;

  explicit RecentTable(size_t entries) : sets_(entries / Ways) {}

  Set& set_of(uint64_t hash) { return sets_[((hash >> 32) * sets_.size()) >> 32]; }

  void anticipate(uint64_t hash) { preload(&set_of(hash), sizeof(Set)); }

  // The first entry under `hash` that `matches`, or null.
  template <class Matches>
  Entry* find(uint64_t hash, Matches matches) {
    for (Entry& entry : set_of(hash)) {
      if (matches(entry)) return &entry;
    }
    return nullptr;
  }

  // Makes an entry that was found under `hash` the last to be forgotten.
  Entry& use(uint64_t hash, Entry& entry) {
    Entry* first = set_of(hash).data();
    if (&entry == first) return entry;
    const Entry moved = entry;
    std::move_backward(first, &entry, &entry + 1);
    return *first = moved;
  }

  // Takes the place of an entry whose tag is 0, or else of the least recently used.
  Entry& add(uint64_t hash, const Entry& entry) {
    Entry* vacant = find(hash, [](const Entry& other) { return other.tag == 0; });
    return use(hash, vacant != nullptr ? *vacant : set_of(hash).back()) = entry;
  }

  size_t memory_bytes() const { return sets_.size() * sizeof(Set); }

 private:
  std::vector<Set> sets_;
};

// The part of a hash that does not choose the set. Never 0.
constexpr uint32_t tag_of(uint64_t hash) { return static_cast<uint32_t>(hash) | 1U; }

}  // namespace splaygate::blockcache
