#include "base/range_lock.h"

namespace splaygate {

RangeLock::Claim::Claim(RangeLock& lock, Extent extent)
    : ExtentEntry(extent), lock_(lock), number_(lock.claims_made_++), free_(lock.scheduler_) {
  lock.claims_.for_each_overlapping(extent, [this](const Claim&) { ++ahead_; });
  lock.claims_.insert(*this);
}

RangeLock::Claim::~Claim() {
  lock_.claims_.for_each_overlapping(extent(), [this](Claim& other) {
    if (other.number_ > number_ && --other.ahead_ == 0) other.free_.notify();
  });
}

Task<> RangeLock::Claim::granted() {
  while (ahead_ > 0) co_await free_.wait();
}

}  // namespace splaygate
