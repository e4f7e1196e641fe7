#include "gateway/daemon/admin/topology_verbs.h"

#include "gateway/daemon/admin/volume_verbs.h"
#include "gateway/etcd/shared_topology.h"

namespace splaygate::admin {
namespace {

using Role = etcd::RoleHolder::Role;

// In the order of SharedTopology::Source.
constexpr std::array<const char*, 3> kTopologySourceNames{"file", "state_dir", "etcd"};

etcd::SharedTopology::KnownRoles roles_known_to(const Daemon& daemon) {
  etcd::SharedTopology::KnownRoles known;
  for (const auto& [name, volume] : daemon.node()->volumes().all()) {
    known.holders.push_back({volume->roles().home, name, Role::kHome});
    known.holders.push_back({volume->roles().owner, name, Role::kOwner});
  }
  for (const config::VolumeSettings& volume : daemon.settings().volumes) {
    known.listed.insert(volume.name);
    if (volume.homes.size() < 2) continue;
    for (const std::string& home : volume.homes)
      known.holders.push_back({home, volume.name, Role::kPossibleHome});
  }
  return known;
}

struct Order {
  etcd::TopologyEdit edit;
  std::string summary;
};

Order order_in(const Json& request, const Warn& warn) {
  const std::string verb = text_field(request, "verb");
  const std::string node = text_field(request, "node");
  const std::string other = text_field(request, "neighbour");
  const std::string cost = text_field(request, "cost");
  if (verb == "chain add-node") {
    const etcd::NewNode added{node, text_field(request, "address"), text_field(request, "site"), other, cost};
    return {[=](const peer::ClusterMap& cluster_map) { return etcd::with_node(cluster_map, added, warn); },
            fmt::format("added node {}, linked to {} at a cost of {}", node, other, cost)};
  }
  if (verb == "chain remove-node") {
    return {[=](const peer::ClusterMap& cluster_map) { return etcd::without_node(cluster_map, node); },
            fmt::format("removed node {} and its links", node)};
  }
  if (verb == "chain link") {
    return {
        [=](const peer::ClusterMap& cluster_map) { return etcd::with_link(cluster_map, node, other, cost); },
        fmt::format("{} and {} are linked at a cost of {}", node, other, cost)};
  }
  return {[=](const peer::ClusterMap& cluster_map) { return etcd::without_link(cluster_map, node, other); },
          fmt::format("unlinked {} and {}", node, other)};
}

}  // namespace

bool is_topology_verb(const std::string& verb) {
  return verb == "chain add-node" || verb == "chain remove-node" || verb == "chain link" ||
         verb == "chain unlink";
}

Task<Result<Json>> run_topology_verb(Daemon& daemon, const Json& request) {
  etcd::SharedTopology* shared = daemon.shared_topology();
  if (shared == nullptr)
    co_return Failure{
        "without chain.etcd the topology is in each node's file: edit the file on every node, and run "
        "'splayctl reload' there"};
  std::set<std::string> warnings;
  const Order order = order_in(request, [&warnings](std::string_view why) { warnings.emplace(why); });
  const Result<etcd::SharedTopology::Edited> change =
      co_await shared->change(order.edit, roles_known_to(daemon));
  if (!change) co_return change.failure();
  co_return Json{{"summary", order.summary},
                 {"changed", change->changed},
                 {"serial", change->serial},
                 {"warnings", warnings},
                 {"outlasts_restart", true}};
}

Json etcd_report(const Daemon& daemon) {
  const etcd::SharedTopology* shared = daemon.shared_topology();
  if (shared == nullptr) return {};
  const etcd::SharedTopology::Condition& condition = shared->condition();
  return {{"healthy", condition.etcd_problem.empty()},
          {"problem", text_or_null(condition.etcd_problem)},
          {"url", shared->cluster().url()},
          {"prefix", shared->cluster().options().prefix},
          {"topology",
           {{"serial", shared->serial()},
            {"source", kTopologySourceNames.at(static_cast<size_t>(condition.source))},
            {"differs_from_file", condition.differs_from_file},
            {"problem", text_or_null(condition.topology_problem)},
            {"exclusion", text_or_null(shared->exclusion())}}}};
}

}  // namespace splaygate::admin
