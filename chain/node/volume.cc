#include "chain/node/volume.h"

#include "chain/failover/home_role.h"

namespace splaygate::chain {

Volume::Volume(const Context& context, VolumeOptions options, const OpenOrigin* origin)
    : context_(context),
      options_(std::move(options)),
      stored_(context.state_store.state().volumes[options_.name]),
      guarded_(origin != nullptr),
      parent_session_(context_, options_, *this),
      lease_table_(context),
      local_cache_(context),
      read_router_(context, options_, local_cache_, source_),
      migration_(context, options_, local_cache_, read_router_, source_, parent_session_),
      home_role_(std::make_unique<HomeRole>(context, *this, origin != nullptr)) {
  if (origin != nullptr) become_home(*origin, false);
  if (stored_.roles.generation == 0) stored_.roles = {.home = options_.home, .owner = options_.owner};
}

Volume::~Volume() {
  if (disk_cache() != nullptr) disk_cache()->set_sink(nullptr);
}

// A home sees every change, so its blocks hold for as long as it has been the home. Any other node's mark is
// a stamp, and its first join lists what has changed since.
void Volume::use_disk_cache(blockcache::DiskCache& disk_cache) {
  context_.cache.set_disk_cache(local_cache_.id(), &disk_cache);
  const std::optional<blockcache::ValidityToken> mark = disk_cache.restored_validity();
  if (!mark || !options_.keeps_reads || (guarded_ && mark != validity_at_home()))
    disk_cache.drop(kWholeVolume);
  if (guarded_) return;
  if (mark) parent_session_.resume_from({mark->series, mark->position});
  disk_cache.for_each_held(RangeFilter::kRegionBytes,
                           [this](Extent range) { local_cache_.note_held(range); });
  migrate_from(disk_cache);
}

blockcache::ValidityToken Volume::validity_at_home() const {
  if (options_.consistency.expires()) return blockcache::ValidityToken::expiring();
  return blockcache::ValidityToken::at_home(roles().founded, roles().generation);
}

void Volume::migrate_from(blockcache::DiskCache& disk_cache) {
  disk_cache.set_sink([this](uint64_t offset, Bytes data) {
    migration_.take_evicted({offset, data.size()}, data);
  });
}

void Volume::on_caught_up(ChangeVersion version) {
  if (disk_cache() != nullptr)
    disk_cache()->set_validity(blockcache::ValidityToken::caught_up_to(version.log_id, version.change));
}

void Volume::set_keeps(Keeps keeps) {
  options_.keeps_reads = keeps.reads;
  options_.keeps_writes = keeps.writes;
  if (!keeps.reads) local_cache_.invalidate(kWholeVolume);
}

// A node that only caches for others joins when one of them first asks.
void Volume::start() {
  apply_roles();
  home_role_->start(host_);
  if (options_.exported || home_) source_->want();
}

void Volume::relist(VolumeOptions options) {
  const bool kept_reads = std::exchange(options_, std::move(options)).keeps_reads;
  if (kept_reads && !options_.keeps_reads) local_cache_.invalidate(kWholeVolume);
  if (stored_.roles.generation == 0) stored_.roles = {.home = options_.home, .owner = options_.owner};
  source_->on_relisted();
  start();
}

void Volume::on_links_changed() {
  lease_table_.end_those_with_closed_links();
  source_->reconsider();
}

Task<> Volume::leave() {
  home_role_->stop();
  local_cache_.reads().give_up_prefetching();
  return source_->stop();
}

Task<bool> Volume::await_online(Time deadline) {
  while (true) {
    const uint64_t term = source_->term();
    const bool current = co_await source_->await_current(deadline);
    if (current || source_->term() == term || home_role_->stopping() || context_.now() >= deadline)
      co_return current;
  }
}

Task<> Volume::stop() {
  lease_table_.abandon();
  local_cache_.distrust_all_in_flight();
  co_await local_cache_.reads().drained();
  co_await migration_.drained();
  co_await lease_table_.drained();
  co_await home_role_->drained();
  co_await parent_session_.drained();
  if (home_) co_await home_->drained();
}

void Volume::invalidate(Extent range, ChangeVersion version, WriteId cause) {
  if (const DiskInfo* info = source_->disk()) local_cache_.reads().use_disk(*info);
  blockcache::Refresher& refresher = local_cache_.reads().refresher();
  const bool is_own_write = cause.fencing_token != 0 && cause.fencing_token == source_->fencing_token();
  const std::vector<Extent> useful =
      is_own_write ? std::vector<Extent>() : refresher.choose(range, options_.usefulness);
  local_cache_.invalidate(range, cause);
  lease_table_.invalidate(range, version, cause);
  for (const Extent part : useful) prefetch(part, refresher.prefetch_handle());
}

// The hits of other nodes are not known here, so their copies count as far from the origin and as not read.
bool Volume::may_have_use_for(Extent range, Duration unfetched) {
  const blockcache::Usefulness& rule = options_.usefulness;
  return (lease_table_.any_may_hold(range) &&
          rule.suffices(blockcache::Usefulness::kFarSource, 0, unfetched)) ||
         local_cache_.reads().refresher().has_useful_copy(range, rule, unfetched);
}

// The children's leases came through the term, and cannot be renewed in another.
void Volume::on_term_ended() {
  local_cache_.distrust_all_in_flight();
  lease_table_.end_all();
}

void Volume::on_disk_changed() {
  lease_table_.announce_disk_change();
  report_disk_changed();
}

// Each node on a write's way back waits for its other children, so the writer's own way costs no round trip.
Task<Done> Volume::write_through(Write request, Admission admission, Time deadline,
                                 const LeaseTable::Child* writer) {
  const uint64_t term = source_->term();
  const Extent range = request.change.extent;
  Done done;
  {
    const LocalCache::PassingWrite passing(local_cache_, request.id, request.change, admission);
    done = co_await source_->write(request, deadline);
  }
  if (done.status) co_await lease_table_.settled(range, writer);
  if (source_->term() != term) done = {};
  co_return done;
}

Task<Done> Volume::destage_through(Destage request, Time deadline, const LeaseTable::Child* writer) {
  const uint64_t term = source_->term();
  const Name child = writer != nullptr ? writer->link->peer() : Name();
  std::list<LocalCache::PassingWrite> passing;
  WriteId id = request.id;
  for (const Epoch& epoch : request.epochs) {
    for (const WriteOp& change : epoch) {
      passing.emplace_back(local_cache_, id, change, admission_for_write(change.extent, child));
      ++id.number;
    }
  }
  Done done = co_await source_->destage(request, deadline);
  passing.clear();
  if (done.status) co_await lease_table_.settled(kWholeVolume, writer);
  if (source_->term() != term) done = {};
  co_return done;
}

Task<Done> Volume::refresh_through(Refresh request, Time deadline, const LeaseTable::Child* writer) {
  const uint64_t term = source_->term();
  const Done done = co_await source_->refresh(std::move(request), deadline);
  if (done.status) co_await lease_table_.settled(kWholeVolume, writer);
  co_return source_->term() == term ? done : Done();
}

// `child` is empty for this node's own write.
Admission Volume::admission_for_write(Extent range, const Name& child) const {
  if (!options_.keeps_writes) return {};
  if (child.empty() || context_.sites.is_partner(child)) {
    for (uint64_t at = round_down(range.offset, Sites::kChunkBytes);
         context_.sites.has_partners() && at < range.end(); at += Sites::kChunkBytes) {
      if (range.length > kMaxTransferBytes || context_.sites.keeper(options_.name, at)) return {};
    }
    return {Admission::Kind::kFull};
  }
  return Admission::spare_for(child);
}

}  // namespace splaygate::chain
