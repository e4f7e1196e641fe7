#include "blockcache/volume/memory.h"

namespace splaygate::blockcache {
namespace {

using Adjustment = Cache::Adjustment;

constexpr Duration kPatienceWithTakers = std::chrono::seconds(20);
// One job alone can take two thirds of it.
constexpr uint64_t kJobMemoryBytes = 12 * kMiB;
constexpr Duration kChainPollInterval = std::chrono::milliseconds(1);
constexpr Duration kPinPollInterval = std::chrono::milliseconds(100);

}  // namespace

Memory::Memory(Scheduler& scheduler, uint64_t bytes, PolicyKind policy, uint64_t ceiling_bytes,
               Cache::Contents contents)
    : cache(bytes, policy, contents, std::min(ceiling_bytes, Cache::kMaxArenaBytes)),
      prefetcher(cache),
      queue(scheduler),
      census(scheduler, cache),
      for_jobs(scheduler, kJobMemoryBytes),
      scheduler_(scheduler),
      changed_(scheduler),
      gate_(scheduler) {}

Task<std::optional<Failure>> Memory::resize(uint64_t bytes) {
  std::optional<Failure> failure = cache.set_size(bytes);
  if (failure) co_return failure;
  patience_ = kPatienceWithTakers;
  start_adjusting();
  while (under_way_) co_await changed_.wait();
  co_return std::nullopt;
}

void Memory::set_policy(PolicyKind policy) {
  cache.set_policy(policy);
  start_adjusting();
}

void Memory::start_adjusting() {
  under_way_ = true;
  changed_.notify();
  if (gate_.empty()) gate_.spawn(adjust());
}

Task<> Memory::adjust() {
  for (Adjustment state = Adjustment::kUnderWay; state != Adjustment::kDone;) {
    if (cache.is_shrinking()) co_await await_takers();
    state = cache.adjust();
    under_way_ = state == Adjustment::kUnderWay;
    if (!under_way_) changed_.notify();
    // Unlike yield(), a sleep lets the loop take a turn.
    if (under_way_) co_await scheduler_.sleep(Duration::zero());
    if (state == Adjustment::kHeldByPins) co_await changed_.wait_for(kPinPollInterval);
  }
}

// The tier and the chain ignore blocks that come faster than they can pass them on.
Task<> Memory::await_takers() {
  const Time deadline = scheduler_.now() + patience_;
  if (DiskCache* disk_cache = cache.any_disk_cache()) co_await disk_cache->room(kMiB, deadline);
  while (cache.hook_is_busy() && scheduler_.now() < deadline) co_await scheduler_.sleep(kChainPollInterval);
  patience_ = std::max(deadline - scheduler_.now(), Duration::zero());
}

}  // namespace splaygate::blockcache
