#pragma once

// What splayctl can do to a topology. Each edit takes its words as they were typed.

#include "gateway/config/roster.h"

namespace splaygate::etcd {

// A node that a volume depends on.
struct RoleHolder {
  enum class Role { kHome, kPossibleHome, kOwner };

  chain::Name node;
  chain::Name volume;
  Role role{};
};
using RoleHolders = std::vector<RoleHolder>;

using TopologyEdit = std::function<Result<config::Roster>(const config::Roster&)>;

struct NewNode {
  std::string name;
  std::string address;
  std::string site;
  std::string neighbour;
  std::string cost;
};

Result<config::Roster> with_node(const config::Roster& roster, const NewNode& node, const config::Warn& warn);
// Its links go with it.
Result<config::Roster> without_node(const config::Roster& roster, const std::string& name);
// Also changes the cost of a link that there is.
Result<config::Roster> with_link(const config::Roster& roster, const std::string& a, const std::string& b,
                                 const std::string& cost);
Result<config::Roster> without_link(const config::Roster& roster, const std::string& a, const std::string& b);

// Refuses the loss of a holder, or of a node's way to a home. What was wrong before may stay so, or a
// topology with two faults could not be mended.
std::optional<Failure> check_change(const config::Roster& before, const config::Roster& after,
                                    const RoleHolders& holders);

}  // namespace splaygate::etcd
