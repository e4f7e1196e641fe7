#pragma once

#include "base/extent_set.h"
#include "base/scheduler.h"
#include "base/task.h"

namespace splaygate {

// Lets work on overlapping ranges run one at a time, first come first served.
class RangeLock : Immovable {
 public:
  // A place in the queue, taken on construction and given up on destruction.
  class Claim : public ExtentEntry, Immovable {
   public:
    Claim(RangeLock& lock, Extent extent);
    ~Claim();

    // Ends once every earlier claim that overlaps this one is gone.
    Task<> granted();

   private:
    RangeLock& lock_;
    uint64_t number_;
    size_t ahead_ = 0;
    Signal free_;
  };

  explicit RangeLock(Scheduler& scheduler) : scheduler_(scheduler) {}

 private:
  Scheduler& scheduler_;
  uint64_t claims_made_ = 0;
  ExtentSet<Claim> claims_;
};

}  // namespace splaygate
