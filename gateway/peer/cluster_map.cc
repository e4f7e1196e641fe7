#include "gateway/peer/cluster_map.h"

#include <fmt/core.h>

#include <charconv>
#include <cmath>

#include "base/text.h"
#include "chain/protocol/messages.h"

namespace splaygate::peer {
namespace {

constexpr size_t kMaxNodes = 1024;
constexpr size_t kMaxSiteDepth = 8;

auto unordered_parts(const chain::Topology& topology) {
  std::map<chain::Name, std::string> sites;
  for (const chain::Topology::Node& node : topology.nodes) sites[node.name] = node.site;
  std::map<std::pair<chain::Name, chain::Name>, chain::Cost> costs;
  for (const chain::Topology::Edge& link : topology.links) costs[std::minmax(link.a, link.b)] = link.cost;
  return std::pair(sites, costs);
}

}  // namespace

bool ClusterMap::is_same_as(const ClusterMap& other) const {
  return addresses == other.addresses && unordered_parts(topology) == unordered_parts(other.topology);
}

ClusterMapBuilder::ClusterMapBuilder(std::string place, ClusterMap start)
    : place_(std::move(place)), cluster_map_(std::move(start)) {
  for (const auto& [name, address] : cluster_map_.addresses) nodes_by_address_[address.text()] = name;
  for (const chain::Topology::Edge& link : cluster_map_.topology.links)
    linked_.emplace(std::minmax(link.a, link.b));
}

Result<chain::Name> ClusterMapBuilder::new_name(std::string_view text) const {
  if (cluster_map_.has(std::string(text))) return Failure{fmt::format("node {} is listed twice", text)};
  if (cluster_map_.addresses.size() >= kMaxNodes)
    return Failure{fmt::format("there can be at most {} nodes", kMaxNodes)};
  return parse_name(text);
}

Result<io::Endpoint> ClusterMapBuilder::new_address(std::string_view text, const Warn& warn) const {
  Result<io::Endpoint> address = io::parse_endpoint(text, kPeerPort, warn);
  const auto other = address ? nodes_by_address_.find(address->text()) : nodes_by_address_.end();
  if (other != nodes_by_address_.end())
    return Failure{fmt::format("node {} has the same address", other->second)};
  return address;
}

Result<chain::Name> ClusterMapBuilder::known_name(std::string_view text) const {
  if (cluster_map_.has(std::string(text))) return std::string(text);
  return no_such_node(text, cluster_map_.topology, place_);
}

void ClusterMapBuilder::add_node(const chain::Topology::Node& node, const io::Endpoint& address) {
  cluster_map_.topology.nodes.push_back(node);
  cluster_map_.addresses[node.name] = address;
  nodes_by_address_[address.text()] = node.name;
}

std::optional<Failure> ClusterMapBuilder::add_link(const chain::Topology::Edge& link) {
  if (link.a == link.b) return Failure{"a link needs two different nodes"};
  if (!linked_.emplace(std::minmax(link.a, link.b)).second)
    return Failure{fmt::format("the link between {} and {} is listed twice", link.a, link.b)};
  cluster_map_.topology.links.push_back(link);
  return std::nullopt;
}

Result<std::string> parse_site(std::string_view text) {
  const std::vector<std::string_view> levels = split(text, '/');
  if (levels.size() > kMaxSiteDepth) return Failure{fmt::format("sites nest at most {} deep", kMaxSiteDepth)};
  for (const std::string_view level : levels) {
    if (const Result<std::string> name = parse_name(level); !name) return name.failure();
  }
  return std::string(text);
}

Result<chain::Cost> parse_cost(std::string_view text) {
  double cost = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), cost);
  if (error != std::errc() || end != text.data() + text.size() || !std::isfinite(cost) || cost < 0.001 ||
      cost > 1e9) {
    return Failure{fmt::format(
        "'{}' is not a positive number from 0.001 to 1e9; give about the round trip in ms", text)};
  }
  return static_cast<chain::Cost>(std::llround(cost * chain::kCostScale));
}

Failure no_such_node(std::string_view name, const chain::Topology& topology, std::string_view place) {
  std::vector<std::string_view> names;
  names.reserve(topology.nodes.size());
  for (const chain::Topology::Node& node : topology.nodes) names.emplace_back(node.name);
  return {fmt::format("there is no node '{}' in {}{}", name, place, suggestion(name, names))};
}

bool are_on_loopback(const Addresses& addresses) {
  return std::ranges::all_of(addresses, [](const auto& entry) {
    const std::optional<io::Address> address = io::Address::numeric(entry.second);
    return address && address->is_loopback();
  });
}

std::optional<Failure> check_way(const chain::Tree& tree, const chain::Name& node, const chain::Name& home) {
  if (node == home) return std::nullopt;
  const size_t hops = chain::path_in(tree, node).size();
  if (hops == 0) return Failure{fmt::format("node {} has no way to the home {}", node, home)};
  if (hops < chain::kMaxHops) return std::nullopt;
  return Failure{
      fmt::format("node {} is more than {} links from the home {}", node, chain::kMaxHops - 1, home)};
}

}  // namespace splaygate::peer
