#include "blockcache/volume/origin_upstream.h"

namespace splaygate::blockcache {

OriginUpstream::OriginUpstream(CachedVolume& cached, const OpenOrigin& origin, DiskCache* disk_cache,
                               const Consistency& consistency)
    : cached_(cached), origin_(cached, origin, *this) {
  cached.set_upstream(*this);
  if (disk_cache != nullptr) cached.use_disk_cache(*disk_cache, true);
  set_consistency(consistency);
}

void OriginUpstream::set_consistency(const Consistency& consistency) {
  origin_.expiry().set(consistency);
  cached_.set_validity(consistency.expires() ? ValidityToken::expiring() : ValidityToken());
}

Task<> OriginUpstream::stop() {
  origin_.expiry().stop();
  cached_.fetches().give_up_prefetching();
  co_await origin_.expiry().drained();
  co_await cached_.fetches().drained();
}

Task<Status> OriginUpstream::await_readable(ReadRequest /*request*/, Time /*deadline*/) {
  if (origin_.expiry().overdue()) co_await origin_.expiry().catch_up();
  co_return disk() != nullptr ? Status::kOk : Status::kNotReady;
}

Task<Status> OriginUpstream::fetch(Fetch& fetch) {
  fetch.baseline = &baseline_;
  return origin_.expiry().read({fetch.extent(), fetch.miss.initiator, fetch.io_class()}, fetch.data);
}

Task<Status> OriginUpstream::change(WriteOp change) {
  const WriteId id{1, ++last_write_};
  const CachedVolume::PassingWrite passing(cached_, id, change, {Admission::Kind::kFull});
  const OrderedOrigin::Admit always = [] { return Status::kOk; };
  const std::optional<Status> status = co_await origin_.apply(change, id, always);
  co_return *status;
}

void OriginUpstream::on_changed(Extent range, WriteId cause) {
  const std::vector<Extent> useful =
      cause.fencing_token == 0 ? cached_.useful_parts(range) : std::vector<Extent>();
  cached_.invalidate(range, cause);
  cached_.refetch(useful);
}

}  // namespace splaygate::blockcache
