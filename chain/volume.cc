#include "chain/volume.h"

namespace splaygate::chain {

Volume::Volume(const Context& context, VolumeOptions options, const Origin* origin)
    : context_(context),
      options_(std::move(options)),
      stored_(context.registry.state().volumes[options_.name]),
      source_(make_source(origin)),
      uplink_(dynamic_cast<Uplink*>(source_.get())),
      children_(context),
      copies_(context),
      finder_(context, options_, copies_, *source_),
      migration_(context, options_, copies_, finder_, *source_, uplink_) {
  if (stored_.roles.generation == 0) stored_.roles = {.home = options_.home, .owner = options_.owner};
}

Volume::~Volume() {
  if (shelf() != nullptr) shelf()->set_sink(nullptr);
}

// A home sees every change, so its blocks hold for as long as it has been the home. Any other node's mark is
// a stamp, and its first join lists what has changed since.
void Volume::use_shelf(blockcache::Shelf& shelf) {
  context_.cache.set_shelf(copies_.id(), &shelf);
  const std::optional<blockcache::Shelf::Mark> mark = shelf.restored_mark();
  if (!mark || !options_.keeps_reads || (uplink_ == nullptr && mark != mark_at_home()))
    shelf.drop(kWholeVolume);
  if (uplink_ == nullptr) return;
  if (mark) uplink_->resume_from({(*mark)[0], (*mark)[1]});
  shelf.for_each_held(RangeFilter::kRegionBytes, [this](Extent range) { copies_.note_held(range); });
  shelf.set_sink([this](uint64_t offset, Bytes data) {
    migration_.take_evicted({offset, data.size()}, data);
  });
}

void Volume::on_caught_up(Stamp stamp) {
  if (shelf() != nullptr) shelf()->set_mark({stamp.history, stamp.change, 0});
}

void Volume::set_keeps(Keeps keeps) {
  options_.keeps_reads = keeps.reads;
  options_.keeps_writes = keeps.writes;
  if (!keeps.reads) copies_.invalidate(kWholeVolume);
}

std::unique_ptr<Source> Volume::make_source(const Origin* origin) {
  Source::Listener& listener = *this;
  if (origin == nullptr) return std::make_unique<Uplink>(context_, options_, listener);
  return std::make_unique<Home>(context_, options_, listener, origin->device, origin->problem);
}

// A node that only caches for others joins when one of them first asks.
void Volume::start() {
  apply_roles();
  if (options_.exported || uplink_ == nullptr) source_->want();
}

void Volume::relist(VolumeOptions options) {
  const bool kept_reads = std::exchange(options_, std::move(options)).keeps_reads;
  if (kept_reads && !options_.keeps_reads) copies_.invalidate(kWholeVolume);
  if (stored_.roles.generation == 0) stored_.roles = {.home = options_.home, .owner = options_.owner};
  source_->on_relisted();
  start();
}

void Volume::on_links_changed() {
  children_.end_those_with_closed_links();
  source_->reconsider();
}

void Volume::learn(const Roles& roles) {
  if (roles.generation == 0 || !roles.outranks(stored_.roles)) return;
  if (stored_.roles.generation > 0 && stored_.roles.home != roles.home) {
    context_.log.error(
        "volume {}: nodes {} and {} have both been its home. {} was first and stays; restart it, since its "
        "caches cannot have seen the other's writes",
        options_.name, roles.home, stored_.roles.home, roles.home);
  }
  stored_.roles = roles;
  context_.registry.save_soon();
  context_.peers.flood({.roles = {{options_.name, roles}}});
  apply_roles();
  source_->reconsider();
}

void Volume::apply_roles() {
  const Roles& roles = stored_.roles;
  if (uplink_ == nullptr && shelf() != nullptr && roles.home == context_.options.node)
    shelf()->set_mark(mark_at_home());
  may_export_ = roles.owner.empty() || roles.owner == context_.options.node;
  std::string warning;
  if (!options_.home.empty() && options_.home != roles.home) {
    warning = fmt::format("this node's file says that {} is its home, but the chain has {}, which counts",
                          options_.home, roles.home);
  } else if (!roles.owner.empty() && options_.owner != roles.owner &&
             (options_.exported || !options_.owner.empty())) {
    warning = fmt::format("node {} is its owner, whatever this node's file says, and no other may export it",
                          roles.owner);
  }
  if (!warning.empty() && std::exchange(warned_, warning) != warning)
    context_.log.warning("volume {}: {}", options_.name, warning);
}

std::string Volume::problem() const {
  if (options_.exported && !may_export_)
    return fmt::format("node {} is its owner, so this node may not export it", stored_.roles.owner);
  return source_->problem();
}

Task<> Volume::stop() {
  children_.abandon();
  copies_.distrust_all_in_flight();
  co_await copies_.reads().drained();
  co_await migration_.drained();
  co_await children_.drained();
  co_await source_->drained();
}

void Volume::invalidate(Extent range, Stamp stamp, WriteId cause) {
  if (const DiskInfo* info = source_->disk()) copies_.reads().use_disk(*info);
  copies_.invalidate(range, cause);
  children_.invalidate(range, stamp, cause);
}

// The children's leases came through the term, and cannot be renewed in another.
void Volume::on_term_ended() {
  copies_.distrust_all_in_flight();
  children_.end_all();
}

// Each node on a write's way back waits for its other children, so the writer's own way costs no round trip.
Task<Done> Volume::write_through(Write request, Keeping keeping, Time deadline,
                                 const Children::Child* writer) {
  const uint64_t term = source_->term();
  const Extent range = request.change.extent;
  Done done;
  {
    const Copies::PassingWrite passing(copies_, request.id, request.change, keeping);
    done = co_await source_->write(request, deadline);
  }
  if (done.status) co_await children_.settled(range, writer);
  if (source_->term() != term) done = {};
  co_return done;
}

Task<Done> Volume::destage_through(Destage request, Time deadline, const Children::Child* writer) {
  const uint64_t term = source_->term();
  const Name child = writer != nullptr ? writer->link->peer() : Name();
  std::list<Copies::PassingWrite> passing;
  WriteId id = request.id;
  for (const Epoch& epoch : request.epochs) {
    for (const Change& change : epoch) {
      passing.emplace_back(copies_, id, change, keeping_for_write(change.extent, child));
      ++id.number;
    }
  }
  Done done = co_await source_->destage(request, deadline);
  passing.clear();
  if (done.status) co_await children_.settled(kWholeVolume, writer);
  if (source_->term() != term) done = {};
  co_return done;
}

Task<Done> Volume::refresh_through(Refresh request, Time deadline, const Children::Child* writer) {
  const uint64_t term = source_->term();
  const Done done = co_await source_->refresh(std::move(request), deadline);
  if (done.status) co_await children_.settled(kWholeVolume, writer);
  co_return source_->term() == term ? done : Done();
}

// `child` is empty for this node's own write.
Keeping Volume::keeping_for_write(Extent range, const Name& child) const {
  if (!options_.keeps_writes) return {};
  if (child.empty() || context_.sites.is_partner(child)) {
    for (uint64_t at = round_down(range.offset, Sites::kChunkBytes);
         context_.sites.has_partners() && at < range.end(); at += Sites::kChunkBytes) {
      if (range.length > kMaxTransferBytes || context_.sites.keeper(options_.name, at)) return {};
    }
    return {Keeping::Kind::kFull};
  }
  return Keeping::spare_for(child);
}

}  // namespace splaygate::chain
