#include "chain/protocol/topology.h"

#include <algorithm>

#include "chain/protocol/graph.h"

namespace splaygate::chain {

const Topology::Node* Topology::find(const Name& name) const {
  const auto found = std::ranges::find(nodes, name, &Node::name);
  return found != nodes.end() ? &*found : nullptr;
}

std::vector<Name> Topology::neighbours(const Name& name) const {
  std::vector<Name> found;
  for (const Edge& link : links) {
    if (link.a == name) found.push_back(link.b);
    if (link.b == name) found.push_back(link.a);
  }
  return found;
}

Tree shortest_paths(const Topology& topology, const Name& home) {
  Graph graph(topology);
  const std::optional<Graph::Index> root = graph.find(home);
  if (!root) return {};
  for (Graph::Index node = 0; node < graph.size(); ++node)
    graph.set_working(node, [](const Name&) { return true; });
  const Graph::Distances distances = graph.distances_to(*root);
  Tree tree;
  for (Graph::Index node = 0; node < graph.size(); ++node) {
    if (std::optional<Step> step = graph.step(node, distances))
      tree.emplace(graph.name(node), std::move(*step));
  }
  return tree;
}

std::vector<Step> path_in(const Tree& tree, const Name& from) {
  std::vector<Step> path;
  for (auto at = tree.find(from); at != tree.end(); at = tree.find(at->second.next))
    path.push_back(at->second);
  return path;
}

}  // namespace splaygate::chain
