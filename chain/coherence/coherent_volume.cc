#include "chain/coherence/coherent_volume.h"

#include "chain/protocol/rules.h"

namespace splaygate::chain {

CoherentVolume::CoherentVolume(const Context& context, VolumeOptions options, const OpenOrigin* origin)
    : context_(context),
      options_(std::move(options)),
      stored_(context.state_store.state().volumes[options_.name]),
      guarded_(origin != nullptr),
      parent_session_(context, options_, *this),
      lease_table_(context),
      cached_(context.scheduler, context.cache, context.prefetches, options_.cache),
      read_router_(context, options_.name, cached_, source_),
      revalidator_(context, cached_, parent_session_),
      migration_(context, options_, cached_, read_router_, source_, parent_session_),
      upstream_(*this) {
  cached_.set_upstream(upstream_);
  if (origin != nullptr) become_home(*origin, false);
}

CoherentVolume::~CoherentVolume() {
  if (cached_.disk_cache() != nullptr) cached_.disk_cache()->set_sink(nullptr);
}

// A home sees every change, so its blocks hold for as long as it has been the home. Any other node's are
// valid for a version, and its first join lists what has changed since.
void CoherentVolume::use_disk_cache(blockcache::DiskCache& disk_cache) {
  const std::optional<blockcache::ValidityToken> token = disk_cache.restored_validity();
  cached_.use_disk_cache(disk_cache, guarded_ ? token == validity_at_home() : token.has_value());
  if (guarded_) return;
  cached_.keep_doubts_on_disk();
  if (token) parent_session_.resume_from(*token);
  disk_cache.for_each_held(RangeFilter::kRegionBytes, [this](Extent range) { note_held(range); });
  migrate_from(disk_cache);
}

blockcache::ValidityToken CoherentVolume::validity_at_home() const {
  if (options_.consistency.expires()) return blockcache::ValidityToken::expiring();
  return blockcache::ValidityToken::at_home(roles().founded, roles().generation);
}

void CoherentVolume::migrate_from(blockcache::DiskCache& disk_cache) {
  disk_cache.set_sink([this](uint64_t offset, Bytes data) {
    migration_.take_evicted({offset, data.size()}, data);
  });
}

void CoherentVolume::renew_validity() {
  if (guarded_ && roles().home == context_.options.node) cached_.set_validity(validity_at_home());
}

void CoherentVolume::on_caught_up(ChangeVersion version) {
  cached_.set_validity(
      blockcache::ValidityToken::caught_up_to(version.log_id, version.change, parent_session_.ownership()));
  revalidator_.reconsider();
  upstream_.unflushed().on_lease_granted();
}

void CoherentVolume::on_links_changed() {
  lease_table_.end_those_with_closed_links();
  source_->reconsider();
}

Task<bool> CoherentVolume::await_online(Time deadline) {
  while (true) {
    const uint64_t term = source_->term();
    const bool current = co_await source_->await_current(deadline);
    if (current || source_->term() == term || leaving_ || context_.now() >= deadline) co_return current;
  }
}

// A home that a file does not name has no write intents in its tier, so its validity is one that no later run
// trusts.
void CoherentVolume::become_home(const OpenOrigin& origin, bool contested) {
  parent_session_.fall_dormant();
  home_ =
      std::make_shared<Home>(context_, options_, *this, cached_, origin, parent_session_.term(), contested);
  source_ = home_.get();
  if (guarded_) return;
  forget(kWholeVolume);
  on_caught_up({});
  remember_disk();
  home_->want();
}

void CoherentVolume::resign_as_home() {
  if (!home_) return;
  remember_disk();
  home_->retire();
  parent_session_.awake(home_->term());
  home_.reset();
  source_ = &parent_session_;
  forget(kWholeVolume);
  on_caught_up({});
  if (std::exchange(guarded_, false) && cached_.disk_cache() != nullptr) migrate_from(*cached_.disk_cache());
}

void CoherentVolume::remember_disk() {
  const DiskInfo* disk = source_->disk();
  if (disk == nullptr || stored_.disk == *disk) return;
  stored_.disk = *disk;
  context_.state_store.save_soon();
}

void CoherentVolume::forget(Extent range) {
  cached_.invalidate(range);
  if (range == kWholeVolume) held_.clear();
}

void CoherentVolume::invalidate(Extent range, ChangeVersion version, WriteId cause) {
  const bool is_own_write = cause.fencing_token != 0 && cause.fencing_token == source_->fencing_token();
  const std::vector<Extent> useful = is_own_write ? std::vector<Extent>() : cached_.useful_parts(range);
  if (!is_own_write) upstream_.unflushed().on_overwritten(range);
  if (keeps(Rule::kDiscardWhatCrossesAnInvalidation)) cached_.fetches().invalidate_in_flight(range);
  cached_.replace_copies(range, cause);
  if (range == kWholeVolume) held_.clear();
  lease_table_.invalidate({{}, range, version, cause});
  cached_.refetch(useful);
}

void CoherentVolume::doubt(Extent range, ChangeVersion version) {
  const std::vector<Extent> useful = cached_.useful_parts(range);
  upstream_.unflushed().on_overwritten(range);
  doubt_own(range);
  lease_table_.invalidate({.session = {}, .range = range, .version = version, .is_doubt = true});
  cached_.refetch(useful);
}

// At the home, to hash the origin's data would take as long as to fetch it.
void CoherentVolume::doubt_own(Extent range) {
  if (home_) return forget(range);
  if (!keeps(Rule::kServeNothingDoubted)) return;
  cached_.doubt(range);
  revalidator_.on_doubted(range);
}

// The hits of other nodes are not known here, so their copies count as far from the origin and as not read.
bool CoherentVolume::may_have_use_for(Extent range, Duration unfetched) {
  const blockcache::Usefulness& rule = options_.cache.usefulness;
  return (lease_table_.any_may_hold(range) &&
          rule.suffices(blockcache::Usefulness::kFarSource, 0, unfetched)) ||
         cached_.has_useful_copy(range, unfetched);
}

// The children's leases came through the term, and cannot be renewed in another.
void CoherentVolume::on_term_ended() {
  cached_.fetches().invalidate_in_flight(kWholeVolume);
  lease_table_.end_all();
}

void CoherentVolume::on_disk_changed() {
  lease_table_.announce_new_grant();
  cached_.report_disk_changed();
}

Task<Done> CoherentVolume::pass_on(Write request, Time deadline, const LeaseTable::Child* writer) {
  const uint64_t term = source_->term();
  const Extent range = request.change.extent;
  std::optional<CachedVolume::PassingWrite> passing(std::in_place, cached_, request.id, request.change,
                                                    admission_for_write(range, writer));
  const Done done = co_await source_->write(request, deadline);
  passing.reset();
  co_return co_await settle(done, term, range, writer);
}

Task<Done> CoherentVolume::pass_on(Destage request, Time deadline, const LeaseTable::Child* writer) {
  const uint64_t term = source_->term();
  std::list<CachedVolume::PassingWrite> passing;
  WriteId id = request.id;
  for (const Epoch& epoch : request.epochs) {
    for (const WriteOp& change : epoch) {
      passing.emplace_back(cached_, id, change, admission_for_write(change.extent, writer));
      ++id.number;
    }
  }
  const Done done = co_await source_->destage(request, deadline);
  passing.clear();
  co_return co_await settle(done, term, kWholeVolume, writer);
}

Task<Done> CoherentVolume::pass_on(Refresh request, Time deadline, const LeaseTable::Child* writer) {
  const uint64_t term = source_->term();
  const Done done = co_await source_->refresh(std::move(request), deadline);
  co_return co_await settle(done, term, kWholeVolume, writer);
}

// Each node on a change's way back waits for its other children, so the writer's own way costs no round trip.
Task<Done> CoherentVolume::settle(Done done, uint64_t term, Extent range, const LeaseTable::Child* writer) {
  if (done.status) co_await lease_table_.settled(range, writer);
  co_return source_->term() == term && (writer == nullptr || !writer->ended) ? done : Done();
}

Admission CoherentVolume::admission_for_write(Extent range, const LeaseTable::Child* writer) const {
  if (writer != nullptr && !context_.sites.is_partner(writer->link->peer()))
    return spare_for(writer->link->peer());
  for (uint64_t at = round_down(range.offset, Sites::kChunkBytes);
       context_.sites.has_partners() && at < range.end(); at += Sites::kChunkBytes) {
    if (range.length > kMaxTransferBytes || context_.sites.keeper(options_.name, at)) return {};
  }
  return {Admission::Kind::kFull};
}

}  // namespace splaygate::chain
