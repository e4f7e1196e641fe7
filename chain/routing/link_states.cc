#include "chain/routing/link_states.h"

namespace splaygate::chain {
namespace {

void mark_links(Graph& graph, const NodeReport& report) {
  const std::optional<Graph::Index> node = graph.find(report.node);
  if (!node) return;
  std::vector<std::string_view> reached;
  reached.reserve(report.reaches.size());
  for (const NodeReport::Reached& neighbour : report.reaches) reached.emplace_back(neighbour.node);
  std::sort(reached.begin(), reached.end());
  graph.set_working(*node,
                    [&](const Name& to) { return std::binary_search(reached.begin(), reached.end(), to); });
}

}  // namespace

LinkStates::News LinkStates::update(const NodeReport& report) {
  auto found = reports_.find(report.node);
  if (found == reports_.end()) {
    if (!knows(report.node)) return News::kNone;
    found = reports_.try_emplace(report.node).first;
  }
  NodeReport& held = found->second;
  if (report.serial <= held.serial) return News::kNone;
  const auto node = &NodeReport::Reached::node;
  const bool same_links = std::ranges::equal(held.reaches, report.reaches, {}, node, node);
  held = report;
  if (same_links) return News::kFigures;
  mark_links(graph_, report);
  mark_links(former_, report);
  forget_routes();
  return News::kLinks;
}

const NodeReport::Reached* LinkStates::reach(const Name& from, const Name& to) const {
  const auto report = reports_.find(from);
  if (report == reports_.end()) return nullptr;
  for (const NodeReport::Reached& reached : report->second.reaches) {
    if (reached.node == to) return &reached;
  }
  return nullptr;
}

bool LinkStates::alive(const Name& node) {
  const std::optional<Graph::Index> self = graph_.find(self_);
  const std::optional<Graph::Index> other = graph_.find(node);
  if (!self || !other) return node == self_;
  if (alive_.empty()) alive_ = graph_.reached_from(*self);
  return alive_[*other];
}

const std::vector<Step>& LinkStates::path_to(const Name& home) {
  const auto [path, is_new] = paths_.try_emplace(home);
  if (is_new) path->second = graph_.path(self_, home);
  return path->second;
}

bool LinkStates::is_on_way(const Name& via, const Name& from, const Name& to) {
  if (!knows(from) || !knows(to)) return false;
  const auto [way, is_new] = ways_[to].try_emplace(from);
  if (is_new) {
    if (!whole_) {
      whole_ = graph_;
      for (Graph::Index node = 0; node < whole_->size(); ++node)
        whole_->set_working(node, [](const Name&) { return true; });
    }
    for (const Graph* graph : {&*whole_, &graph_}) {
      for (Step& step : graph->path(from, to)) way->second.push_back(std::move(step.next));
    }
  }
  return std::ranges::count(way->second, via) > 0;
}

void LinkStates::on_topology_changed(const Topology& former, Time now) {
  whole_.reset();
  graph_ = Graph(topology_);
  former_ = Graph(former);
  changed_ = now;
  std::erase_if(reports_, [this](const auto& entry) { return !knows(entry.first); });
  for (const auto& entry : reports_) {
    mark_links(graph_, entry.second);
    mark_links(former_, entry.second);
  }
  forget_routes();
}

void LinkStates::forget_routes() {
  paths_.clear();
  ways_.clear();
  alive_.clear();
}

Name LinkStates::former_step_to(const Name& home, Time now, Duration lease) const {
  constexpr int kLeasesRemembered = 720;
  if (now - changed_ > kLeasesRemembered * lease) return {};
  const std::vector<Step> path = former_.path(self_, home);
  return path.empty() ? Name() : path.front().next;
}

}  // namespace splaygate::chain
