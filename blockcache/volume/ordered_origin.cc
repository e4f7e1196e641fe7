#include "blockcache/volume/ordered_origin.h"

namespace splaygate::blockcache {

OrderedOrigin::OrderedOrigin(CachedVolume& cached, const OpenOrigin& origin, Listener& listener)
    : cached_(cached),
      origin_(origin),
      listener_(listener),
      order_(cached.scheduler()),
      expiry_(cached.scheduler(), cached.cache(), cached.queue(), origin.device, *this, origin.parts) {
  device().set_watcher(this);
}

Task<std::optional<Status>> OrderedOrigin::apply(WriteOp& change, WriteId id, const Admit& admit) {
  const Extent range = change.extent;
  const Time start = cached_.scheduler().now();
  RangeLock::Claim claim(order_, range);
  Linked waiter;
  waiting_.push_back(waiter);
  co_await claim.granted();
  waiter.unlink();
  std::optional<Status> status = admit();
  const Time deadline = std::max(start, device().last_progress()) + cached_.options().timeout;
  if (status == Status::kOk && cached_.scheduler().now() >= deadline) status = Status::kUnreachable;
  if (status == Status::kOk && change.condition != nullptr) {
    // This node's copies hear of each change within the lock, so they are as good as the origin.
    SliceList copy;
    if (cached_.cache().read(cached_.id(), range, copy)) {
      status = check_condition(copy, change);
    } else {
      status = co_await check_condition(device(), change);
    }
    if (status == Status::kOk) status = admit();
  }
  if (status != Status::kOk) co_return status;

  Applying applying(range);
  applying_.insert(applying);
  status = co_await device().change(change);
  // A journal's leftovers can reach a read-only volume, and copies of them would never expire.
  const bool may_keep = status == Status::kOk && !applying.stale && !expiry_.consistency().expires();
  // After the origin, so that no copy fetched in between is left, and within the lock, for the order.
  note_change(range);
  listener_.on_changed(range, may_keep ? id : WriteId());
  co_return status;
}

Task<> OrderedOrigin::barrier() {
  RangeLock::Claim claim(order_, kWholeVolume);
  co_await claim.granted();
}

Task<Status> OrderedOrigin::refresh(Extent range) {
  on_stale(range);
  bool secured = true;
  if (origin_.secure_drops) secured = co_await origin_.secure_drops(range);
  co_return secured ? Status::kOk : Status::kFailed;
}

void OrderedOrigin::stop() {
  expiry_.stop();
  device().set_watcher(nullptr);
}

void OrderedOrigin::on_stale(Extent range) {
  applying_.for_each_overlapping(range, [](Applying& applying) { applying.stale = true; });
  if (range == kWholeVolume) expiry_.forget_all();
  note_change(range);
  listener_.on_doubted(range);
}

void OrderedOrigin::note_change(Extent range) const {
  if (origin_.layout != nullptr) origin_.layout->note_change(range);
}

}  // namespace splaygate::blockcache
