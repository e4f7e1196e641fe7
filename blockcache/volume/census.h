#pragma once

#include <map>

#include "base/scheduler.h"
#include "base/task.h"
#include "blockcache/store/cache.h"

namespace splaygate::blockcache {

// How much of each volume this node holds. Memory and the disk tier each know their own sum, so what is left
// to count is what they have both.
class Census : Immovable {
 public:
  Census(Scheduler& scheduler, const Cache& cache) : scheduler_(scheduler), cache_(cache) {}

  // Counts anew, between other work. With so much memory that this takes long, it does so a twentieth of the
  // time at most.
  Task<> take();

  // At the last count.
  uint64_t local_bytes(VolumeId volume) const { return local_.contains(volume) ? local_.at(volume) : 0; }

 private:
  Scheduler& scheduler_;
  const Cache& cache_;
  std::map<VolumeId, uint64_t> local_;
  Time next_{};
};

}  // namespace splaygate::blockcache
