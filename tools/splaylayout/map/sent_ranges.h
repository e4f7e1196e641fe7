#pragma once

#include <absl/container/btree_map.h>

#include "base/extent.h"
#include "tools/splaylayout/map/clock.h"

namespace splaygate::layout {

// The bytes that a reader has been given, and when. If they grow too many, it forgets the older half.
class SentRanges {
 public:
  static constexpr size_t kMaxRanges = size_t{16} * 1024;

  // The first part of `range` that has not been sent. Empty if there is none.
  Extent first_gap(Extent range) const;
  void add(Extent range, Instant now);
  void erase(Extent range);
  // Whether all of `range` has been sent, and all of it before `time`.
  bool was_sent_before(Extent range, Instant time) const;
  void forget_before(Instant time);

 private:
  struct Sent {
    uint64_t offset = 0;
    Instant time;
  };

  void forget_older_half();

  absl::btree_map<uint64_t, Sent> by_end_;  // none overlap
};

}  // namespace splaygate::layout
