#include "gateway/config/chain.h"

#include <fmt/core.h>

#include "gateway/config/credentials.h"
#include "gateway/config/etcd.h"
#include "gateway/config/fields.h"
#include "gateway/config/links.h"
#include "gateway/peer/certificate.h"
#include "gateway/peer/cluster_map.h"

namespace splaygate::config {
namespace {

using namespace std::chrono_literals;

constexpr const char* kNodesKey = "chain.nodes";

void read_nodes(const Value& value, peer::ClusterMapBuilder& builder) {
  for (const Value& item : value.list()) {
    const Section section = item.section({"name", "address", "site"});
    const Value& name = section.require("name");
    const Value& address = section.require("address");
    const Value* site = section.find("site");
    const chain::Topology::Node node{name.check(builder.new_name(name.text())),
                                     site != nullptr ? site->check(peer::parse_site(site->text())) : ""};
    builder.add_node(node, address.check(builder.new_address(address.text(), address.warner())));
  }
}

// etcd can tell a node of all the others, and of itself.
void read_topology(const Section& section, const Settings& /*settings*/, ChainSettings& chain) {
  const std::string& node = chain.options.node;
  peer::ClusterMapBuilder builder(kNodesKey);
  const Value* nodes = chain.etcd ? section.find("nodes") : &section.require("nodes");
  if (nodes != nullptr) read_nodes(*nodes, builder);
  if (!builder.cluster_map().has(node) && (!chain.etcd || section.find("listen") == nullptr)) {
    if (nodes == nullptr) section.whole().fail("without 'nodes' it needs 'listen', as in 0.0.0.0:3270");
    nodes->fail(fmt::format("this node, '{}', is not among them; add it, or set 'node' to one of them{}",
                            node, chain.etcd ? ", or give it 'listen' if only etcd is to list it" : ""));
  }
  if (const Value* links = section.find("links"))
    chain.links = read_links(*links, nodes != nullptr ? &builder : nullptr);
  chain.options.links = policies_of(node, chain.links);
  chain.options.topology = builder.cluster_map().topology;
  chain.addresses = builder.cluster_map().addresses;
}

peer::Addresses read_via(const Value& value, const Settings& /*settings*/, const ChainSettings& chain) {
  peer::Addresses via;
  for (const Value& item : value.list()) {
    const Section section = item.section({"name", "address"});
    const Value& name = section.require("name");
    const Value& address = section.require("address");
    const io::Endpoint endpoint =
        address.check(io::parse_endpoint(address.text(), peer::kPeerPort, address.warner()));
    if (!via.emplace(read_node_name(name, chain), endpoint).second)
      name.fail(fmt::format("node {} is listed twice", name.text()));
  }
  return via;
}

io::Address read_peer_listen(const Value* value, const ChainSettings& chain) {
  const auto own = chain.addresses.find(chain.options.node);
  const uint16_t port = own != chain.addresses.end() ? own->second.port : peer::kPeerPort;
  if (value != nullptr) return value->check(parse_listen_address(value->text(), port, value->warner()));
  // A node that others reach by a name listens on every address.
  return io::Address::numeric(own->second).value_or(*io::Address::numeric({"0.0.0.0", port}));
}

void read_identity(const Section& section, const Settings& settings, ChainSettings& chain) {
  constexpr uint64_t kMaxFileBytes = kMiB;
  const Value* value = section.find("tls");
  if (value == nullptr) return;
  const Section files = value->section({"ca_file", "cert_file", "key_file"});
  const Value& authorities = files.require("ca_file");
  const Value& certificate = files.require("cert_file");
  const Value& key = files.require("key_file");
  chain.identity_files = {authorities.path(), certificate.path(), key.path()};
  chain.credentials.identity = {authorities.text_in_file(kMaxFileBytes),
                                certificate.text_in_file(kMaxFileBytes), key.text_in_file(kMaxFileBytes)};
  chain.options.checks_identity = true;
  const peer::IdentityFacts& facts =
      chain.identity_facts.emplace(value->check(peer::examine(*chain.credentials.identity, settings.node)));
  const peer::CalendarTime expiry = facts.first_expiry();
  if (!facts.fault.empty()) {
    chain.identity_fault = value->complaint(facts.fault);
  } else if (expiry - peer::calendar_now() < peer::kExpiryWarning) {
    value->warner()(fmt::format("the {} expires at {}", expiry == facts.expiry ? "certificate" : "authority",
                                peer::format_calendar_time(expiry)));
  }
}

std::string show_identity(const ChainSettings& chain, const Settings& /*settings*/) {
  if (!chain.credentials.identity) return {};
  const auto& [authorities, certificate, key] = chain.identity_files;
  return fmt::format("{{ca_file: {}, cert_file: {}, key_file: {}}}", path_in_quotes(authorities),
                     path_in_quotes(certificate), path_in_quotes(key));
}

void read_shared_keys(const Section& section, const Settings& /*settings*/, ChainSettings& chain) {
  if (const Value* key_file = section.find("key_file")) {
    for (const Value& item : key_files_in(*key_file)) {
      chain.credentials.keys.push_back({item.secret_in_file(Value::Spaces::kTrimmed), item.path()});
      if (chain.credentials.keys.back().secret.size() < kMinKeyBytes)
        item.fail("the key is too short; make one with 'splayctl chain keygen FILE'");
    }
  }
  if (chain.credentials.empty() && (!chain.listen.is_loopback() || !peer::are_on_loopback(chain.addresses) ||
                                    !peer::are_on_loopback(chain.via))) {
    section.whole().fail(
        "links off loopback need 'key_file' or 'tls'; make a key with 'splayctl chain keygen FILE', and copy "
        "it to "
        "every node, or give each a certificate with 'splayctl chain enroll'");
  }
}

std::string show_nodes(const ChainSettings& chain, const Settings& /*settings*/) {
  std::string out;
  for (const chain::Topology::Node& node : chain.options.topology.nodes) {
    out += fmt::format("\n    - {{name: {}, address: {}{}}}", in_quotes(node.name),
                       in_quotes(chain.addresses.at(node.name).text()),
                       node.site.empty() ? "" : ", site: " + in_quotes(node.site));
  }
  return out;
}

std::string show_via(const peer::Addresses& via) {
  std::string out;
  for (const auto& [name, address] : via)
    out += fmt::format("\n    - {{name: {}, address: {}}}", in_quotes(name), in_quotes(address.text()));
  return out;
}

}  // namespace

std::string read_node_name(const Value& value, const ChainSettings& chain) {
  if (chain.addresses.empty() || chain.addresses.contains(value.text()))
    return value.check(parse_name(value.text()));
  value.fail(peer::no_such_node(value.text(), chain.options.topology, kNodesKey).reason +
             (chain.etcd ? " (if only etcd lists it, leave 'nodes' and 'links' out)" : ""));
}

const Keys<ChainSettings>& chain_keys() {
  using enum Reload;
  using T = ChainSettings;
  static const Keys<T> kKeys{
      {"etcd", kByRule,
       [](const Section& section, const Settings&, T& chain) { chain.etcd = read_etcd(section); },
       [](const T& chain, const Settings&) { return chain.etcd ? show_etcd(*chain.etcd) : ""; }},
      {"etcd_tls"},
      {"etcd_auth"},
      {"etcd_prefix"},
      {"nodes", kByRule, read_topology, show_nodes},
      {"links", kByRule, nullptr, [](const T& chain, const Settings&) { return show_links(chain.links); }},
      key<T>("via", kByRule, SG_FIELD(via), Codec{read_via, show_via}),
      key<T>("lease", kAtRestart, SG_FIELD(options.lease), duration_between(200ms, 10min)),
      key<T>("lookup", kAtOnce, SG_FIELD(options.lookup), choice_among<chain::Lookup>(chain::kLookupNames)),
      key<T>("placement", kAtOnce, SG_FIELD(options.placement),
             choice_among<chain::Placement>(chain::kPlacementNames)),
      {"listen", kByRule,
       [](const Section& section, const Settings&, T& chain) {
         chain.listen = read_peer_listen(section.find("listen"), chain);
       },
       [](const T& chain, const Settings&) { return in_quotes(chain.listen.text()); }},
      {"tls", kByRule, read_identity, show_identity},
      {"key_file", kByRule, read_shared_keys,
       [](const T& chain, const Settings&) { return chain.credentials.keys.empty() ? "" : "HIDDEN"; }},
  };
  return kKeys;
}

}  // namespace splaygate::config
