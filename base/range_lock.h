#pragma once

#include "base/extent_set.h"
#include "base/scheduler.h"
#include "base/task.h"

namespace splaygate {

// Lets work on overlapping ranges run one at a time, first come first served. Shared claims run together.
class RangeLock : Immovable {
 public:
  enum class Use : uint8_t { kAlone, kShared };

  // A place in the queue, taken on construction and given up on destruction.
  class Claim : public ExtentEntry, Immovable {
   public:
    Claim(RangeLock& lock, Extent extent, Use use = Use::kAlone);
    ~Claim();

    // Ends once every earlier claim that excludes this one is gone.
    Task<> granted();
    // Yields false if that has not happened by `deadline`.
    Task<bool> granted_by(Time deadline);

   private:
    bool excludes(const Claim& other) const { return use_ == Use::kAlone || other.use_ == Use::kAlone; }

    RangeLock& lock_;
    Use use_;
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
