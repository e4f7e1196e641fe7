#include "base/range_set.h"

#include <gtest/gtest.h>

#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::test {
namespace {

constexpr uint64_t kSetSpan = 400;

void expect_to_follow_a_bitmap(size_t max_runs, bool is_exact) {
  Random random(max_runs);
  RangeSet set(max_runs);
  std::vector<bool> model(kSetSpan);
  for (int step = 0; step < 3000; ++step) {
    const Extent range = random.extent(kSetSpan, random.percent(95) ? 4 : 60, 1);
    const bool adds = random.percent(50);
    adds ? set.add(range) : set.remove(range);
    for (uint64_t at = range.offset; at < range.end(); ++at) model[at] = adds;

    ASSERT_EQ(set.bytes_in(range), adds ? range.length : 0);
    ASSERT_LE(set.runs().size(), max_runs);
    for (size_t i = 1; i < set.runs().size(); ++i) ASSERT_LT(set.runs()[i - 1].end(), set.runs()[i].offset);
    for (uint64_t at = 0; at < kSetSpan; ++at) {
      if (is_exact || model[at]) {
        ASSERT_EQ(set.overlaps({at, 1}), model[at]) << at << " in step " << step;
      }
    }
  }
}

TEST(RangeSet, HoldsWhatWasAddedAndNotRemoved) { expect_to_follow_a_bitmap(kSetSpan, true); }

TEST(RangeSet, WithTooManyRunsItHoldsMoreAndNeverLess) { expect_to_follow_a_bitmap(12, false); }

TEST(RangeSet, TheShortestGapsAreFilledFirst) {
  std::vector<Extent> runs{{0, 1}, {10, 1}, {12, 1}, {30, 1}, {32, 1}, {34, 1}};
  coarsen(runs, 4);
  EXPECT_EQ(runs, (std::vector<Extent>{{0, 1}, {10, 3}, {30, 3}, {34, 1}}));
}

}  // namespace
}  // namespace splaygate::test
