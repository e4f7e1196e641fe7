#pragma once

#include "chain/routing/peers.h"

namespace splaygate::chain {

// The last summary of each node, for operators. They are flooded, and nothing else depends on them.
class Fleet : Immovable {
 public:
  Fleet(Scheduler& scheduler, const Options& options, Incarnation incarnation, Peers& peers)
      : scheduler_(scheduler), options_(options), incarnation_(incarnation.id), peers_(peers) {}

  // This node's. Yields when the next is due: all nodes' together take about 2 KB/s of a link at most.
  Duration publish(NodeSummary summary);
  void take(const Link& from, NodeSummary summary);
  // Tells a new neighbour of all.
  void introduce(Link& link) const;
  void on_topology_changed();

  // With its age as of now. Nothing if none has come.
  std::optional<NodeSummary> summary_of(const Name& node) const;

 private:
  struct Held {
    NodeSummary summary;
    Time made;
  };

  void keep_and_pass_on(NodeSummary summary, const Name& from);

  Scheduler& scheduler_;
  const Options& options_;
  uint64_t incarnation_;
  uint64_t serial_ = 0;
  Peers& peers_;
  std::map<Name, Held> held_;
};

}  // namespace splaygate::chain
