#include "chain/node/serving_memory.h"

namespace splaygate::chain {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kLongReadsBytes = 9 * kMiB;
constexpr uint64_t kShortReadsBytes = 2 * kMiB;
constexpr uint64_t kBackgroundReadsBytes = 5 * kMiB;
constexpr uint64_t kChangesBytes = 8 * kMiB;
constexpr uint64_t kShortReadBytes = 68 * kKiB;
constexpr size_t kMaxIdleShares = 4096;
constexpr size_t kMaxWaitingInTurn = 1024;
constexpr Duration kWaitOnLane = 200ms;

}  // namespace

ServingMemory::ServingMemory(Scheduler& scheduler)
    : scheduler_(scheduler),
      for_long_reads_(scheduler, kLongReadsBytes),
      for_short_reads_(scheduler, kShortReadsBytes),
      for_background_reads_(scheduler, kBackgroundReadsBytes),
      for_changes_(scheduler, kChangesBytes) {}

Budget& ServingMemory::budget_for(const Need& need) {
  if (!need.is_read) return for_changes_;
  if (need.io_class == IoClass::kBackground) return for_background_reads_;
  return need.bytes <= kShortReadBytes && need.io_class == IoClass::kDemand ? for_short_reads_
                                                                            : for_long_reads_;
}

ServingMemory::Share& ServingMemory::share_of(const Name& peer, const Need& need) {
  Budget& budget = budget_for(need);
  const std::tuple key(peer, need.volume, need.io_class, need.may_wait, &budget);
  // Those of nodes and volumes that have gone would add up.
  if (shares_.size() >= kMaxIdleShares && !shares_.contains(key))
    std::erase_if(shares_, [](const auto& entry) {
      return entry.second.account.held() == 0 && entry.second.waiters == 0;
    });
  return shares_.try_emplace(key, budget).first->second;
}

std::optional<Grant> ServingMemory::try_take(const Name& peer, const Need& need) {
  if (need.bytes == 0) return Grant();
  Share& share = share_of(peer, need);
  std::optional<Grant> memory = share.account.try_take(need.bytes);
  if (memory) share.stuck = false;
  return memory;
}

Task<std::optional<Grant>> ServingMemory::take_soon(const Name& peer, Need need) {
  Share& share = share_of(peer, need);
  if (share.stuck) co_return std::nullopt;
  ++share.waiters;
  std::optional<Grant> memory = co_await share.account.take(need.bytes, scheduler_.now() + kWaitOnLane);
  --share.waiters;
  share.stuck = !memory;
  co_return std::move(memory);
}

// It needs no deadline: each request that holds memory ends in a bounded time.
Task<std::optional<Grant>> ServingMemory::take_in_turn(const Name& peer, Need need) {
  if (waiting_in_turn_ >= kMaxWaitingInTurn) co_return std::nullopt;
  Share& share = share_of(peer, need);
  ++share.waiters;
  ++waiting_in_turn_;
  std::optional<Grant> memory = co_await share.account.take(need.bytes);
  --waiting_in_turn_;
  --share.waiters;
  co_return std::move(memory);
}

void ServingMemory::close() {
  for (auto& entry : shares_) entry.second.account.close();
}

}  // namespace splaygate::chain
