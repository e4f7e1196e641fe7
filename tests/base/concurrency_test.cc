#include "base/budget.h"
#include "base/range_lock.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"
#include "tests/support/simulated_time.h"

namespace splaygate {
namespace {

using namespace std::chrono_literals;
using namespace test;

Task<bool> wait_on(Signal& signal, Duration patience) { co_return co_await signal.wait_for(patience); }

TEST(Signal, AWaitEndsWithTheSignalOrItsDeadlineAndNeverInsideNotify) {
  Scheduler scheduler;
  Signal signal(scheduler);
  std::optional<bool> early;
  std::optional<bool> patient;
  Gate gate(scheduler);
  gate.spawn(store_result(wait_on(signal, 1s), early));
  gate.spawn(store_result(wait_on(signal, 3s), patient));
  run_clock(scheduler, Time(2s));
  signal.notify();
  EXPECT_EQ(early, false);
  EXPECT_FALSE(patient.has_value());
  scheduler.run();
  EXPECT_EQ(patient, true);
  EXPECT_EQ(scheduler.next_deadline(), kNever);
}

TEST(Gate, TakesItsWaitingTasksWithIt) {
  Scheduler scheduler;
  Signal signal(scheduler);
  std::optional<bool> result;
  Gate(scheduler).spawn(store_result(wait_on(signal, 1s), result));
  EXPECT_EQ(scheduler.next_deadline(), kNever);
  signal.notify();
  scheduler.run();
  EXPECT_FALSE(result.has_value());
}

Task<int> one() { co_return 1; }

Task<int> count_to(int limit) {
  int sum = 0;
  while (sum < limit) sum += co_await one();
  co_return sum;
}

TEST(Task, ALongLoopOfTasksThatNeverWaitDoesNotGrowTheStack) {
  Scheduler scheduler;
  EXPECT_EQ(finish(scheduler, count_to(500'000)), 500'000);
}

TEST(Budget, AnAccountThatNeverGivesBackLeavesRoomForOthers) {
  Scheduler scheduler;
  Budget budget(scheduler, 900);
  Account stuck(budget);
  Account other(budget);
  std::vector<Grant> held;
  while (std::optional<Grant> grant = stuck.try_take(10)) held.push_back(std::move(*grant));
  EXPECT_EQ(stuck.held(), 600U);
  EXPECT_TRUE(other.try_take(100).has_value());
}

TEST(Budget, AWaitEndsWithMemoryWithItsDeadlineOrWithTheAccount) {
  Scheduler scheduler;
  Budget budget(scheduler, 100);
  Account first(budget);
  Account second(budget);
  Account closed(budget);
  std::optional<Grant> all = first.try_take(100);
  std::array<std::optional<std::optional<Grant>>, 3> results;
  Gate gate(scheduler);
  gate.spawn(store_result(second.take(10, Time(1s)), results[0]));
  gate.spawn(store_result(second.take(20), results[1]));
  gate.spawn(store_result(closed.take(30), results[2]));
  closed.close();
  run_clock(scheduler);
  EXPECT_FALSE(results[1].has_value());
  all.reset();
  scheduler.run();
  EXPECT_FALSE(results[0].value().has_value());
  EXPECT_FALSE(results[2].value().has_value());
  EXPECT_EQ(second.held(), 20U);
}

struct LockUser {
  Extent range;
  Time asked;
  RangeLock::Use use = RangeLock::Use::kAlone;
  Time entered = kNever;
  Time left = kNever;
};

Task<> use_lock(Scheduler& scheduler, RangeLock& lock, LockUser& user, Duration work) {
  RangeLock::Claim claim(lock, user.range, user.use);
  co_await claim.granted();
  user.entered = scheduler.now();
  co_await scheduler.sleep(work);
  user.left = scheduler.now();
}

TEST(RangeLock, AClaimEntersExactlyWhenTheLastEarlierOneThatExcludesItLeaves) {
  Scheduler scheduler;
  RangeLock lock(scheduler);
  Random random(1);
  std::vector<LockUser> users(400);
  Gate gate(scheduler);
  for (LockUser& user : users) {
    user = {random.extent(8 * kMiB, random.percent(10) ? 2 * kMiB : 256 * kKiB), scheduler.now()};
    if (random.percent(50)) user.use = RangeLock::Use::kShared;
    gate.spawn(use_lock(scheduler, lock, user, Duration(random.between(1, 100))));
    run_clock(scheduler, scheduler.now() + Duration(random.below(6)));
  }
  run_clock(scheduler);
  for (size_t i = 0; i < users.size(); ++i) {
    Time expected = users[i].asked;
    for (size_t j = 0; j < i; ++j) {
      const bool both_share = users[i].use == RangeLock::Use::kShared && users[j].use == users[i].use;
      if (!both_share && users[j].range.overlaps(users[i].range))
        expected = std::max(expected, users[j].left);
    }
    ASSERT_EQ(users[i].entered, expected) << "claim " << i;
  }
  EXPECT_TRUE(gate.empty());
}

Task<bool> try_lock(RangeLock& lock, Time deadline) {
  RangeLock::Claim claim(lock, {0, 512});
  co_return co_await claim.granted_by(deadline);
}

TEST(RangeLock, AClaimThatGivesUpLetsNobodyPassTheHolder) {
  Scheduler scheduler;
  RangeLock lock(scheduler);
  LockUser holder{{0, 512}, scheduler.now()};
  std::optional<bool> hasty;
  std::optional<bool> patient;
  Gate gate(scheduler);
  gate.spawn(use_lock(scheduler, lock, holder, 2s));
  gate.spawn(store_result(try_lock(lock, Time(1s)), hasty));
  gate.spawn(store_result(try_lock(lock, Time(3s)), patient));
  run_clock(scheduler, Time(1500ms));
  EXPECT_EQ(hasty, false);
  EXPECT_FALSE(patient.has_value());
  run_clock(scheduler);
  EXPECT_EQ(patient, true);
}

}  // namespace
}  // namespace splaygate
