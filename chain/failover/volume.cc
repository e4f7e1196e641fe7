#include "chain/failover/volume.h"

#include "base/text.h"

namespace splaygate::chain {

Volume::Volume(const Context& context, VolumeOptions options, const OpenOrigin* origin)
    : CoherentVolume(context, std::move(options), origin), home_role_(context, *this, origin != nullptr) {
  upstream().set_layout_predictor(layout_prefetcher_);
  if (stored_.roles.generation == 0) stored_.roles = {.home = options_.home, .owner = options_.owner};
}

// A node that only caches for others joins when one of them first asks.
void Volume::start() {
  apply_roles();
  home_role_.start(host_);
  if (options_.exported || home()) want_source();
}

void Volume::relist(VolumeOptions options) {
  const bool has_other_nodes = options.nodes != options_.nodes || options.mirror != options_.mirror;
  options_ = std::move(options);
  access().on_relisted();
  // The children renew their leases at once, or find that they cannot.
  if (has_other_nodes) lease_table().announce_new_grant();
  cached().set_options(options_.cache);
  if (stored_.roles.generation == 0) stored_.roles = {.home = options_.home, .owner = options_.owner};
  source().on_relisted();
  start();
}

Task<> Volume::leave() {
  leaving_ = true;
  home_role_.stop();
  puller_.stop();
  revalidator().stop();
  layout_prefetcher_.stop();
  cached().fetches().give_up_prefetching();
  co_await upstream().unflushed().stop();
  co_await source().stop();
}

Task<> Volume::stop() {
  lease_table().abandon();
  cached().fetches().invalidate_in_flight(kWholeVolume);
  co_await upstream().unflushed().drained();
  co_await layout_prefetcher_.drained();
  co_await puller_.drained();
  co_await revalidator().drained();
  co_await cached().fetches().drained();
  co_await migration().drained();
  co_await lease_table().drained();
  co_await home_role_.drained();
  co_await parent_session().drained();
  if (home()) co_await home()->drained();
}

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
        "volume {}: nodes {} and {} have both been its home. {} was first and stays; run 'splayctl volume "
        "refresh {}', since its "
        "caches cannot have seen the other's writes",
        options_.name, roles.home, before.home, roles.home, options_.name);
  }
  if (before.owner_generation != roles.owner_generation && !options_.home.empty())
    context_.log.info("volume {}: node {} is its owner, and no other may export it", options_.name,
                      roles.owner);
  if (before.founded != roles.founded) stored_.disowned = 0;
  context_.state_store.save_soon();
  context_.peers.flood({.roles = {{options_.name, roles}}});
  apply_roles();
  home_role_.reconsider(succeeded);
  source().reconsider();
}

bool Volume::learn_from(const Name& peer, const Roles& roles) {
  if (roles.generation == 0 || !roles.outranks(stored_.roles)) return true;
  if (!access().believes(peer, roles)) {
    if (home())
      access().report(peer,
                      fmt::format("name node {} as its {}",
                                  printable(roles.home != stored_.roles.home ? roles.home : roles.owner),
                                  roles.home != stored_.roles.home ? "home" : "owner"));
    return false;
  }
  learn(roles);
  return true;
}

void Volume::apply_roles() {
  const Roles& roles = stored_.roles;
  const Name& self = context_.options.node;
  renew_validity();
  const bool disowned = stored_.disowned != 0 && stored_.disowned == roles.owner_generation;
  may_export_ = roles.owner.empty() || (roles.owner == self && !disowned) ||
                (stands_in_for_ && stands_in_for_ == roles.journal_generation());
  std::string warning;
  if (!options_.home.empty() && options_.home != roles.home &&
      std::ranges::count(options_.homes, roles.home) == 0) {
    warning = fmt::format("this node's file says that {} is its home, but the chain has {}, which counts",
                          options_.home, roles.home);
  } else if (!roles.owner.empty() && options_.owner != roles.owner && options_.mirror != roles.owner &&
             (options_.exported || !options_.owner.empty())) {
    warning = fmt::format("node {} is its owner, whatever this node's file says, and no other may export it",
                          roles.owner);
  }
  if (!warning.empty() && std::exchange(warned_, warning) != warning)
    context_.log.warning("volume {}: {}", options_.name, warning);
}

void Volume::stand_in(uint64_t journal_generation) {
  stands_in_for_ = journal_generation;
  apply_roles();
}

void Volume::disown(uint64_t generation) {
  stored_.disowned = generation;
  apply_roles();
}

std::string Volume::problem() const {
  if (options_.exported && !may_export_ && roles().owner == context_.options.node)
    return "this node has given it up in a move that has not ended; run 'splayctl volume move-owner' again";
  if (options_.exported && !may_export_ && options_.partner_of(context_.options.node) != roles().owner)
    return fmt::format("node {} is its owner, so this node may not export it", roles().owner);
  const std::string problem = home_role_.problem();
  return problem.empty() ? source().problem() : problem;
}

// Another disk would do only where there is no home that has the volume's.
bool Volume::accept_other_disk(bool is_the_same) {
  if (home()) return false;
  const bool as_home =
      (is_the_same || roles().home == context_.options.node) && home_role_.accept_other_disk();
  return parent_session().accept_other_disk() || as_home;
}

}  // namespace splaygate::chain
