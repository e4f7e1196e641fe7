#include "chain/routing/sites.h"

#include "base/hash.h"

namespace splaygate::chain {

Sites::Sites(const Options& options, Peers& peers, Admits admits)
    : self_(options.node), peers_(peers), admits_(std::move(admits)) {
  set_topology(options.topology);
}

void Sites::set_topology(const Topology& topology) {
  levels_.clear();
  for (std::string site = topology.find(self_)->site; !site.empty();) {
    Level level{static_cast<uint8_t>(1 + std::count(site.begin(), site.end(), '/')), {}};
    for (const Topology::Node& node : topology.nodes) {
      if (node.name != self_ && (node.site + '/').starts_with(site + '/')) level.others.push_back(node.name);
    }
    if (level.others.size() > (levels_.empty() ? 0 : levels_.back().others.size())) levels_.push_back(level);
    site.resize(level.depth > 1 ? site.rfind('/') : 0);
  }
}

void Sites::start() {
  if (!has_partners()) return;
  for (const Name& member : levels_.back().others) peers_.link_to(member);
}

bool Sites::is_partner(const Name& node) const {
  return has_partners() && std::count(levels_.front().others.begin(), levels_.front().others.end(), node) > 0;
}

LinkPtr Sites::keeper(const Name& volume, uint64_t offset) const {
  return has_partners() ? keeper_in(levels_.front(), volume, offset) : nullptr;
}

Sites::Keeper Sites::next_keeper(const Name& volume, uint64_t offset, uint8_t depth) const {
  for (const Level& level : levels_) {
    if (level.depth >= depth) continue;
    if (LinkPtr link = keeper_in(level, volume, offset)) return {std::move(link), level.depth};
  }
  return {};
}

// Rendezvous hashing: a node that comes or goes moves only its own chunks, and the keeper in a site is the
// keeper in each site inside it that it belongs to.
LinkPtr Sites::keeper_in(const Level& level, const Name& volume, uint64_t offset) const {
  const uint64_t chunk = mix(hash_text(volume) + offset / kChunkBytes);
  uint64_t best = mix(chunk ^ hash_text(self_));
  LinkPtr keeper;
  for (const Name& member : level.others) {
    const uint64_t weight = mix(chunk ^ hash_text(member));
    if (weight <= best || !admits_(volume, member)) continue;
    if (LinkPtr link = peers_.link_to(member)) {
      best = weight;
      keeper = std::move(link);
    }
  }
  return keeper;
}

}  // namespace splaygate::chain
