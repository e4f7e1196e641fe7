#include "blockcache/volume/meter.h"

#include <cmath>
#include <random>

#include "tests/support/memory_disk.h"
#include "tests/support/simulated_time.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;
using blockcache::Latencies;

TEST(Latencies, AQuantileIsWithinABucketOfTheTrueOne) {
  std::mt19937_64 random(1);
  EXPECT_FALSE(Latencies().quantile(0.5));
  for (int round = 0; round < 50; ++round) {
    std::lognormal_distribution<double> nanoseconds(12 + round % 10, 0.1 + round % 3);
    std::vector<Duration> waits(1000);
    Latencies histogram;
    for (Duration& wait : waits) {
      wait = Duration(static_cast<int64_t>(nanoseconds(random)));
      histogram.add(Latencies::bucket_of(wait));
    }
    std::sort(waits.begin(), waits.end());
    for (const size_t rank : {500U, 990U, 999U}) {
      const double ratio =
          seconds_of(*histogram.quantile(static_cast<double>(rank) / 1000)) / seconds_of(waits[rank - 1]);
      EXPECT_NEAR(std::log(ratio), 0, std::log(4.0 / 3)) << "round " << round << ", rank " << rank;
    }
    EXPECT_EQ(histogram.up_to(1ms), std::upper_bound(waits.begin(), waits.end(), 1ms) - waits.begin());
  }
  EXPECT_EQ(Latencies::kBounds[Latencies::bucket_of(1ms)], 1ms);
  EXPECT_EQ(Latencies::bucket_of(1000h), Latencies::kBuckets - 1);
}

class MeterTest : public testing::Test {
 protected:
  MeterTest() { readings = 0; }

  static Duration read_clock() { return ++readings * 3us; }

  void hit(int times) {
    for (SliceList data; times-- > 0; data.clear()) ASSERT_TRUE(meter.try_read(Extent{0, 512}, data));
  }

  static inline int readings = 0;
  Scheduler scheduler;
  MemoryDisk disk{scheduler, 4096};
  blockcache::Meter meter{scheduler, disk, read_clock};
};

TEST_F(MeterTest, FewOfManyHitsAreTimedAndAllAreCounted) {
  disk.at_hand = true;
  hit(1000);
  EXPECT_LT(readings, 40);
  EXPECT_GT(readings, 20);
  const blockcache::Meter::Tally& reads = meter.counts().reads;
  EXPECT_EQ(reads.requests, 1000U);
  EXPECT_EQ(reads.waited, 3ms);
  EXPECT_EQ(reads.waits.in_bucket(Latencies::bucket_of(3us)), 1000U);
}

TEST_F(MeterTest, EachOfOccasionalHitsIsTimed) {
  disk.at_hand = true;
  for (int i = 0; i < 10; ++i) {
    hit(1);
    scheduler.advance(scheduler.now() + 1ms);
  }
  EXPECT_EQ(readings, 20);
}

TEST_F(MeterTest, AFailureIsAnErrorAndAMiscompareIsNot) {
  for (const Status status : {Status::kOk, Status::kMiscompare, Status::kMediumError}) {
    disk.outcome = [status](Extent) { return status; };
    EXPECT_EQ(finish(scheduler, meter.change(WriteOp::zero({0, 512}))), status);
  }
  EXPECT_EQ(meter.counts().errors, 1U);
  EXPECT_EQ(meter.counts().writes.requests, 2U);
  EXPECT_EQ(meter.counts().writes.bytes, 512U);
  EXPECT_EQ(meter.counts().writes.waited, 6us);
}

}  // namespace
}  // namespace splaygate::test
