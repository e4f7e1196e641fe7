#pragma once

// The rules for a chain's nodes and links, whether they come from the file, from etcd or from splayctl.

#include <set>

#include "chain/protocol/topology.h"
#include "gateway/io/address.h"

namespace splaygate::peer {

inline constexpr uint16_t kPeerPort = 3270;

using Addresses = std::map<chain::Name, io::Endpoint>;

// A topology with an address for each of its nodes.
struct ClusterMap {
  bool has(const chain::Name& node) const { return addresses.contains(node); }
  // In any order.
  bool is_same_as(const ClusterMap& other) const;

  chain::Topology topology;
  Addresses addresses;
};

// Checks each part against those before it.
class ClusterMapBuilder {
 public:
  // `place` is for messages, as in "chain.nodes".
  explicit ClusterMapBuilder(std::string place, ClusterMap start = {});

  Result<chain::Name> new_name(std::string_view text) const;
  Result<io::Endpoint> new_address(std::string_view text, const Warn& warn) const;
  Result<chain::Name> known_name(std::string_view text) const;

  // These take what the three above have given.
  void add_node(const chain::Topology::Node& node, const io::Endpoint& address);
  std::optional<Failure> add_link(const chain::Topology::Edge& link);

  const ClusterMap& cluster_map() const { return cluster_map_; }

 private:
  std::string place_;
  ClusterMap cluster_map_;
  std::map<std::string, chain::Name> nodes_by_address_;
  std::set<std::pair<chain::Name, chain::Name>> linked_;
};

Result<std::string> parse_site(std::string_view text);
Result<chain::Cost> parse_cost(std::string_view text);
Failure no_such_node(std::string_view name, const chain::Topology& topology, std::string_view place);

// Otherwise the chain needs a key.
bool are_on_loopback(const Addresses& addresses);
// `tree` leads to `home`.
std::optional<Failure> check_way(const chain::Tree& tree, const chain::Name& node, const chain::Name& home);

}  // namespace splaygate::peer
