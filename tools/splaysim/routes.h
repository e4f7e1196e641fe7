#pragma once

#include "chain/protocol/topology.h"

namespace splaygate::sim {

// A node's place in its topology's list.
using NodeIndex = uint32_t;

// The daemon's shortest-path trees towards every node of a connected topology, as one table.
class Routes {
 public:
  struct Step {
    NodeIndex next = 0;
    float cost = 0;  // in the configuration's unit
  };

  explicit Routes(const chain::Topology& topology);

  uint32_t nodes() const { return nodes_; }
  // `from` is not `home`.
  Step step(NodeIndex from, NodeIndex home) const { return steps_[home * nodes_ + from]; }
  uint32_t hops(NodeIndex from, NodeIndex home) const;

 private:
  uint32_t nodes_;
  std::vector<Step> steps_;
};

}  // namespace splaygate::sim
