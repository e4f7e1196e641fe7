#include "chain/node/volume_table.h"

namespace splaygate::chain {

VolumeTable::Use::Use(VolumeTable& table, const Name& volume) : changed_(table.changed_) {
  const auto found = table.lifecycles_.find(volume);
  if (found == table.lifecycles_.end() || found->second.state == VolumeLifecycle::State::kClosed) return;
  lifecycle_ = &found->second;
  volume_ = table.volumes_.at(volume).get();
  ++lifecycle_->uses;
}

VolumeTable::Use::~Use() {
  if (lifecycle_ != nullptr && --lifecycle_->uses == 0 && lifecycle_->busy) changed_.notify();
}

Roles VolumeTable::roles_of(const VolumeOptions& options) const {
  const auto& stored = context_.state_store.state().volumes;
  const auto found = stored.find(options.name);
  if (found != stored.end() && found->second.roles.generation > 0) return found->second.roles;
  return {.home = options.home, .owner = options.owner};
}

bool VolumeTable::is_home_of(const VolumeOptions& options) const {
  const auto& stored = context_.state_store.state().volumes;
  const auto found = stored.find(options.name);
  return options.home == context_.options.node && roles_of(options).home == context_.options.node &&
         !is_contested(options, found != stored.end() ? found->second : StoredVolume());
}

Volume& VolumeTable::add_volume(VolumeOptions options, const OpenOrigin* origin, VolumeHost* host) {
  const auto known = volumes_.find(options.name);
  if (known == volumes_.end()) {
    make_room();
    return make_volume(std::move(options), origin, true, host);
  }
  SG_CHECK(origin == nullptr && lifecycles_.at(options.name).state == VolumeLifecycle::State::kOpen);
  known->second->set_host(host);
  known->second->relist(std::move(options));
  return *known->second;
}

Volume& VolumeTable::make_volume(VolumeOptions options, const OpenOrigin* origin, bool with_disk_cache,
                                 VolumeHost* host) {
  const Name name = options.name;
  Volume& volume = *(volumes_[name] = std::make_unique<Volume>(context_, std::move(options), origin));
  volume.set_host(host);
  lifecycles_[name].last_needed = context_.now();
  if (blockcache::DiskCache* disk_cache =
          with_disk_cache ? context_.host.disk_cache_for(name, origin != nullptr) : nullptr)
    volume.use_disk_cache(*disk_cache);
  by_cache_id_[volume.cached().id()] = &volume;
  if (!started_) return volume;
  // Another home may have become known since the caller asked.
  volume.on_links_changed();
  volume.start();
  return volume;
}

Task<> VolumeTable::make_way_for(Name volume, bool as_home) {
  const auto found = lifecycles_.find(volume);
  if (!as_home && (found == lifecycles_.end() || found->second.state == VolumeLifecycle::State::kOpen))
    co_return;
  co_await close_volume(volume);
  if (lifecycles_.contains(volume)) {
    discard_volume(volume);
  } else {
    context_.host.release_disk_cache(volume);
  }
}

// It goes on answering until its children have given up their leases, as its parent relies on that.
Task<> VolumeTable::close_volume(Name name) {
  while (lifecycles_.contains(name) && lifecycles_.at(name).busy) co_await changed_.wait();
  if (!lifecycles_.contains(name)) co_return;
  VolumeLifecycle& lifecycle = lifecycles_.at(name);
  Volume& volume = *volumes_.at(name);
  lifecycle.busy = true;
  if (lifecycle.state == VolumeLifecycle::State::kOpen) {
    lifecycle.state = VolumeLifecycle::State::kClosing;
    co_await volume.leave();
    co_await volume.lease_table().drained();
    lifecycle.state = VolumeLifecycle::State::kClosed;
  }
  while (lifecycle.uses > 0) co_await changed_.wait();
  co_await volume.stop();
  lifecycle.busy = false;
  changed_.notify();
}

void VolumeTable::discard_volume(const Name& name) {
  const VolumeLifecycle& lifecycle = lifecycles_.at(name);
  SG_CHECK(lifecycle.state == VolumeLifecycle::State::kClosed && !lifecycle.busy);
  const blockcache::VolumeId id = volumes_.at(name)->cached().id();
  volumes_.erase(name);
  lifecycles_.erase(name);
  by_cache_id_.erase(id);
  context_.cache.set_disk_cache(id, nullptr);
  context_.cache.drop(id, kWholeVolume);
  context_.host.release_disk_cache(name);
  if (ElectionStore* election_store = context_.host.election_store()) election_store->withdraw(name);
}

// A home that forgot the roles could let others write under an owner that serves without a lease. The new
// generation tells that owner that the origin may change behind it from now on. Where homes are elected, the
// next one to serve makes it.
void VolumeTable::unlist_volume(const Name& name) {
  Roles roles = volumes_.at(name)->roles();
  const bool is_home = roles.home == context_.options.node;
  discard_volume(name);
  if (roles.generation > 0) {
    context_.state_store.state().volumes[name].disk.reset();
    context_.state_store.state().volumes[name].change_log = 0;
    Volume& unlisted = make_volume({.name = name, .home = {}}, nullptr, !is_home);
    if (is_home && !unlisted.stored().login) ++roles.generation;
    unlisted.learn(roles);
  } else {
    context_.state_store.state().volumes.erase(name);
  }
  context_.state_store.save_soon();
}

void VolumeTable::take_roles(Link& link, const VolumeRoles& news) {
  // What is not believed may still be true. A node that would be believed answers with what it knows better.
  const auto ask_the_way_home = [&](const Roles& own) {
    const LinkPtr way = context_.peers.link_towards(news.roles.home);
    if (way && way->peer() != link.peer()) way->send(Gossip{.roles = {{news.volume, own}}});
  };
  if (!volumes_.contains(news.volume)) {
    if (context_.options.checks_identity &&
        (news.roles.generation == 0 ||
         !context_.peers.states().is_on_way(link.peer(), context_.options.node, news.roles.home)))
      return ask_the_way_home({.home = news.roles.home});
    const bool has_ids =
        by_cache_id_.empty() || static_cast<size_t>(by_cache_id_.rbegin()->first) < kLastCacheIdForNewVolumes;
    if (stopping_ || !has_ids || !make_room()) return;
    make_volume({.name = news.volume, .home = {}}, nullptr, true);
  }
  Volume& volume = *volumes_.at(news.volume);
  if (!volume.learn_from(link.peer(), news.roles)) ask_the_way_home(volume.roles());
  // The sender may have forgotten them.
  if (volume.roles().generation > 0 && volume.roles().outranks(news.roles))
    link.send(Gossip{.roles = {{news.volume, volume.roles()}}});
}

// Nothing tells a node that a volume is gone for good, so the one that has been of no use for longest goes.
// One that was learnt lately stays, or more names than there is room for could go round for ever.
bool VolumeTable::make_room() {
  size_t open = 0;
  const Name* victim = nullptr;
  Time needed = context_.now() - 2 * context_.options.lease;
  for (const auto& [name, lifecycle] : lifecycles_) {
    if (lifecycle.state != VolumeLifecycle::State::kOpen) continue;
    ++open;
    const Volume& volume = *volumes_.at(name);
    if (volume.options().home.empty() && !volume.source().current() && lifecycle.last_needed < needed) {
      victim = &name;
      needed = lifecycle.last_needed;
    }
  }
  if (open < kMaxVolumes) return true;
  if (victim != nullptr) gate_.spawn(forget_volume(*victim));
  return victim != nullptr;
}

Task<> VolumeTable::forget_volume(Name name) {
  co_await close_volume(name);
  if (stopping_) co_return;
  discard_volume(name);
  context_.state_store.state().volumes.erase(name);
  context_.state_store.save_soon();
}

void VolumeTable::note_needs() {
  for (const auto& [name, volume] : volumes_) {
    if (volume->source().current()) lifecycles_.at(name).last_needed = context_.now();
  }
}

void VolumeTable::start() {
  started_ = true;
  for (const auto& entry : volumes_) entry.second->start();
}

Volume* VolumeTable::find(const Name& name) const {
  const auto found = volumes_.find(name);
  return found != volumes_.end() ? found->second.get() : nullptr;
}

Volume* VolumeTable::find(blockcache::VolumeId id) const {
  const auto found = by_cache_id_.find(id);
  return found != by_cache_id_.end() ? found->second : nullptr;
}

}  // namespace splaygate::chain
