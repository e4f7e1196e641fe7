#include "tools/rig/chain.h"

#include <fmt/core.h>

#include <filesystem>

#include "chain/protocol/topology.h"

namespace splaygate::rig {
namespace {

uint64_t width_of(const Chain::Link& link) {
  const auto width = [](uint64_t rate) { return rate == 0 ? UINT64_MAX : rate; };
  return std::min(width(link.rates.up), width(link.rates.down));
}

}  // namespace

Chain::Chain(Options options) : options_(std::move(options)) {
  run_checked({program("splayctl"), "chain", "keygen", key_file()});
  for (const Node& node : options_.nodes) ports_[node.name];
  for (const Node& node : options_.nodes)
    gateways_[node.name] =
        std::make_unique<Gateway>(settings_of(node.name, node.name), options_.environment, options_.programs);
}

void Chain::add(const Node& node) {
  options_.nodes.push_back(node);
  ports_[node.name];
  gateways_[node.name] =
      std::make_unique<Gateway>(settings_of(node.name, node.name), options_.environment, options_.programs);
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
      via += fmt::format("{{name: {}, address: '127.0.0.1:{}'}}, ", node.name, relay(name, node.name).port());
    } else if (node.name == name && (node.exports || node.volume_keys || node.name == "dc")) {
      text += volumes_of(node);
    }
    nodes += fmt::format("{{name: {}, address: '127.0.0.1:{}'{}}}, ", renamed(node.name),
                         peer_port(node.name), node.site.empty() ? "" : ", site: " + node.site);
  }
  std::string links;
  for (const Link& link : options_.links)
    links += fmt::format("{{between: [{}, {}], cost: {}{}}}, ", renamed(link.a), renamed(link.b), link.cost,
                         link.keys.empty() ? "" : ", " + link.keys);
  std::string key = options_.with_key ? fmt::format("key_file: {}, ", key_file()) : "";
  if (options_.with_certificates) {
    if (!std::filesystem::exists(authority())) run_checked({program("splayctl"), "chain", "ca", authority()});
    if (!std::filesystem::exists(fmt::format("{}/{}.pem", authority(), name)))
      run_checked({program("splayctl"), "chain", "enroll", name, "--ca", authority(), "--to", authority()});
    key += fmt::format("tls: {{ca_file: {0}/ca.pem, cert_file: {0}/{1}.pem, key_file: {0}/{1}.key}}, ",
                       authority(), name);
  }
  return text + fmt::format("chain: {{{}{}, listen: '{}', via: [{}], nodes: [{}], links: [{}]}}\n", key,
                            chain_keys, ports_.at(name).address(), via, nodes, links);
}

std::string Chain::volumes_of(const Node& node) const {
  const std::string keys = node.volume_keys.value_or(options_.volume_keys);
  std::string volumes =
      fmt::format("{{name: disk, origin: '{}', {}}}", node.origin.value_or(options_.origin), keys);
  std::string luns = "0: disk";
  size_t number = 0;
  for (const Volume& volume : options_.more_volumes) {
    volumes += fmt::format(", {{name: {}, origin: '{}', {}}}", volume.name, volume.origin,
                           volume.keys.value_or(keys));
    luns += fmt::format(", {}: {}", ++number, volume.name);
  }
  const std::string targets = fmt::format("targets: [{{iqn: '{}', luns: {{{}}}}}]\n", Gateway::kTarget, luns);
  return fmt::format("volumes: [{}]\n{}", volumes, node.exports ? targets : "");
}

const Relay& Chain::relay(const std::string& from, const std::string& to) {
  chain::Topology delays;
  for (const Node& node : options_.nodes) delays.nodes.push_back({node.name});
  for (const Link& link : options_.links) {
    delays.links.push_back({link.a, link.b, static_cast<chain::Cost>(link.round_trip.count()) + 1});
    modems_.try_emplace(std::minmax(link.a, link.b), std::make_shared<Modem>(link.rates));
  }
  Duration round_trip{};
  const Link* narrowest = nullptr;
  Modem::Way outward = Modem::Way::kUp;
  std::string here = from;
  for (const chain::Step& step : chain::path_in(chain::shortest_paths(delays, to), from)) {
    round_trip += Duration(step.cost);
    for (const Link& link : options_.links) {
      if (std::minmax(link.a, link.b) != std::minmax(here, step.next)) continue;
      if (narrowest != nullptr && width_of(*narrowest) <= width_of(link)) continue;
      narrowest = &link;
      outward = link.a == here ? Modem::Way::kUp : Modem::Way::kDown;
    }
    here = step.next;
  }
  const std::shared_ptr<Modem> shared =
      narrowest != nullptr ? modems_.at(std::minmax(narrowest->a, narrowest->b)) : nullptr;
  return relays_.try_emplace({from, to}, peer_port(to), round_trip, shared, outward).first->second;
}

}  // namespace splaygate::rig
