#include "tools/rig/chain.h"

#include <fmt/core.h>

#include "chain/protocol/topology.h"

namespace splaygate::rig {

Chain::Chain(Options options) : options_(std::move(options)) {
  run_checked({program("splayctl"), "chain", "keygen", key_file()});
  for (const Node& node : options_.nodes) ports_[node.name];
  for (const Node& node : options_.nodes)
    gateways_[node.name] =
        std::make_unique<Gateway>(settings_of(node.name, node.name), Words(), options_.programs);
}

void Chain::add(const Node& node) {
  options_.nodes.push_back(node);
  ports_[node.name];
  gateways_[node.name] =
      std::make_unique<Gateway>(settings_of(node.name, node.name), Words(), options_.programs);
}

void Chain::await_health() const {
  const auto healthy = [](const auto& entry) { return entry.second->healthy(); };
  if (!eventually([&] { return std::all_of(gateways_.begin(), gateways_.end(), healthy); })) {
    throw std::runtime_error("the chain is not healthy:\n" + logs());
  }
}

void Chain::set_links_of(const std::string& name, Relay::State state) {
  for (auto& [ends, relay] : relays_) {
    if (ends.first == name || ends.second == name) relay.set_state(state);
  }
}

std::string Chain::logs() const {
  std::string text;
  for (const auto& [name, gateway] : gateways_) text += fmt::format("== {}\n{}", name, gateway->log());
  return text;
}

std::string Chain::settings_of(const std::string& name, const std::string& called) {
  const auto renamed = [&](const std::string& node) { return node == name ? called : node; };
  std::string text = fmt::format("node: {}\n", called);
  std::string nodes;
  std::string via;
  std::string chain_keys = options_.chain_keys;
  for (const Node& node : options_.nodes) {
    if (node.name == name) {
      text += fmt::format("cache: {{memory: {}B, {}}}\n", options_.memory_bytes, node.cache_keys);
      chain_keys = node.chain_keys.value_or(chain_keys);
    }
    if (node.name != name && options_.with_relays) {
      const Relay& relay =
          relays_.try_emplace({name, node.name}, peer_port(node.name), round_trip(name, node.name))
              .first->second;
      via += fmt::format("{{name: {}, address: '127.0.0.1:{}'}}, ", node.name, relay.port());
    } else if (node.name == name && (node.exports || node.volume_keys || node.name == "dc")) {
      text +=
          fmt::format("volumes: [{{name: disk, origin: '{}', {}}}]\n", node.origin.value_or(options_.origin),
                      node.volume_keys.value_or(options_.volume_keys));
      if (node.exports)
        text += fmt::format("targets: [{{iqn: '{}', luns: {{0: disk}}}}]\n", Gateway::kTarget);
    }
    nodes += fmt::format("{{name: {}, address: '127.0.0.1:{}'{}}}, ", renamed(node.name),
                         peer_port(node.name), node.site.empty() ? "" : ", site: " + node.site);
  }
  std::string links;
  for (const Link& link : options_.links)
    links += fmt::format("{{between: [{}, {}], cost: {}}}, ", renamed(link.a), renamed(link.b), link.cost);
  const std::string key = options_.with_key ? fmt::format("key_file: {}, ", key_file()) : "";
  return text + fmt::format("chain: {{{}{}, listen: '{}', via: [{}], nodes: [{}], links: [{}]}}\n", key,
                            chain_keys, ports_.at(name).address(), via, nodes, links);
}

Duration Chain::round_trip(const std::string& from, const std::string& to) const {
  chain::Topology delays;
  for (const Node& node : options_.nodes) delays.nodes.push_back({node.name});
  for (const Link& link : options_.links)
    delays.links.push_back({link.a, link.b, static_cast<chain::Cost>(link.round_trip.count()) + 1});
  Duration total{};
  for (const chain::Step& step : chain::path_in(chain::shortest_paths(delays, to), from))
    total += Duration(step.cost);
  return total;
}

}  // namespace splaygate::rig
