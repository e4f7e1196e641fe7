#include "chain/node/serving_memory.h"

namespace splaygate::chain {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kLongRequestsBytes = 12 * kMiB;
constexpr uint64_t kShortRequestsBytes = 2 * kMiB;
constexpr uint64_t kShortRequestBytes = 68 * kKiB;
constexpr size_t kMaxIdleShares = 4096;
constexpr size_t kMaxWaitingInTurn = 1024;
constexpr Duration kWaitOnLane = 200ms;
constexpr Duration kWaitInTurn = 30s;

}  // namespace

ServingMemory::ServingMemory(Scheduler& scheduler)
    : scheduler_(scheduler),
      for_long_(scheduler, kLongRequestsBytes),
      for_short_(scheduler, kShortRequestsBytes) {}

ServingMemory::Share& ServingMemory::share_of(const Name& peer, const Need& need) {
  const bool is_short = need.bytes <= kShortRequestBytes;
  const std::tuple key(peer, need.volume, need.io_class, need.may_wait, is_short);
  // Those of nodes and volumes that have gone would add up.
  if (shares_.size() >= kMaxIdleShares && !shares_.contains(key))
    std::erase_if(shares_, [](const auto& entry) {
      return entry.second.account.held() == 0 && entry.second.waiters == 0;
    });
  return shares_.try_emplace(key, is_short ? for_short_ : for_long_).first->second;
}

// Short requests that have used up their own memory go on in the other.
std::optional<Grant> ServingMemory::try_take(const Name& peer, const Need& need) {
  if (need.bytes == 0) return Grant();
  Share& share = share_of(peer, need);
  std::optional<Grant> memory = share.account.try_take(need.bytes);
  if (memory) share.stuck = false;
  if (memory || need.bytes > kShortRequestBytes) return memory;
  Need as_long = need;
  as_long.bytes = kShortRequestBytes + 1;
  return share_of(peer, as_long).account.try_take(need.bytes);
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

Task<std::optional<Grant>> ServingMemory::take_in_turn(const Name& peer, Need need) {
  if (waiting_in_turn_ >= kMaxWaitingInTurn) co_return std::nullopt;
  Share& share = share_of(peer, need);
  ++share.waiters;
  ++waiting_in_turn_;
  std::optional<Grant> memory = co_await share.account.take(need.bytes, scheduler_.now() + kWaitInTurn);
  --waiting_in_turn_;
  --share.waiters;
  co_return std::move(memory);
}

void ServingMemory::close() {
  for (auto& entry : shares_) entry.second.account.close();
}

}  // namespace splaygate::chain
