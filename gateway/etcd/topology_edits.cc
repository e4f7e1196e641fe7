#include "gateway/etcd/topology_edits.h"

#include <fmt/core.h>

namespace splaygate::etcd {
namespace {

using peer::ClusterMap;
using Edge = chain::Topology::Edge;

constexpr const char* kTopologyPlace = "the topology";

// In the order of RoleHolder::Role.
constexpr std::array<std::pair<const char*, const char*>, 3> kRolesAndRemedies{
    {{"the home", "run 'splayctl volume move-home' first"},
     {"a possible home", "take it out of the volume's 'home' in the files first, and restart those nodes"},
     {"the owner", "run 'splayctl volume move-owner' first"}}};

// Yields whether there was one.
bool erase_link(ClusterMap& cluster_map, const std::string& a, const std::string& b) {
  const auto joins_them = [&](const Edge& link) { return std::minmax(link.a, link.b) == std::minmax(a, b); };
  return std::erase_if(cluster_map.topology.links, joins_them) > 0;
}

std::optional<Failure> check_known(const ClusterMap& cluster_map, std::initializer_list<std::string> names) {
  for (const std::string& name : names) {
    if (!cluster_map.has(name)) return peer::no_such_node(name, cluster_map.topology, kTopologyPlace);
  }
  return std::nullopt;
}

// A node that had no way before is not held against the change. Only to a home does the length count.
std::optional<Failure> check_ways(const ClusterMap& before, const ClusterMap& after, const chain::Name& to,
                                  bool is_home) {
  const chain::Tree old_tree = chain::shortest_paths(before.topology, to);
  const chain::Tree tree = chain::shortest_paths(after.topology, to);
  for (const chain::Topology::Node& node : after.topology.nodes) {
    if (before.has(node.name) && peer::check_way(old_tree, node.name, to)) continue;
    const std::optional<Failure> fault = peer::check_way(tree, node.name, to);
    if (fault && is_home) return Failure{"after that, " + fault->reason + "; link it another way first"};
    if (fault && !tree.contains(node.name))
      return Failure{
          fmt::format("after that, node {} has no way to node {}; link it another way first", node.name, to)};
  }
  return std::nullopt;
}

}  // namespace

Result<ClusterMap> with_node(const ClusterMap& cluster_map, const NewNode& node, const Warn& warn) {
  if (cluster_map.has(node.name)) {
    return Failure{fmt::format("node {} is in the topology already, at {}", node.name,
                               cluster_map.addresses.at(node.name).text())};
  }
  peer::ClusterMapBuilder builder(kTopologyPlace, cluster_map);
  const Result<chain::Name> name = builder.new_name(node.name);
  if (!name) return name.failure();
  const Result<io::Endpoint> address = builder.new_address(node.address, warn);
  if (!address) return address.failure();
  const Result<std::string> site = node.site.empty() ? node.site : peer::parse_site(node.site);
  if (!site) return site.failure();
  builder.add_node({*name, *site}, *address);
  return with_link(builder.cluster_map(), node.name, node.neighbour, node.cost);
}

Result<ClusterMap> without_node(const ClusterMap& cluster_map, const std::string& name) {
  if (std::optional<Failure> unknown = check_known(cluster_map, {name})) return *unknown;
  if (cluster_map.addresses.size() == 1) return Failure{fmt::format("node {} is the last one", name)};
  ClusterMap rest = cluster_map;
  rest.addresses.erase(name);
  std::erase_if(rest.topology.nodes, [&](const chain::Topology::Node& node) { return node.name == name; });
  std::erase_if(rest.topology.links, [&](const Edge& link) { return link.a == name || link.b == name; });
  return rest;
}

Result<ClusterMap> with_link(const ClusterMap& cluster_map, const std::string& a, const std::string& b,
                             const std::string& cost) {
  if (std::optional<Failure> unknown = check_known(cluster_map, {a, b})) return *unknown;
  const Result<chain::Cost> number = peer::parse_cost(cost);
  if (!number) return number.failure();
  ClusterMap unlinked = cluster_map;
  erase_link(unlinked, a, b);
  peer::ClusterMapBuilder builder(kTopologyPlace, std::move(unlinked));
  if (std::optional<Failure> refusal = builder.add_link({a, b, *number})) return *refusal;
  return builder.cluster_map();
}

Result<ClusterMap> without_link(const ClusterMap& cluster_map, const std::string& a, const std::string& b) {
  if (std::optional<Failure> unknown = check_known(cluster_map, {a, b})) return *unknown;
  ClusterMap rest = cluster_map;
  if (!erase_link(rest, a, b)) return Failure{fmt::format("there is no link between {} and {}", a, b)};
  return rest;
}

std::optional<Failure> check_change(const ClusterMap& before, const ClusterMap& after,
                                    const RoleHolders& holders) {
  std::set<chain::Name> homes;
  const RoleHolder* lost = nullptr;
  for (const RoleHolder& holder : holders) {
    if (!before.has(holder.node)) continue;
    if (holder.role != RoleHolder::Role::kOwner) homes.insert(holder.node);
    if (!after.has(holder.node) && (lost == nullptr || holder.role < lost->role)) lost = &holder;
  }
  if (lost != nullptr) {
    const auto& [role, remedy] = kRolesAndRemedies.at(static_cast<size_t>(lost->role));
    return Failure{
        fmt::format("node {0} is {1} of volume {2}; {3}. If the volume is not in the file of {0} any more, "
                    "ask {0} itself",
                    lost->node, role, lost->volume, remedy)};
  }
  // Wherever the homes are that this node has not heard of, a chain in two parts has nodes without a way.
  const bool knows_homes = !homes.empty();
  if (!knows_homes) homes.insert(after.topology.nodes.front().name);
  for (const chain::Name& home : homes) {
    if (std::optional<Failure> fault = check_ways(before, after, home, knows_homes)) return fault;
  }
  return std::nullopt;
}

}  // namespace splaygate::etcd
