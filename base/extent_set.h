#pragma once

#include <boost/intrusive/set.hpp>

#include "base/extent.h"
#include "base/immovable.h"

namespace splaygate {

// Base of whatever an ExtentSet holds. It leaves its set when it is destroyed.
class ExtentEntry
    : public boost::intrusive::set_base_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>> {
 public:
  explicit ExtentEntry(Extent extent) : extent_(extent) {}
  Extent extent() const { return extent_; }

 private:
  Extent extent_;
};

// Finds the operations in flight that overlap a range. Entries may overlap each other; none is owned.
template <class Entry>
class ExtentSet : Immovable {
 public:
  void insert(Entry& entry) { (entry.extent().length <= kShort ? short_ : long_).insert(entry); }

  // Calls `visit` on each entry that overlaps `range`. It may unlink the entry that it is given.
  template <class Visit>
  void for_each_overlapping(Extent range, Visit visit) {
    const auto walk = [&](auto at, const auto& end) {
      while (at != end && at->extent().offset < range.end()) {
        Entry& entry = *at++;
        if (entry.extent().overlaps(range)) visit(entry);
      }
    };
    walk(short_.lower_bound(range.offset - std::min(range.offset, kShort)), short_.end());
    walk(long_.begin(), long_.end());
  }

  template <class Test>
  bool any_overlaps(Extent range, Test test) {
    bool found = false;
    for_each_overlapping(range, [&](const Entry& entry) { found = found || test(entry); });
    return found;
  }
  bool any_overlaps(Extent range) {
    return any_overlaps(range, [](const Entry&) { return true; });
  }

 private:
  // A search starts this far before its range. Longer entries are few, and are all looked at.
  static constexpr uint64_t kShort = 256 * kKiB;

  struct ByOffset {
    using type = uint64_t;
    uint64_t operator()(const Entry& entry) const { return entry.extent().offset; }
  };
  using Set = boost::intrusive::multiset<Entry, boost::intrusive::key_of_value<ByOffset>,
                                         boost::intrusive::constant_time_size<false>>;
  Set short_;
  Set long_;
};

}  // namespace splaygate
