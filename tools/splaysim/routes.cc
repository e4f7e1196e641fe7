#include "tools/splaysim/routes.h"

#include <algorithm>
#include <limits>

namespace splaygate::sim {
namespace {

using chain::Cost;

struct IndexedLink {
  NodeIndex a = 0;
  NodeIndex b = 0;
  Cost cost = 0;
};

// By Floyd and Warshall's algorithm.
std::vector<std::vector<Cost>> all_distances(size_t nodes, const std::vector<IndexedLink>& links) {
  std::vector<std::vector<Cost>> distance(nodes,
                                          std::vector<Cost>(nodes, std::numeric_limits<Cost>::max() / 2));
  for (size_t node = 0; node < nodes; ++node) distance[node][node] = 0;
  for (const IndexedLink& link : links)
    distance[link.a][link.b] = distance[link.b][link.a] = std::min(distance[link.a][link.b], link.cost);
  for (size_t via = 0; via < nodes; ++via) {
    for (std::vector<Cost>& row : distance) {
      std::transform(row.begin(), row.end(), distance[via].begin(), row.begin(),
                     [first = row[via]](Cost best, Cost rest) { return std::min(best, first + rest); });
    }
  }
  return distance;
}

}  // namespace

// shortest_paths() looks up each link's ends by name, which is too slow for 50,000 links and 1,000 homes. So
// it gets only the links that lie on a shortest way to the home, and makes the same choices among them.
Routes::Routes(const chain::Topology& topology)
    : nodes_(static_cast<uint32_t>(topology.nodes.size())), steps_(nodes_ * nodes_) {
  std::map<chain::Name, NodeIndex> index;
  for (NodeIndex node = 0; node < nodes_; ++node) index[topology.nodes[node].name] = node;
  std::vector<IndexedLink> links;
  links.reserve(topology.links.size());
  for (const chain::Topology::Edge& link : topology.links)
    links.push_back({index.at(link.a), index.at(link.b), link.cost});
  const std::vector<std::vector<Cost>> distances = all_distances(nodes_, links);

  chain::Topology useful{topology.nodes, {}};
  for (NodeIndex home = 0; home < nodes_; ++home) {
    useful.links.clear();
    for (size_t i = 0; i < links.size(); ++i) {
      const auto [near, far] = std::minmax(distances[home][links[i].a], distances[home][links[i].b]);
      if (near + links[i].cost == far) useful.links.push_back(topology.links[i]);
    }
    for (const auto& [from, step] : chain::shortest_paths(useful, topology.nodes[home].name)) {
      steps_[home * nodes_ + index.at(from)] = {index.at(step.next),
                                                static_cast<float>(step.cost) / chain::kCostScale};
    }
  }
}

uint32_t Routes::hops(NodeIndex from, NodeIndex home) const {
  uint32_t count = 0;
  for (; from != home; from = step(from, home).next) ++count;
  return count;
}

}  // namespace splaygate::sim
