#include "blockcache/prefetch/prefetch_queue.h"

#include <gtest/gtest.h>

#include <deque>

#include "blockcache/volume/fetch_table.h"
#include "tests/support/simulated_time.h"

namespace splaygate::blockcache {
namespace {

using namespace std::chrono_literals;

class QueuedPrefetches : public testing::Test {
 protected:
  static constexpr uint64_t kPieces = kMaxPrefetchInFlightBytes / Advice::kMaxPrefetchBytes;

  PrefetchHandle& add(uint8_t priority, Guess guess = Guess::kNone) {
    gate.spawn(run(urgencies.emplace_back(scheduler, priority, guess)));
    return urgencies.back();
  }
  Task<> run(PrefetchHandle& prefetch_handle) {
    PrefetchQueue::Place place(queue, prefetch_handle, Advice::kMaxPrefetchBytes);
    co_await place.turn();
    if (prefetch_handle.state() == PrefetchHandle::State::kCancelled) co_return;
    sent.push_back(&prefetch_handle);
    co_await scheduler.sleep(20ms);
  }

  Scheduler scheduler;
  PrefetchQueue queue{scheduler};
  std::deque<PrefetchHandle> urgencies;
  std::vector<const PrefetchHandle*> sent;
  Gate gate{scheduler};
};

TEST_F(QueuedPrefetches, GoByPriorityThenInOrderUnlessPromotedOrCancelled) {
  for (uint64_t i = 0; i < kPieces; ++i) add(9);
  EXPECT_TRUE(sent.empty());
  const PrefetchHandle& first_low = add(0);
  add(0, Guess{7});
  const PrefetchHandle& second_low = add(0);
  PrefetchHandle& promoted = add(0);
  const PrefetchHandle& high = add(5);
  scheduler.run();
  EXPECT_EQ(std::exchange(sent, {}).size(), kPieces);
  promoted.promote();
  queue.cancel(Guess{7});
  test::run_clock(scheduler);
  EXPECT_EQ(sent, (std::vector<const PrefetchHandle*>{&promoted, &high, &first_low, &second_low}));
}

TEST_F(QueuedPrefetches, StopWhileDemandIsDelayedAndResumeWhenItIsNot) {
  Baseline baseline;
  const auto demand_takes = [&](Duration latency, int times) {
    for (int i = 0; i < times; ++i) {
      queue.note_demand();
      test::run_clock(scheduler, scheduler.now() + latency);
      queue.note_arrival(64 * kKiB, latency, baseline);
    }
  };
  for (int i = 0; i < 1000; ++i) add(0);
  demand_takes(20ms, 1);
  demand_takes(25ms, 12);
  const size_t when_delayed = sent.size();
  demand_takes(25ms, 10);
  EXPECT_EQ(sent.size(), when_delayed);
  demand_takes(20ms, 60);
  EXPECT_GT(sent.size(), when_delayed);
}

TEST_F(QueuedPrefetches, TheWindowForBurstsShrinksOnlyWhenFetchesTakeTwiceAsLongAndReopensLater) {
  Baseline baseline;
  const auto fetches_take = [&](Duration latency, int times) {
    for (int i = 0; i < times; ++i) {
      queue.note_demand();
      test::run_clock(scheduler, scheduler.now() + latency);
      queue.note_arrival(4 * kKiB, latency, baseline);
    }
  };
  const uint64_t first = queue.burst_window();
  fetches_take(20ms, 1);
  fetches_take(35ms, 20);
  EXPECT_EQ(queue.burst_window(), first);
  fetches_take(50ms, 20);
  EXPECT_TRUE(queue.overloaded());
  test::run_clock(scheduler, scheduler.now() + 40s);
  fetches_take(20ms, 1);
  EXPECT_EQ(queue.burst_window(), first);
}

TEST_F(QueuedPrefetches, APromotedPrefetchHurriesTheOneThatItShares) {
  for (uint64_t i = 0; i < kPieces; ++i) add(1);
  Cache cache(kMiB, kDefaultPolicy);
  FetchTable fetches(scheduler, cache, queue, cache.add_volume(), [](Fetch& fetch) -> Task<> {
    fetch.data.push_back(Slice::copy_of(std::vector<uint8_t>(4096)));
    co_return fetch.finish(Status::kOk);
  });
  fetches.prefetch({{0, 4096}, {}, std::make_shared<PrefetchHandle>(scheduler, 0)}, kMiB);
  const auto childs = std::make_shared<PrefetchHandle>(scheduler, 0);
  SliceList data;
  std::optional<FetchTable::Assembled> outcome;
  const Miss miss{{0, 4096}, {}, childs};
  Gate reading(scheduler);
  reading.spawn(test::store_result(fetches.read(miss, kMiB, data), outcome));
  scheduler.run();
  ASSERT_FALSE(outcome);
  childs->promote();
  scheduler.run();
  EXPECT_EQ(size_of(data), 4096U);
}

}  // namespace
}  // namespace splaygate::blockcache
