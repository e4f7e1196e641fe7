#pragma once

#include <algorithm>
#include <cstdint>

#include "base/extent.h"

namespace splaygate::blockcache {

// What became of one volume's prefetched bytes, and whether it can afford more. A block counts whole.
//
// Prefetching spends credit. A byte that is read pays its cost back with interest, and a byte fetched on
// demand earns a little, so waste stays a small share of the traffic that there would be anyway.
class PrefetchLedger {
 public:
  struct Counts {
    uint64_t prefetched_bytes = 0;
    uint64_t read_bytes = 0;
    uint64_t evicted_unread_bytes = 0;
    uint64_t changed_unread_bytes = 0;  // overwritten or dropped
  };

  enum class Fate { kRead, kEvicted, kChanged, kStoredAgain };

  explicit PrefetchLedger(uint64_t room_bytes) { set_room(room_bytes); }

  void set_room(uint64_t room_bytes) {
    max_credit_ = static_cast<int64_t>(std::min(2 * room_bytes, kMaxCreditBytes));
    credit_ = std::min(credit_, max_credit_);
  }

  void store(uint64_t bytes, bool prefetched) {
    if (!prefetched) return earn(bytes / kDemandEarnsOneIn);
    counts_.prefetched_bytes += bytes;
    credit_ -= static_cast<int64_t>(bytes);
  }

  void settle(uint64_t bytes, Fate fate) {
    switch (fate) {
      case Fate::kRead:
        counts_.read_bytes += bytes;
        earn(bytes + bytes / kSuccessEarnsOneIn);
        break;
      case Fate::kEvicted: counts_.evicted_unread_bytes += bytes; break;
      case Fate::kChanged: counts_.changed_unread_bytes += bytes; break;
      case Fate::kStoredAgain: counts_.prefetched_bytes -= bytes; earn(bytes);
    }
  }

  const Counts& counts() const { return counts_; }
  bool throttled() const { return credit_ <= 0; }

 private:
  static constexpr uint64_t kSuccessEarnsOneIn = 4;
  static constexpr uint64_t kDemandEarnsOneIn = 16;
  static constexpr uint64_t kMaxCreditBytes = 16 * kMiB;

  void earn(uint64_t bytes) { credit_ = std::min(credit_ + static_cast<int64_t>(bytes), max_credit_); }

  Counts counts_;
  int64_t max_credit_ = 0;
  int64_t credit_ = kMaxCreditBytes;
};

}  // namespace splaygate::blockcache
