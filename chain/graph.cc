#include "chain/graph.h"

#include <algorithm>
#include <limits>
#include <queue>

namespace splaygate::chain {
namespace {

constexpr Cost kNoWay = std::numeric_limits<Cost>::max();

}  // namespace

Graph::Graph(const Topology& topology) : arcs_(topology.nodes.size()) {
  names_.reserve(topology.nodes.size());
  for (const Topology::Node& node : topology.nodes) names_.push_back(node.name);
  std::sort(names_.begin(), names_.end());
  for (const Topology::Edge& link : topology.links) {
    const std::optional<Index> a = find(link.a);
    const std::optional<Index> b = find(link.b);
    if (!a || !b || a == b) continue;
    arcs_[*a].push_back({*b, static_cast<Index>(arcs_[*b].size()), link.cost});
    arcs_[*b].push_back({*a, static_cast<Index>(arcs_[*a].size() - 1), link.cost});
  }
}

std::optional<Graph::Index> Graph::find(const Name& name) const {
  const auto found = std::lower_bound(names_.begin(), names_.end(), name);
  if (found == names_.end() || *found != name) return std::nullopt;
  return static_cast<Index>(found - names_.begin());
}

void Graph::set_working(Index from, const std::function<bool(const Name& to)>& works) {
  for (Arc& arc : arcs_[from]) arc.works = works(names_[arc.to]);
}

// Dijkstra's search starts at the home, so it runs against the traffic.
Graph::Distances Graph::distances_to(Index home, std::optional<Index> only_for) const {
  using Candidate = std::pair<Cost, Index>;
  std::priority_queue<Candidate, std::vector<Candidate>, std::greater<>> nearest;
  Distances distances(names_.size(), kNoWay);
  distances[home] = 0;
  nearest.emplace(0, home);
  while (!nearest.empty() && nearest.top().second != only_for) {
    const auto [distance, node] = nearest.top();
    nearest.pop();
    if (distance > distances[node]) continue;
    for (const Arc& arc : arcs_[node]) {
      if (distance + arc.cost >= distances[arc.to] || !arcs_[arc.to][arc.back].works) continue;
      distances[arc.to] = distance + arc.cost;
      // A leaf leads no further.
      if (arcs_[arc.to].size() > 1 || arc.to == only_for) nearest.emplace(distances[arc.to], arc.to);
    }
  }
  return distances;
}

std::optional<Step> Graph::step(Index from, const Distances& distances) const {
  const Arc* best = nullptr;
  for (const Arc& arc : arcs_[from]) {
    const bool is_shortest =
        arc.works && distances[arc.to] != kNoWay && distances[arc.to] + arc.cost == distances[from];
    if (is_shortest && (best == nullptr || arc.to < best->to)) best = &arc;
  }
  if (best == nullptr) return std::nullopt;
  return Step{names_[best->to], best->cost};
}

std::vector<Step> Graph::path(const Name& from, const Name& home) const {
  std::vector<Step> steps;
  std::optional<Index> at = find(from);
  const std::optional<Index> end = find(home);
  if (!at || !end) return steps;
  const Distances distances = distances_to(*end, at);
  while (std::optional<Step> next = at ? step(*at, distances) : std::nullopt) {
    at = find(next->next);
    steps.push_back(std::move(*next));
  }
  return steps;
}

std::vector<bool> Graph::reached_from(Index from) const {
  std::vector<bool> reached(names_.size());
  reached[from] = true;
  for (std::vector<Index> open{from}; !open.empty();) {
    const Index node = open.back();
    open.pop_back();
    for (const Arc& arc : arcs_[node]) {
      if (!arc.works || reached[arc.to]) continue;
      reached[arc.to] = true;
      open.push_back(arc.to);
    }
  }
  return reached;
}

}  // namespace splaygate::chain
