#include "gateway/config/chain.h"

#include <fmt/core.h>

#include <charconv>
#include <cmath>
#include <set>

#include "base/text.h"
#include "gateway/config/etcd.h"
#include "gateway/config/fields.h"

namespace splaygate::config {
namespace {

using namespace std::chrono_literals;

constexpr uint16_t kPeerPort = 3270;
constexpr size_t kMaxNodes = 1024;
constexpr size_t kMinKeyBytes = 16;
constexpr size_t kMaxSiteDepth = 8;

std::string read_site(const Value& value) {
  std::string site = value.text();
  const std::vector<std::string_view> levels = split(site, '/');
  if (levels.size() > kMaxSiteDepth) value.fail(fmt::format("sites nest at most {} deep", kMaxSiteDepth));
  for (const std::string_view level : levels) value.check(parse_name(level));
  return site;
}

void read_nodes(const Value& value, ChainSettings& chain) {
  const std::vector<Value> items = value.list();
  if (items.size() > kMaxNodes) value.fail(fmt::format("there can be at most {}", kMaxNodes));
  for (const Value& item : items) {
    const Section section = item.section({"name", "address", "site"});
    const Value& name = section.require("name");
    const Value& address = section.require("address");
    const io::Endpoint endpoint = address.check(parse_endpoint(address.text(), kPeerPort, address.warner()));
    if (chain.addresses.contains(name.check(parse_name(name.text()))))
      name.fail(fmt::format("node {} is listed twice", name.text()));
    for (const auto& [other, its_endpoint] : chain.addresses) {
      if (its_endpoint == endpoint) address.fail(fmt::format("node {} has the same address", other));
    }
    chain.addresses.emplace(name.text(), endpoint);
    const Value* site = section.find("site");
    chain.options.topology.nodes.push_back({name.text(), site != nullptr ? read_site(*site) : ""});
  }
}

chain::Cost read_cost(const Value& value) {
  const std::string text = value.text();
  double cost = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), cost);
  if (error != std::errc() || end != text.data() + text.size() || !std::isfinite(cost) || cost < 0.001 ||
      cost > 1e9) {
    value.fail(fmt::format("'{}' is not a positive number from 0.001 to 1e9; give about the round trip in ms",
                           text));
  }
  return static_cast<chain::Cost>(std::llround(cost * chain::kCostScale));
}

void read_links(const Value& value, chain::Topology& topology) {
  std::set<std::pair<chain::Name, chain::Name>> linked;
  for (const Value& item : value.list()) {
    const Section section = item.section({"between", "cost"});
    const Value& between = section.require("between");
    const std::vector<Value> ends = between.list();
    if (ends.size() != 2) between.fail("a link is between two nodes, as in [branch, dc]");
    const chain::Topology::Edge link{read_node_name(ends[0], topology), read_node_name(ends[1], topology),
                                     read_cost(section.require("cost"))};
    if (link.a == link.b) between.fail("a link needs two different nodes");
    if (!linked.emplace(std::minmax(link.a, link.b)).second)
      between.fail(fmt::format("the link between {} and {} is listed twice", link.a, link.b));
    topology.links.push_back(link);
  }
}

// A node that others reach by a name listens on every address.
io::Address default_listen(const io::Endpoint& own) {
  return io::Address::numeric(own).value_or(*io::Address::numeric({"0.0.0.0", own.port}));
}

bool stays_on_loopback(const ChainSettings& chain) {
  return chain.listen.is_loopback() &&
         std::all_of(chain.addresses.begin(), chain.addresses.end(), [](const auto& entry) {
           const std::optional<io::Address> address = io::Address::numeric(entry.second);
           return address && address->is_loopback();
         });
}

}  // namespace

std::string read_node_name(const Value& value, const chain::Topology& topology) {
  std::string name = value.text();
  if (topology.find(name) != nullptr) return name;
  std::vector<std::string_view> names;
  for (const chain::Topology::Node& node : topology.nodes) names.emplace_back(node.name);
  value.fail(fmt::format("there is no node '{}' in chain.nodes{}", name, suggestion(name, names)));
}

ChainSettings read_chain(const Value& value, const std::string& node) {
  const Section section = value.section({"key_file", "lease", "lookup", "placement", "nodes", "links",
                                         "listen", "etcd", "etcd_tls", "etcd_auth", "etcd_prefix"});
  ChainSettings chain;
  chain.options.node = node;
  chain.etcd = read_etcd(section);
  read_nodes(section.require("nodes"), chain);
  if (!chain.addresses.contains(node)) {
    section.require("nodes").fail(
        fmt::format("this node, '{}', is not among them; add it, or set 'node' to one of them", node));
  }
  if (const Value* links = section.find("links")) read_links(*links, chain.options.topology);
  if (const Value* lease = section.find("lease")) chain.options.lease = lease->duration(200ms, 10min);
  if (const Value* lookup = section.find("lookup"))
    chain.options.lookup = static_cast<chain::Lookup>(lookup->choice(chain::kLookupNames));
  if (const Value* placement = section.find("placement")) {
    chain.options.placement = static_cast<chain::Placement>(placement->choice(chain::kPlacementNames));
  }
  const io::Endpoint& own = chain.addresses.at(node);
  const Value* listen = section.find("listen");
  chain.listen = listen != nullptr
                     ? listen->check(parse_listen_address(listen->text(), own.port, listen->warner()))
                     : default_listen(own);

  if (const Value* key_file = section.find("key_file")) {
    chain.secret = key_file->secret_in_file(Value::Spaces::kTrimmed);
    if (chain.secret.size() < kMinKeyBytes)
      key_file->fail("the key is too short; make one with 'splayctl chain keygen FILE'");
  } else if (!stays_on_loopback(chain)) {
    value.fail(
        "links off loopback need 'key_file'; make one with 'splayctl chain keygen FILE', and copy it to "
        "every node");
  }
  return chain;
}

}  // namespace splaygate::config
