#include <gtest/gtest.h>

#include "base/traffic/limits.h"

namespace splaygate::traffic {
namespace {

enum Weekday : uint8_t { kMonday, kTuesday, kWednesday, kThursday, kFriday, kSaturday, kSunday };

TEST(RateSchedule, TheFirstLineThatMatchesCountsAndItsEndIsNotPartOfIt) {
  const RateSchedule schedule{
      {{1 << kFriday, 8 * 60, 18 * 60, 1}, {1 << kFriday | 1 << kSunday, 0, 24 * 60, 2}}};
  EXPECT_EQ(schedule.at({kFriday, 8 * 60 - 1}), 2U);
  EXPECT_EQ(schedule.at({kFriday, 8 * 60}), 1U);
  EXPECT_EQ(schedule.at({kFriday, 18 * 60}), 2U);
  EXPECT_EQ(schedule.at({kSaturday, 0}), 0U);
  EXPECT_EQ(schedule.at({kSunday, 24 * 60 - 1}), 2U);
  EXPECT_EQ(schedule.at({kMonday, 0}), 0U);
}

TEST(RateSchedule, ANightBelongsToTheDayOnWhichItBeginsAlsoAtTheEndOfTheWeek) {
  const RateSchedule schedule{{{1 << kSunday, 22 * 60, 6 * 60, 1}, {1 << kTuesday, 22 * 60, 0, 2}}};
  EXPECT_EQ(schedule.at({kSunday, 0}), 0U);
  EXPECT_EQ(schedule.at({kSunday, 22 * 60}), 1U);
  EXPECT_EQ(schedule.at({kMonday, 0}), 1U);
  EXPECT_EQ(schedule.at({kMonday, 6 * 60 - 1}), 1U);
  EXPECT_EQ(schedule.at({kMonday, 6 * 60}), 0U);
  EXPECT_EQ(schedule.at({kMonday, 22 * 60}), 0U);
  EXPECT_EQ(schedule.at({kTuesday, 24 * 60 - 1}), 2U);
  EXPECT_EQ(schedule.at({kWednesday, 0}), 0U);
}

}  // namespace
}  // namespace splaygate::traffic
