#include "blockcache/store/prefetch_budget.h"

#include <algorithm>
#include <utility>

namespace splaygate::blockcache {
namespace {

using namespace std::chrono_literals;

constexpr double kScaleAtFullPressure = 0.25;
// A stream that is read to the end must pay for itself and for a growing window, whatever the pressure.
constexpr double kMinPayback = 1.25;
// From this accuracy on, a predictor has a whole share. Below it, the share falls steeply.
constexpr double kGoodAccuracy = 0.1;
// For each byte read, so that it can prove itself again. It is all that a useless one adds to random reads.
constexpr double kMinIncome = 0.02;
// A predictor starts as if this share of the first allowance had been fetched and read.
constexpr double kTrustedShare = 1.0 / 64;

// The first allowance returns in this time while reads go on, and much sooner in a long pause.
constexpr Duration kRefillTime = 12h;
constexpr Duration kLongPause = 5min;
constexpr Duration kRefillTimeInAPause = 30min;

uint64_t whole_bytes(double bytes) { return static_cast<uint64_t>(std::max(bytes, 0.0)); }

}  // namespace

void PrefetchBudget::rescale(uint64_t arena_bytes) {
  limit_ = static_cast<double>(std::min(arena_bytes / 2, kMaxFirstAllowanceBytes));
  drawn_ = std::min(drawn_, limit_);
  for (Account& account : accounts_) account.credit = std::clamp(account.credit, -limit_, limit_);
}

void PrefetchBudget::charge(PredictorKind predictor, uint64_t bytes) {
  if (predictor == PredictorKind::kNone) return;
  Account& account = account_of(predictor);
  const auto cost = static_cast<double>(bytes);
  const double drawn = std::clamp(cost - std::max(account.credit, 0.0), 0.0, limit_ - drawn_);
  drawn_ += drawn;
  account.credit -= cost - drawn;
  const double kept = limit_ / (limit_ + cost);
  account.fetched = account.fetched * kept + cost;
  account.used *= kept;
}

void PrefetchBudget::refund(PredictorKind predictor, uint64_t bytes) {
  if (predictor == PredictorKind::kNone) return;
  Account& account = account_of(predictor);
  earn(account, static_cast<double>(bytes));
  account.fetched = std::max(account.fetched - static_cast<double>(bytes), 0.0);
}

void PrefetchBudget::note_use(PredictorKind predictor, uint64_t bytes) {
  if (predictor == PredictorKind::kNone) return;
  account_of(predictor).used += static_cast<double>(bytes);
  payee_ = predictor;
}

void PrefetchBudget::update(Time now, double pressure) {
  scale_ = 1 - (1 - kScaleAtFullPressure) * pressure;
  if (payee_ != PredictorKind::kNone) {
    const double payback = std::max(factor_ * scale_, std::min(factor_, kMinPayback));
    earn(account_of(payee_), payback * static_cast<double>(latest_read_bytes_));
    unpaid_bytes_ -= latest_read_bytes_;
    payee_ = PredictorKind::kNone;
  }
  if (unpaid_bytes_ > 0) share_out(static_cast<double>(unpaid_bytes_));
  unpaid_bytes_ = latest_read_bytes_ = 0;
  if (is_active_) refill(now - std::exchange(last_active_, now).value_or(now));
}

uint64_t PrefetchBudget::allowance(PredictorKind predictor) const {
  if (predictor == PredictorKind::kNone) return UINT64_MAX;
  return whole_bytes(balance(accounts_[static_cast<size_t>(predictor)]));
}

uint64_t PrefetchBudget::debt(PredictorKind predictor) const {
  return whole_bytes(-balance(accounts_.at(static_cast<size_t>(predictor))));
}

double PrefetchBudget::accuracy(PredictorKind predictor) const {
  const Account& account = accounts_.at(static_cast<size_t>(predictor));
  const double trusted = limit_ * kTrustedShare;
  return (account.used + trusted) / (account.fetched + trusted);
}

uint64_t PrefetchBudget::left() const {
  double bytes = limit_ - drawn_;
  for (const Account& account : accounts_) bytes += account.credit;
  return whole_bytes(bytes);
}

bool PrefetchBudget::is_exhausted() const {
  return std::ranges::any_of(
      accounts_, [&](const Account& account) { return account.fetched > 0 && balance(account) <= 0; });
}

void PrefetchBudget::earn(Account& account, double bytes) const {
  account.credit = std::min(account.credit + bytes, limit_);
}

// What the inaccurate do not get is not spent at all. One that has far more than it uses stands back.
void PrefetchBudget::share_out(double read_bytes) {
  const double income = factor_ * scale_;
  const double trusted = limit_ * kTrustedShare;
  std::array<double, kPredictorNames.size()> shares{};
  double sum = 0;
  for (size_t i = 0; i < shares.size(); ++i) {
    const Account& account = accounts_[i];
    const double merit = std::min(accuracy(static_cast<PredictorKind>(i)) / kGoodAccuracy, 1.0);
    const double need = 1 - std::clamp(account.credit / (account.fetched + trusted), 0.0, 1.0);
    shares[i] = std::max(merit * merit * merit * need, kMinIncome / income);
    sum += shares[i];
  }
  for (size_t i = 0; i < shares.size(); ++i)
    earn(accounts_[i], read_bytes * income * shares[i] / std::max(sum, 1.0));
}

void PrefetchBudget::refill(Duration pause) {
  const double share = seconds_of(pause) / seconds_of(kRefillTime) +
                       seconds_of(std::max(pause - kLongPause, Duration())) / seconds_of(kRefillTimeInAPause);
  drawn_ = std::max(drawn_ - share * limit_, 0.0);
}

}  // namespace splaygate::blockcache
