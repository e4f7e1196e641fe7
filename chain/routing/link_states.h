#pragma once

#include "chain/protocol/graph.h"
#include "chain/protocol/node_messages.h"

namespace splaygate::chain {

// The latest report of each node, and the routes that follow from them. Nodes need not agree on these:
// safety rests on sessions and leases.
class LinkStates {
 public:
  enum class News { kNone, kFigures, kLinks };

  LinkStates(const Topology& topology, Name self)
      : topology_(topology), graph_(topology), self_(std::move(self)) {}

  // Whether the topology has it.
  bool knows(const Name& node) const { return graph_.find(node).has_value(); }

  // Takes a report if it is newer than the one that is held.
  News update(const NodeReport& report);

  const std::map<Name, NodeReport>& reports() const { return reports_; }
  // Null unless `from` says that it reaches `to`.
  const NodeReport::Reached* reach(const Name& from, const Name& to) const;
  // Whether this node has a way to it, over links that work.
  bool alive(const Name& node);
  // This node's chain. It lasts until the next update().
  const std::vector<Step>& path_to(const Name& home);
  // Whether a request from `from` comes to `via` on its way to `to`: now, or while every link works.
  bool is_on_way(const Name& via, const Name& from, const Name& to);

  // To be called once the topology is another than `former`.
  void on_topology_changed(const Topology& former, Time now);
  // The next node by the topology before the last change, which other nodes may still have. Empty if there is
  // none, or the change is long past.
  Name former_step_to(const Name& home, Time now, Duration lease) const;

 private:
  void forget_routes();

  const Topology& topology_;
  Graph graph_;
  Graph former_;
  Time changed_{};
  Name self_;
  std::map<Name, NodeReport> reports_;
  std::map<Name, std::vector<Step>> paths_;
  std::optional<Graph> whole_;                              // with every link working
  std::map<Name, std::map<Name, std::vector<Name>>> ways_;  // the nodes on them, by their end and their start
  std::vector<bool> alive_;                                 // empty until it is asked for
};

}  // namespace splaygate::chain
