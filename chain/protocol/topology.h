#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace splaygate::chain {

// Of a node or a volume.
using Name = std::string;

// In thousandths of what the configuration says, so that all nodes add and compare alike.
using Cost = uint64_t;
inline constexpr Cost kCostScale = 1000;

// The nodes and links as configured, whether they work or not. Names are unique, and costs positive.
struct Topology {
  friend bool operator==(const Topology&, const Topology&) = default;

  struct Node {
    friend bool operator==(const Node&, const Node&) = default;

    Name name;
    std::string site{};  // "asia/xian", or empty
  };
  struct Edge {
    friend bool operator==(const Edge&, const Edge&) = default;

    Name a;
    Name b;
    Cost cost = 0;
  };

  // Null if there is none.
  const Node* find(const Name& name) const;
  std::vector<Name> neighbours(const Name& name) const;

  std::vector<Node> nodes;
  std::vector<Edge> links;
};

// One node's next hop towards a home.
struct Step {
  Name next;
  Cost cost = 0;
};

// The shortest-path tree: a step for each node that has a way to the home, and none for the home itself.
using Tree = std::map<Name, Step>;

// Among equally short ways, the one through the neighbour whose name sorts first. So the tree does not
// depend on the order of the configuration.
Tree shortest_paths(const Topology& topology, const Name& home);

// The steps from `from` to the tree's home. Empty at the home, and where there is no way.
std::vector<Step> path_in(const Tree& tree, const Name& from);

}  // namespace splaygate::chain
