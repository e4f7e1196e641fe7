#include "gateway/daemon/tier_guard.h"

namespace splaygate {

Task<Status> TierGuard::change(WriteOp change) {
  while (is_switching_) co_await changed_.wait();
  const journal::Counted counted(under_way_, changed_);
  Device& below = stage_ ? *stage_ : next();
  co_return co_await below.change(std::move(change));
}

Task<Status> TierGuard::flush() {
  while (is_switching_) co_await changed_.wait();
  const journal::Counted counted(under_way_, changed_);
  Device& below = stage_ ? *stage_ : next();
  const Status status = co_await below.flush();
  co_return std::exchange(writes_lost_, false) ? Status::kWritesLost : status;
}

void TierGuard::guard(tier::VolumeDiskCache& disk_cache) {
  disk_cache_ = &disk_cache;
  stage_.emplace(scheduler_, disk_cache, next());
  stage_->exempt_destaging(is_journaled_);
  stage_->set_watcher(this);
}

Task<bool> TierGuard::switch_to(tier::VolumeDiskCache& disk_cache) {
  if (is_stopping_) co_return false;
  is_switching_ = true;
  while (under_way_ > 0) co_await changed_.wait();
  if (stage_) {
    const bool durable = co_await stage_->stop();
    writes_lost_ = writes_lost_ || !durable;
    stage_.reset();
    next().set_watcher(this);
  }
  if (!is_stopping_) guard(disk_cache);
  is_switching_ = false;
  changed_.notify();
  co_return !is_stopping_;
}

Task<bool> TierGuard::secure_drops(Extent range) {
  if (!stage_) co_return true;
  co_return co_await stage_->secure_drops(range);
}

Task<bool> TierGuard::stop() {
  is_stopping_ = true;
  while (is_switching_) co_await changed_.wait();
  bool durable = true;
  if (stage_) durable = co_await stage_->stop();
  co_return durable && !writes_lost_;
}

void TierGuard::give_up() {
  if (stage_) stage_->on_stale(kWholeVolume);
}

}  // namespace splaygate
