#pragma once

#include <optional>

#include "base/time.h"
#include "blockcache/policy/block.h"

namespace splaygate::blockcache {

// How much the predictors of one volume may fetch.
//
// Each byte that is read earns `factor` bytes of credit. They go to the predictor that had fetched it, or
// else to all of them by their recent accuracy. Beyond its own credit, each may draw on a common first
// allowance, which only time refills. Bytes are charged as they are stored, so a predictor can run into debt.
class PrefetchBudget {
 public:
  static constexpr double kDefaultFactor = 4;
  static constexpr double kMinFactor = 0.1;
  static constexpr double kMaxFactor = 100;
  static constexpr uint64_t kMaxFirstAllowanceBytes = 64 * kMiB;

  explicit PrefetchBudget(uint64_t arena_bytes) { rescale(arena_bytes); }

  void rescale(uint64_t arena_bytes);
  void set_factor(double factor) { factor_ = factor; }

  // These three ignore PredictorKind::kNone.
  void charge(PredictorKind predictor, uint64_t bytes);
  void refund(PredictorKind predictor, uint64_t bytes);
  // Its data has been read for the first time. The next read that is noted pays it.
  void note_use(PredictorKind predictor, uint64_t bytes);

  // Returns whether update() is due, which it seldom is after a hit that owes nothing to prediction.
  bool note_read(uint64_t bytes, bool waited) {
    latest_read_bytes_ = bytes;
    unpaid_bytes_ += bytes;
    is_active_ = waited || payee_ != PredictorKind::kNone;
    return is_active_ || unpaid_bytes_ >= kMaxUnpaidBytes;
  }
  // Pays for the reads noted. `pressure` is from 0, when cache space and the link cost nothing, to 1.
  void update(Time now, double pressure);

  // What it may ask for now. Nothing limits kNone.
  uint64_t allowance(PredictorKind predictor) const;
  uint64_t debt(PredictorKind predictor) const;
  // The share of its recent bytes that was read. It starts at 1.
  double accuracy(PredictorKind predictor) const;
  // The most that the first allowance can be.
  uint64_t limit() const { return static_cast<uint64_t>(limit_); }
  // The first allowance and all credit together.
  uint64_t left() const;
  // Whether a predictor has spent all that it may.
  bool is_exhausted() const;
  // The share of the factor that pressure leaves.
  double scale() const { return scale_; }

 private:
  static constexpr uint64_t kMaxUnpaidBytes = kMiB;

  struct Account {
    double credit = 0;
    // Both fade as more is fetched.
    double fetched = 0;
    double used = 0;
  };

  Account& account_of(PredictorKind predictor) { return accounts_[static_cast<size_t>(predictor)]; }
  double balance(const Account& account) const { return account.credit + limit_ - drawn_; }
  void earn(Account& account, double bytes) const;
  void share_out(double read_bytes);
  void refill(Duration pause);

  std::array<Account, kPredictorNames.size()> accounts_{};
  double factor_ = kDefaultFactor;
  double scale_ = 1;
  double limit_ = 0;  // of the first allowance, and of each one's credit
  double drawn_ = 0;  // from the first allowance
  uint64_t unpaid_bytes_ = 0;
  uint64_t latest_read_bytes_ = 0;
  PredictorKind payee_ = PredictorKind::kNone;
  bool is_active_ = false;
  std::optional<Time> last_active_;
};

}  // namespace splaygate::blockcache
