#pragma once

// What splayctl can do to a topology. Each edit takes its words as they were typed.

#include "gateway/config/cluster_map.h"

namespace splaygate::etcd {

// A node that a volume depends on.
struct RoleHolder {
  enum class Role { kHome, kPossibleHome, kOwner };

  chain::Name node;
  chain::Name volume;
  Role role{};
};
using RoleHolders = std::vector<RoleHolder>;

using TopologyEdit = std::function<Result<config::ClusterMap>(const config::ClusterMap&)>;

struct NewNode {
  std::string name;
  std::string address;
  std::string site;
  std::string neighbour;
  std::string cost;
};

Result<config::ClusterMap> with_node(const config::ClusterMap& cluster_map, const NewNode& node,
                                     const config::Warn& warn);
// Its links go with it.
Result<config::ClusterMap> without_node(const config::ClusterMap& cluster_map, const std::string& name);
// Also changes the cost of a link that there is.
Result<config::ClusterMap> with_link(const config::ClusterMap& cluster_map, const std::string& a,
                                     const std::string& b, const std::string& cost);
Result<config::ClusterMap> without_link(const config::ClusterMap& cluster_map, const std::string& a,
                                        const std::string& b);

// Refuses the loss of a holder, or of a node's way to a home. What was wrong before may stay so, or a
// topology with two faults could not be mended.
std::optional<Failure> check_change(const config::ClusterMap& before, const config::ClusterMap& after,
                                    const RoleHolders& holders);

}  // namespace splaygate::etcd
