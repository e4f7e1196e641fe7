#include "base/range_lock.h"

namespace splaygate {

RangeLock::Claim::Claim(RangeLock& lock, Extent extent, Use use)
    : ExtentEntry(extent), lock_(lock), use_(use), number_(lock.claims_made_++), free_(lock.scheduler_) {
  lock.claims_.for_each_overlapping(extent, [this](const Claim& other) {
    if (excludes(other)) ++ahead_;
  });
  lock.claims_.insert(*this);
}

RangeLock::Claim::~Claim() {
  lock_.claims_.for_each_overlapping(extent(), [this](Claim& other) {
    if (other.number_ > number_ && excludes(other) && --other.ahead_ == 0) other.free_.notify();
  });
}

Task<> RangeLock::Claim::granted() {
  while (ahead_ > 0) co_await free_.wait();
}

Task<bool> RangeLock::Claim::granted_by(Time deadline) {
  while (ahead_ > 0 && lock_.scheduler_.now() < deadline) co_await free_.wait_until(deadline);
  co_return ahead_ == 0;
}

}  // namespace splaygate
