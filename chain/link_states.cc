#include "chain/link_states.h"

namespace splaygate::chain {

LinkStates::News LinkStates::update(const NodeReport& report) {
  if (topology_.find(report.node) == nullptr) return News::kNone;
  NodeReport& held = reports_[report.node];
  if (report.serial <= held.serial) return News::kNone;
  const bool same_links =
      std::equal(held.reaches.begin(), held.reaches.end(), report.reaches.begin(), report.reaches.end(),
                 [](const auto& a, const auto& b) { return a.node == b.node; });
  held = report;
  if (same_links) return News::kFigures;
  paths_.clear();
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

const std::vector<Step>& LinkStates::path_to(const Name& home) {
  const auto [path, is_new] = paths_.try_emplace(home);
  if (is_new) path->second = path_by(topology_, home);
  return path->second;
}

std::vector<Step> LinkStates::path_by(const Topology& topology, const Name& home) const {
  const auto works = [this](const Name& from, const Name& to) { return reach(from, to) != nullptr; };
  return path_in(shortest_paths(topology, home, works), self_);
}

void LinkStates::on_topology_changed(Topology former, Time now) {
  former_ = std::move(former);
  changed_ = now;
  std::erase_if(reports_, [this](const auto& entry) { return topology_.find(entry.first) == nullptr; });
  paths_.clear();
}

Name LinkStates::former_step_to(const Name& home, Time now, Duration lease) const {
  constexpr int kLeasesRemembered = 720;
  if (now - changed_ > kLeasesRemembered * lease) return {};
  const std::vector<Step> path = path_by(former_, home);
  return path.empty() ? Name() : path.front().next;
}

}  // namespace splaygate::chain
