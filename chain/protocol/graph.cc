#include "chain/protocol/graph.h"

#include <algorithm>
#include <boost/graph/compressed_sparse_row_graph.hpp>
#include <boost/graph/dijkstra_shortest_paths_no_color_map.hpp>
#include <boost/graph/filtered_graph.hpp>
#include <boost/range/iterator_range_core.hpp>
#include <limits>

namespace splaygate::chain {
namespace {

constexpr Cost kNoWay = std::numeric_limits<Cost>::max();

// The two arcs of a link have numbers that differ in the lowest bit.
struct Arc {
  Cost cost = 0;
  size_t number = 0;
};

using SparseRows = boost::compressed_sparse_row_graph<boost::directedS, boost::no_property, Arc,
                                                      boost::no_property, Graph::Index, Graph::Index>;

struct IsUsable {
  bool operator()(SparseRows::edge_descriptor arc) const {
    return (*works)[(*rows)[arc].number ^ (opposite ? 1U : 0U)];
  }

  const SparseRows* rows = nullptr;
  const std::vector<bool>* works = nullptr;
  bool opposite = false;
};

}  // namespace

struct Graph::Arcs {
  auto from(Index node) const { return boost::make_iterator_range(out_edges(node, rows)); }

  SparseRows rows;
};

Graph::Graph(const Topology& topology) {
  names_.reserve(topology.nodes.size());
  for (const Topology::Node& node : topology.nodes) names_.push_back(node.name);
  std::sort(names_.begin(), names_.end());
  std::vector<std::pair<Index, Index>> ends;
  std::vector<Arc> arcs;
  for (const Topology::Edge& link : topology.links) {
    const std::optional<Index> a = find(link.a);
    const std::optional<Index> b = find(link.b);
    if (!a || !b) continue;
    ends.insert(ends.end(), {{*a, *b}, {*b, *a}});
    arcs.insert(arcs.end(), {{link.cost, arcs.size()}, {link.cost, arcs.size() + 1}});
  }
  works_.resize(arcs.size());
  arcs_ = std::make_shared<Arcs>(
      Arcs{{boost::edges_are_unsorted_multi_pass, ends.begin(), ends.end(), arcs.begin(), size()}});
}

std::optional<Graph::Index> Graph::find(const Name& name) const {
  const auto found = std::lower_bound(names_.begin(), names_.end(), name);
  if (found == names_.end() || *found != name) return std::nullopt;
  return static_cast<Index>(found - names_.begin());
}

void Graph::set_working(Index from, const std::function<bool(const Name& to)>& works) {
  for (const auto arc : arcs_->from(from))
    works_[arcs_->rows[arc].number] = works(names_[target(arc, arcs_->rows)]);
}

Graph::Distances Graph::search(Index start, bool against_traffic) const {
  const SparseRows& rows = arcs_->rows;
  const boost::filtered_graph<SparseRows, IsUsable> usable(rows, {&rows, &works_, against_traffic});
  Distances distances(size());
  boost::dijkstra_shortest_paths_no_color_map(
      usable, start, boost::distance_map(distances.data()).weight_map(get(&Arc::cost, rows)));
  return distances;
}

Graph::Distances Graph::distances_to(Index home) const { return search(home, true); }

std::optional<Step> Graph::step(Index from, const Distances& distances) const {
  std::optional<Step> best;
  for (const auto edge : arcs_->from(from)) {
    const Arc& arc = arcs_->rows[edge];
    const Index to = target(edge, arcs_->rows);
    const bool is_shortest =
        works_[arc.number] && distances[to] != kNoWay && distances[to] + arc.cost == distances[from];
    if (is_shortest && (!best || names_[to] < best->next)) best = {names_[to], arc.cost};
  }
  return best;
}

std::vector<Step> Graph::path(const Name& from, const Name& home) const {
  std::vector<Step> steps;
  std::optional<Index> at = find(from);
  const std::optional<Index> end = find(home);
  if (!at || !end) return steps;
  const Distances distances = distances_to(*end);
  while (std::optional<Step> next = at ? step(*at, distances) : std::nullopt) {
    at = find(next->next);
    steps.push_back(std::move(*next));
  }
  return steps;
}

std::vector<bool> Graph::reached_from(Index from) const {
  std::vector<bool> reached;
  for (const Cost distance : search(from, false)) reached.push_back(distance != kNoWay);
  return reached;
}

}  // namespace splaygate::chain
