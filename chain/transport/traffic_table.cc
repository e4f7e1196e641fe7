#include "chain/transport/traffic_table.h"

namespace splaygate::chain {

void TrafficTable::set_policies(LinkPolicies policies) {
  policies_ = std::move(policies);
  for (auto& [name, peer] : peers_) apply_policy(name, peer);
}

PeerTraffic& TrafficTable::with(const Name& peer) {
  const auto [entry, is_new] = peers_.try_emplace(peer, context_, peer, clock_);
  if (is_new) apply_policy(peer, entry->second);
  return entry->second;
}

void TrafficTable::apply_policy(const Name& name, PeerTraffic& peer) const {
  const LinkPolicy policy = policies_.contains(name) ? policies_.at(name) : LinkPolicy();
  peer.compresses = policy.compresses;
  peer.scheduler.set_limits(policy.limits);
}

std::map<Name, LinkFigures> TrafficTable::figures(const Topology& topology) const {
  std::map<Name, LinkFigures> figures;
  for (const auto& [name, peer] : peers_) {
    if (topology.find(name) != nullptr)
      figures[name] = {peer.paced_channels > 0, {peer.scheduler.figures(), peer.saved}, peer.received};
  }
  return figures;
}

}  // namespace splaygate::chain
