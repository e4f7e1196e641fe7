// How a volume follows its roles.

#include "chain/failover/admin_requests.h"
#include "chain/failover/home_role.h"
#include "chain/failover/role_transfer.h"

namespace splaygate::chain {

void Volume::learn(const Roles& roles) {
  if (roles.generation == 0 || !roles.outranks(stored_.roles)) return;
  const Roles before = std::exchange(stored_.roles, roles);
  const bool succeeded =
      before.generation > 0 && before.founded == roles.founded && before.generation < roles.generation;
  if (before.home != roles.home && succeeded) {
    context_.log.info("volume {}: its home is node {} now, in the place of {}", options_.name, roles.home,
                      before.home);
  } else if (before.home != roles.home && before.generation > 0) {
    context_.log.error(
        "volume {}: nodes {} and {} have both been its home. {} was first and stays; restart it, since its "
        "caches cannot have seen the other's writes",
        options_.name, roles.home, before.home, roles.home);
  }
  if (before.owner_generation != roles.owner_generation && !options_.home.empty())
    context_.log.info("volume {}: node {} is its owner, and no other may export it", options_.name,
                      roles.owner);
  if (before.founded != roles.founded) stored_.disowned = 0;
  context_.state_store.save_soon();
  context_.peers.flood({.roles = {{options_.name, roles}}});
  apply_roles();
  home_role_->reconsider(succeeded);
  source_->reconsider();
}

Task<> Volume::propose(Roles roles) { return home_role_->propose(std::move(roles)); }

void Volume::apply_roles() {
  const Roles& roles = stored_.roles;
  const Name& self = context_.options.node;
  if (guarded_ && disk_cache() != nullptr && roles.home == self)
    disk_cache()->set_validity(validity_at_home());
  const bool disowned = stored_.disowned != 0 && stored_.disowned == roles.owner_generation;
  may_export_ = roles.owner.empty() || (roles.owner == self && !disowned);
  std::string warning;
  if (!options_.home.empty() && options_.home != roles.home &&
      std::ranges::count(options_.homes, roles.home) == 0) {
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

void Volume::disown(uint64_t generation) {
  stored_.disowned = generation;
  apply_roles();
}

// A home that a file does not name has no guard on its tier, so its mark is one that no later run trusts.
void Volume::become_home(const OpenOrigin& origin, bool contested) {
  parent_session_.fall_dormant();
  home_ = std::make_shared<Home>(context_, options_, static_cast<LeaseSource::Listener&>(*this), origin,
                                 parent_session_.term(), contested);
  source_ = home_.get();
  if (guarded_) return;
  forget(kWholeVolume);
  on_caught_up({});
  remember_disk();
  home_->want();
}

void Volume::resign_as_home() {
  if (!home_) return;
  remember_disk();
  home_->retire();
  parent_session_.awake(home_->term());
  home_.reset();
  source_ = &parent_session_;
  forget(kWholeVolume);
  on_caught_up({});
  if (std::exchange(guarded_, false) && disk_cache() != nullptr) migrate_from(*disk_cache());
}

void Volume::remember_disk() {
  const DiskInfo* disk = source_->disk();
  if (disk == nullptr || stored_.disk == *disk) return;
  stored_.disk = *disk;
  context_.state_store.save_soon();
}

std::string Volume::problem() const {
  if (options_.exported && !may_export_ && roles().owner == context_.options.node)
    return "this node has given it up in a move that has not ended; run 'splayctl volume move-owner' again";
  if (options_.exported && !may_export_)
    return fmt::format("node {} is its owner, so this node may not export it", roles().owner);
  const std::string problem = home_role_->problem();
  return problem.empty() ? source_->problem() : problem;
}

// Another disk would do only where there is no home that has the volume's.
bool Volume::accept_other_disk(bool is_the_same) {
  if (home_) return false;
  const bool as_home =
      (is_the_same || roles().home == context_.options.node) && home_role_->accept_other_disk();
  return parent_session_.accept_other_disk() || as_home;
}

Task<AdminReply> Volume::answer(const LinkPtr& /*link*/, AdminRequest request) {
  return deliver(*this, std::move(request));
}

Task<TransferReply> Volume::answer(const LinkPtr& /*link*/, RoleTransfer request) {
  return run_transfer(*this, std::move(request));
}

}  // namespace splaygate::chain
