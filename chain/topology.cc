#include "chain/topology.h"

#include <boost/graph/adjacency_list.hpp>
#include <boost/graph/dijkstra_shortest_paths_no_color_map.hpp>

namespace splaygate::chain {

const Topology::Node* Topology::find(const Name& name) const {
  const auto found =
      std::find_if(nodes.begin(), nodes.end(), [&](const Node& node) { return node.name == name; });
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

Tree shortest_paths(const Topology& topology, const Name& home, const LinkWorks& works) {
  using Graph = boost::adjacency_list<boost::vecS, boost::vecS, boost::directedS, boost::no_property,
                                      boost::property<boost::edge_weight_t, Cost>>;
  std::map<Name, size_t> index;
  for (const Topology::Node& node : topology.nodes) index.emplace(node.name, index.size());
  if (!index.contains(home)) return {};

  // The search starts at the home, so its edges run against the traffic.
  std::vector<Topology::Edge> usable;
  Graph graph(index.size());
  for (const Topology::Edge& link : topology.links) {
    for (const Topology::Edge& hop : {link, Topology::Edge{link.b, link.a, link.cost}}) {
      if (works && !works(hop.a, hop.b)) continue;
      boost::add_edge(index.at(hop.b), index.at(hop.a), hop.cost, graph);
      usable.push_back(hop);
    }
  }
  std::vector<Cost> distance(index.size());
  boost::dijkstra_shortest_paths_no_color_map(graph, index.at(home), boost::distance_map(distance.data()));

  Tree tree;
  for (const Topology::Edge& hop : usable) {
    const Cost beyond = distance[index.at(hop.b)];
    if (beyond == std::numeric_limits<Cost>::max() || beyond + hop.cost != distance[index.at(hop.a)])
      continue;
    Step& step = tree[hop.a];
    if (step.next.empty() || hop.b < step.next) step = {hop.b, hop.cost};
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
