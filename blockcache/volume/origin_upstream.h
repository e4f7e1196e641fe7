#pragma once

#include "blockcache/volume/memory.h"
#include "blockcache/volume/ordered_origin.h"

namespace splaygate::blockcache {

// The upstream of a volume that no other node knows of: its origin. It needs no lease, and keeps all that it
// reads.
class OriginUpstream final : public Upstream, private Route, private OrderedOrigin::Listener {
 public:
  // `disk_cache` may be null. If not, every change to the origin passes its write intents.
  OriginUpstream(CachedVolume& cached, const OpenOrigin& origin, DiskCache* disk_cache = nullptr,
                 const Consistency& consistency = {});
  ~OriginUpstream() { origin_.stop(); }

  void set_consistency(const Consistency& consistency);
  OrderedOrigin& origin() { return origin_; }
  const Expiry& expiry() const { return origin_.expiry(); }
  // Gives up queued prefetches, and ends with the fetches that have been sent.
  Task<> stop();

  const DiskInfo* disk() const override { return origin_.device().disk(); }
  std::string problem() const override { return origin_.problem(); }
  bool allows_hits() const override { return !origin_.expiry().overdue(); }
  Task<Status> await_readable(ReadRequest request, Time deadline) override;
  Task<bool> register_copy(Extent /*range*/) override { co_return !expiry().consistency().expires(); }
  RoutePtr route(Time /*deadline*/) override { return {RoutePtr(), static_cast<Route*>(this)}; }
  Time last_progress() const override { return origin_.device().last_progress(); }
  Task<Status> change(WriteOp change) override;
  Task<Status> flush() override { return origin_.device().flush(); }
  Task<Status> allocation(Extent range, Allocation& out) override {
    return origin_.device().allocation(range, out);
  }
  Task<Status> verify(Extent range) override { return origin_.device().verify(range); }
  Task<Status> destage(std::vector<Epoch> epochs) override {
    return apply_epochs(cached_.scheduler(), cached_, std::move(epochs));
  }
  Task<Status> read_back(Extent range, SliceList& out) override {
    return origin_.device().read({range, 0, IoClass::kBackground}, out);
  }
  Task<Status> refresh(Extent range) override { return origin_.refresh(range); }

 private:
  Task<Status> fetch(Fetch& fetch) override;
  Admission admission_for(const Fetch& fetch) const override {
    return {fetch.is_predicted() ? Admission::Kind::kPrefetched : Admission::Kind::kFull};
  }
  void count_access(Extent range) override { cached_.cache().touch(cached_.id(), range); }

  void on_changed(Extent range, WriteId cause) override;
  // To hash the origin's data would take as long as to fetch it.
  void on_doubted(Extent range) override { on_changed(range, {}); }
  void on_disk_changed() override { cached_.report_disk_changed(); }
  bool may_have_use_for(Extent range, Duration unfetched) override {
    return cached_.has_useful_copy(range, unfetched);
  }

  CachedVolume& cached_;
  Baseline baseline_;
  uint64_t last_write_ = 0;
  OrderedOrigin origin_;
};

// The cache of a volume without a chain, put together.
struct StandaloneVolume {
  StandaloneVolume(Scheduler& scheduler, Memory& memory, const OpenOrigin& origin,
                   const CachedVolume::Options& options = {}, DiskCache* disk_cache = nullptr,
                   const Consistency& consistency = {})
      : cached(scheduler, memory.cache, memory.queue, options),
        upstream(cached, origin, disk_cache, consistency) {}

  CachedVolume cached;
  OriginUpstream upstream;
};

}  // namespace splaygate::blockcache
