#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "chain/protocol/topology.h"

namespace splaygate::chain {

// A topology with its nodes numbered, so that a search of a thousand nodes takes a fraction of a millisecond.
// Each link works, or does not, in each direction. At first none does.
class Graph {
 public:
  // In the order of the names.
  using Index = uint32_t;
  using Distances = std::vector<Cost>;

  explicit Graph(const Topology& topology = {});

  std::optional<Index> find(const Name& name) const;
  const Name& name(Index node) const { return names_[node]; }
  Index size() const { return static_cast<Index>(names_.size()); }

  // Says anew which of its neighbours a node can reach.
  void set_working(Index from, const std::function<bool(const Name& to)>& works);

  Distances distances_to(Index home) const;
  // Among equally short ways, the one through the neighbour whose name sorts first. Empty at the home, and
  // where there is no way.
  std::optional<Step> step(Index from, const Distances& distances) const;
  // All the steps. Empty too if either node is not there.
  std::vector<Step> path(const Name& from, const Name& home) const;
  // For each node, whether `from` has a way to it.
  std::vector<bool> reached_from(Index from) const;

 private:
  struct Arcs;

  Distances search(Index start, bool against_traffic) const;

  std::vector<Name> names_;
  std::shared_ptr<const Arcs> arcs_;
  std::vector<bool> works_;  // by an arc's number
};

}  // namespace splaygate::chain
