#include "chain/routing/fleet.h"

#include "chain/protocol/wire.h"

namespace splaygate::chain {
namespace {

constexpr Duration kShortestInterval = std::chrono::seconds(2);
constexpr double kBytesPerSecond = 2000;

}  // namespace

Duration Fleet::publish(NodeSummary summary) {
  summary.node = options_.node;
  summary.incarnation = incarnation_;
  summary.serial = ++serial_;
  const uint64_t bytes = size_of(encode(Envelope{0, summary}));
  keep_and_pass_on(std::move(summary), {});
  return std::max(kShortestInterval,
                  traffic::time_to_send(bytes * options_.topology.nodes.size(), kBytesPerSecond));
}

void Fleet::take(const Link& from, NodeSummary summary) {
  LinkStates& states = peers_.states();
  const Name& node = summary.node;
  if (node == options_.node || !states.knows(node)) return;
  if (options_.checks_identity && from.peer() != node && !states.is_on_way(from.peer(), node, options_.node))
    return;
  if (const auto found = held_.find(node); found != held_.end()) {
    const Held& held = found->second;
    const bool is_newer = held.summary.incarnation == summary.incarnation
                              ? summary.serial > held.summary.serial
                              : scheduler_.now() - summary.age > held.made;
    if (!is_newer) return;
  }
  keep_and_pass_on(std::move(summary), from.peer());
}

void Fleet::keep_and_pass_on(NodeSummary summary, const Name& from) {
  for (const Name& neighbour : peers_.neighbours()) {
    const LinkPtr link =
        neighbour != from && neighbour != summary.node ? peers_.any_link(neighbour) : nullptr;
    if (link && link->supports(kFleetSummaries)) link->send(summary);
  }
  Held& held = held_[summary.node];
  held.made = scheduler_.now() - summary.age;
  held.summary = std::move(summary);
}

void Fleet::introduce(Link& link) const {
  if (!link.supports(kFleetSummaries) || !peers_.is_neighbour(link.peer())) return;
  for (const auto& [node, held] : held_) {
    NodeSummary summary = held.summary;
    summary.age = scheduler_.now() - held.made;
    if (node != link.peer()) link.send(std::move(summary));
  }
}

void Fleet::on_topology_changed() {
  std::erase_if(held_, [this](const auto& entry) { return !peers_.states().knows(entry.first); });
}

std::optional<NodeSummary> Fleet::summary_of(const Name& node) const {
  const auto found = held_.find(node);
  if (found == held_.end()) return std::nullopt;
  NodeSummary summary = found->second.summary;
  summary.age = scheduler_.now() - found->second.made;
  return summary;
}

}  // namespace splaygate::chain
