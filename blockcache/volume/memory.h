#pragma once

#include "base/budget.h"
#include "base/gate.h"
#include "blockcache/prefetch/neighbourhood.h"
#include "blockcache/prefetch/prefetch_queue.h"
#include "blockcache/prefetch/prefetcher.h"
#include "blockcache/volume/census.h"

namespace splaygate::blockcache {

// The memory cache of one node, and what fills it ahead of its readers.
class Memory : Immovable {
 public:
  // The arena can grow up to `ceiling_bytes`.
  Memory(Scheduler& scheduler, uint64_t bytes, PolicyKind policy, uint64_t ceiling_bytes = 0,
         Cache::Contents contents = Cache::Contents::kKept);

  // Changes the arena's size while it serves. A failure changes nothing, and comes without a wait.
  //
  // A smaller arena keeps the most valuable blocks. The others go to the disk tier or down the chain, for
  // which it waits up to 20 s in all. It ends once the kernel has the memory back, but for pinned blocks,
  // which follow by themselves. Calls may overlap: the last size counts.
  Task<std::optional<Failure>> resize(uint64_t bytes);
  // The cached blocks change over in the background, in their order of value.
  void set_policy(PolicyKind policy);

  Cache cache;
  Prefetcher prefetcher;
  Neighbourhood neighbourhood;
  PrefetchQueue queue;
  Census census;
  Budget for_jobs;  // the data that warming and pinning have on its way

 private:
  void start_adjusting();
  Task<> adjust();
  Task<> await_takers();

  Scheduler& scheduler_;
  bool under_way_ = false;
  Duration patience_{};
  Signal changed_;
  Gate gate_;
};

}  // namespace splaygate::blockcache
