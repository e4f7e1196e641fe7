// Batches whose epochs overlap.

#include "tests/journal/bench.h"

namespace splaygate::test {
namespace {

constexpr Stamp kUnfinished = 1'000'000;

// As a database does it: a page, and then the log's block twice.
void commit(Bench& bench, Stamp number) {
  ASSERT_EQ(bench.write(number, number, false), Status::kOk);
  ASSERT_EQ(bench.write(0, kUnfinished + number, false), Status::kOk);
  ASSERT_EQ(bench.write(0, number), Status::kOk);
}

TEST(Rewriting, CommitsToOneBlockShareTheirRoundTrips) {
  constexpr Stamp kCommits = 1000;
  Bench bench(32 * kMiB);
  bench.round_trip = 40ms;
  bench.start();
  for (Stamp number = 1; number <= kCommits; ++number) commit(bench, number);
  EXPECT_EQ(bench.drain(), Status::kOk);
  EXPECT_EQ(bench.at_origin(0), kCommits);
  EXPECT_LT(bench.volumes[0].calls, kCommits / 40);
}

TEST(Rewriting, ABatchThatWasCutShortGoesOnWhereTheOriginStands) {
  constexpr Stamp kCommits = 20;
  for (uint64_t cut = 1; cut < 4 * kCommits; ++cut) {
    const bool restarts = cut % 2 == 0;
    Bench bench(8 * kMiB);
    bench.start();
    for (Stamp number = 1; number <= kCommits; ++number) commit(bench, number);
    VolatileOrigin& origin = bench.origin();
    origin.verdict = [&](const WriteOp&) {
      return origin.changes == cut / 2 ? Status::kUnreachable : Status::kOk;
    };
    origin.on_change = [&] {
      const Stamp logged = origin.sectors[0].back() % kUnfinished;
      for (Stamp number = 1; number <= kCommits; ++number) {
        if (number == logged || number == logged + 1) continue;
        EXPECT_EQ(origin.sectors[number * 8].back(), number < logged ? number : 0) << "cut " << cut;
      }
    };
    ASSERT_TRUE(bench.run_until([&] { return !bench.stage().problem().empty(); }));
    if (restarts) bench.cut_power();
    origin.verdict = [](const WriteOp&) { return Status::kOk; };
    if (restarts) bench.start();
    EXPECT_EQ(bench.drain(), Status::kOk);
    for (Stamp number = 1; number <= kCommits; ++number) EXPECT_EQ(bench.at_origin(number), number);
    EXPECT_EQ(bench.at_origin(0), kCommits);
  }
}

// The origin seems to have all three, and then the second lands.
TEST(Rewriting, WhatTheOriginSeemsToHaveIsSentAllTheSame) {
  Bench bench;
  bench.start();
  for (const Stamp stamp : {1U, 2U, 1U}) bench.write(0, stamp);
  VolatileOrigin& origin = bench.origin();
  origin.verdict = [&](const WriteOp&) { return origin.changes == 1 ? Status::kUnreachable : Status::kOk; };
  ASSERT_TRUE(bench.run_until([&] { return !bench.stage().problem().empty(); }));
  origin.verdict = [&](const WriteOp&) {
    origin.sectors[0] = {2};
    return Status::kOk;
  };
  EXPECT_EQ(bench.drain(), Status::kOk);
  EXPECT_EQ(origin.changes, 2U);
  EXPECT_EQ(bench.at_origin(0), 1U);
}

}  // namespace
}  // namespace splaygate::test
