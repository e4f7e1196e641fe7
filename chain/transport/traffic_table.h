#pragma once

#include "chain/transport/peer_traffic.h"

namespace splaygate::chain {

// A node's traffic with each of the others.
class TrafficTable : Immovable {
 public:
  TrafficTable(Scheduler& scheduler, Log& log, ContentStore& content, Workers* workers,
               traffic::LocalClock clock)
      : context_{scheduler, log, content, workers}, clock_(std::move(clock)) {}

  void set_policies(LinkPolicies policies);
  PeerTraffic& with(const Name& peer);
  ContentStore& content() const { return context_.content; }
  // Of the nodes in `topology`.
  std::map<Name, LinkFigures> figures(const Topology& topology) const;

 private:
  void apply_policy(const Name& name, PeerTraffic& peer) const;

  TransportContext context_;
  traffic::LocalClock clock_;
  LinkPolicies policies_;
  std::map<Name, PeerTraffic> peers_;
};

}  // namespace splaygate::chain
