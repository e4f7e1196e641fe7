#pragma once

#include <algorithm>
#include <cstdint>

#include "blockcache/policy/block.h"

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

  void store(uint64_t bytes, bool prefetched, PredictorKind predictor) {
    if (!prefetched) return earn(bytes / kDemandEarnsOneIn);
    count(predictor, &Counts::prefetched_bytes, bytes);
    credit_ -= static_cast<int64_t>(bytes);
  }

  void settle(uint64_t bytes, PredictorKind predictor, Fate fate) {
    switch (fate) {
      case Fate::kRead:
        count(predictor, &Counts::read_bytes, bytes);
        earn(bytes + bytes / kSuccessEarnsOneIn);
        break;
      case Fate::kEvicted: count(predictor, &Counts::evicted_unread_bytes, bytes); break;
      case Fate::kChanged: count(predictor, &Counts::changed_unread_bytes, bytes); break;
      case Fate::kStoredAgain: count(predictor, &Counts::prefetched_bytes, -bytes); earn(bytes);
    }
  }

  const Counts& counts() const { return counts_; }
  const Counts& counts(PredictorKind predictor) const {
    return by_predictor_[static_cast<size_t>(predictor)];
  }
  // The bytes that it may ask for now.
  uint64_t allowance(PredictorKind /*predictor*/) const {
    return static_cast<uint64_t>(std::max<int64_t>(credit_, 0));
  }
  bool throttled() const { return credit_ <= 0; }

 private:
  static constexpr uint64_t kSuccessEarnsOneIn = 4;
  static constexpr uint64_t kDemandEarnsOneIn = 16;
  static constexpr uint64_t kMaxCreditBytes = 16 * kMiB;

  void earn(uint64_t bytes) { credit_ = std::min(credit_ + static_cast<int64_t>(bytes), max_credit_); }

  void count(PredictorKind predictor, uint64_t Counts::*field, uint64_t bytes) {
    counts_.*field += bytes;
    by_predictor_[static_cast<size_t>(predictor)].*field += bytes;
  }

  Counts counts_;
  std::array<Counts, kPredictorNames.size() + 1> by_predictor_{};
  int64_t max_credit_ = 0;
  int64_t credit_ = kMaxCreditBytes;
};

}  // namespace splaygate::blockcache
