#pragma once

// What splayctl can do to a topology. Each edit takes its words as they were typed.

#include "gateway/peer/cluster_map.h"

namespace splaygate::etcd {

// A node that a volume depends on.
struct RoleHolder {
  enum class Role { kHome, kPossibleHome, kOwner };

  chain::Name node;
  chain::Name volume;
  Role role{};
};
using RoleHolders = std::vector<RoleHolder>;

using TopologyEdit = std::function<Result<peer::ClusterMap>(const peer::ClusterMap&)>;

struct NewNode {
  std::string name;
  std::string address;
  std::string site;
  std::string neighbour;
  std::string cost;
};

Result<peer::ClusterMap> with_node(const peer::ClusterMap& cluster_map, const NewNode& node,
                                   const Warn& warn);
// Its links go with it.
Result<peer::ClusterMap> without_node(const peer::ClusterMap& cluster_map, const std::string& name);
// Also changes the cost of a link that there is.
Result<peer::ClusterMap> with_link(const peer::ClusterMap& cluster_map, const std::string& a,
                                   const std::string& b, const std::string& cost);
Result<peer::ClusterMap> without_link(const peer::ClusterMap& cluster_map, const std::string& a,
                                      const std::string& b);

// Refuses the loss of a holder, or of a node's way to a home. What was wrong before may stay so, or a
// topology with two faults could not be mended.
std::optional<Failure> check_change(const peer::ClusterMap& before, const peer::ClusterMap& after,
                                    const RoleHolders& holders);

}  // namespace splaygate::etcd
