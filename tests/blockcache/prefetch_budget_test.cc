#include "blockcache/store/prefetch_budget.h"

#include <gtest/gtest.h>

namespace splaygate::blockcache {
namespace {

using namespace std::chrono_literals;
using enum PredictorKind;

class Budgeting : public testing::Test {
 protected:
  void miss(uint64_t bytes) {
    if (budget.note_read(bytes, true)) budget.update(now, pressure);
  }
  // It fetches all that it may at every read, and `percent` of that is read. Returns the bytes per byte read.
  double spend(PredictorKind predictor, uint64_t percent, int reads = 5000) {
    uint64_t fetched = 0;
    for (int i = 0; i < reads; ++i) {
      miss(64 * kKiB);
      const uint64_t bytes = budget.allowance(predictor);
      budget.charge(predictor, bytes);
      fetched += bytes;
      if (percent > 0) budget.note_use(predictor, bytes * percent / 100);
      now += 40ms;
    }
    return static_cast<double>(fetched) / (reads * 64.0 * kKiB);
  }

  PrefetchBudget budget{256 * kMiB};
  Time now{};
  double pressure = 0;
};

TEST_F(Budgeting, TheFirstAllowanceIsCommonAndFitsTheCache) {
  EXPECT_EQ(budget.allowance(kLayout), 64 * kMiB);
  budget.charge(kLayout, 60 * kMiB);
  budget.charge(kNone, kGiB);
  EXPECT_EQ(budget.allowance(kDls), 4 * kMiB);
  EXPECT_FALSE(budget.is_exhausted());
  budget.charge(kLayout, 5 * kMiB);
  EXPECT_TRUE(budget.is_exhausted());
  EXPECT_EQ(budget.debt(kLayout), kMiB);
  EXPECT_EQ(budget.debt(kDls), 0U);
  EXPECT_EQ(PrefetchBudget(4 * kMiB).left(), 2 * kMiB);
}

TEST_F(Budgeting, AUsefulPredictorGetsTheFactorAndLessUnderPressure) {
  spend(kNeighbourhood, 30);
  EXPECT_NEAR(spend(kNeighbourhood, 30), 4, 0.01);
  budget.set_factor(10);
  EXPECT_NEAR(spend(kNeighbourhood, 30), 10, 0.01);
  pressure = 1;
  EXPECT_NEAR(spend(kNeighbourhood, 30), 2.5, 0.01);
}

TEST_F(Budgeting, AllTogetherEarnNoMoreThanTheFactor) {
  for (const double factor : {PrefetchBudget::kMinFactor, 4.0}) {
    budget = PrefetchBudget(256 * kMiB);
    budget.set_factor(factor);
    miss(kMiB);
    EXPECT_NEAR(static_cast<double>(budget.left()), (64 + factor) * kMiB, 1) << factor;
  }
}

TEST_F(Budgeting, AUselessPredictorGetsNextToNothingAndRecoversOnceItIsRight) {
  spend(kLayout, 0);
  const double wasted = spend(kLayout, 0);
  EXPECT_GT(wasted, 0.01);
  EXPECT_LT(wasted, 0.03);
  EXPECT_GT(budget.allowance(kReadAhead), 100 * budget.allowance(kLayout) + kMiB);
  EXPECT_GT(spend(kLayout, 50), 3.5);
}

TEST_F(Budgeting, TheFirstAllowanceReturnsInALongPauseAndNotInAShortOne) {
  spend(kLayout, 0);
  now += 1min;
  miss(4096);
  EXPECT_LT(budget.allowance(kLayout), kMiB);
  now += 1h;
  miss(4096);
  EXPECT_NEAR(static_cast<double>(budget.allowance(kLayout)), 64.0 * kMiB, kMiB);
}

}  // namespace
}  // namespace splaygate::blockcache
