#pragma once

#include "blockcache/store/prefetch_budget.h"

namespace splaygate::blockcache {

// What became of one volume's prefetched bytes, and whether it can afford more. A block counts whole.
class PrefetchLedger {
 public:
  struct Counts {
    uint64_t wasted_bytes() const { return evicted_unread_bytes + changed_unread_bytes; }

    uint64_t prefetched_bytes = 0;
    uint64_t read_bytes = 0;
    uint64_t evicted_unread_bytes = 0;
    uint64_t changed_unread_bytes = 0;  // overwritten or dropped
  };

  enum class Fate { kRead, kEvicted, kChanged, kStoredAgain };

  explicit PrefetchLedger(uint64_t arena_bytes) : budget_(arena_bytes) {}

  void store(uint64_t bytes, PredictorKind predictor) {
    count(predictor, &Counts::prefetched_bytes, bytes);
    budget_.charge(predictor, bytes);
  }

  void settle(uint64_t bytes, PredictorKind predictor, Fate fate) {
    switch (fate) {
      case Fate::kRead:
        count(predictor, &Counts::read_bytes, bytes);
        budget_.note_use(predictor, bytes);
        break;
      case Fate::kEvicted: count(predictor, &Counts::evicted_unread_bytes, bytes); break;
      case Fate::kChanged: count(predictor, &Counts::changed_unread_bytes, bytes); break;
      case Fate::kStoredAgain:
        count(predictor, &Counts::prefetched_bytes, -bytes);
        budget_.refund(predictor, bytes);
    }
  }

  const Counts& counts() const { return counts_; }
  const Counts& counts(PredictorKind predictor) const {
    return by_predictor_[static_cast<size_t>(predictor)];
  }
  // The bytes that it may ask for now.
  uint64_t allowance(PredictorKind predictor) const { return budget_.allowance(predictor); }
  bool throttled() const { return budget_.is_exhausted(); }
  const PrefetchBudget& budget() const { return budget_; }
  PrefetchBudget& budget() { return budget_; }

 private:
  void count(PredictorKind predictor, uint64_t Counts::*field, uint64_t bytes) {
    counts_.*field += bytes;
    by_predictor_[static_cast<size_t>(predictor)].*field += bytes;
  }

  Counts counts_;
  PrefetchBudget budget_;
  std::array<Counts, kPredictorNames.size() + 1> by_predictor_{};
};

}  // namespace splaygate::blockcache
