#include "gateway/config/describe.h"

#include <fmt/format.h>

#include <filesystem>

namespace splaygate::config {
namespace {

std::string in_quotes(std::string_view text) {
  std::string out = "\"";
  for (const char c : text) {
    if (c == '"' || c == '\\') out += '\\';
    out += static_cast<uint8_t>(c) < ' ' ? fmt::format("\\x{:02x}", static_cast<int>(c)) : std::string(1, c);
  }
  return out + '"';
}

std::string path_in_quotes(const std::string& path) {
  return in_quotes(std::filesystem::absolute(path).string());
}

std::string exact_size(uint64_t bytes) {
  constexpr std::array kUnits{"B", "KiB", "MiB", "GiB", "TiB"};
  size_t unit = 0;
  for (; bytes % 1024 == 0 && unit + 1 < kUnits.size(); ++unit) bytes /= 1024;
  return fmt::format("{}{}", bytes, kUnits[unit]);
}

std::string exact_duration(Duration duration) {
  const std::chrono::duration<double, std::milli> milliseconds = duration;
  if (duration % std::chrono::seconds(1) != Duration::zero())
    return fmt::format("{}ms", milliseconds.count());
  return fmt::format("{}s", duration / std::chrono::seconds(1));
}

template <class Names, class Choice>
std::string_view word_for(Choice choice, const Names& names) {
  return names.at(static_cast<size_t>(choice));
}

std::string describe_chap(const iscsi::ChapAccount& chap) {
  const std::string mutual =
      chap.mutual_user.empty()
          ? ""
          : fmt::format(", mutual_user: {}, mutual_secret: HIDDEN-TOO", in_quotes(chap.mutual_user));
  return fmt::format("{{user: {}, secret: HIDDEN{}}}", in_quotes(chap.user), mutual);
}

std::string describe_medium(std::string_view key, const std::optional<MediumSettings>& medium) {
  if (!medium) return {};
  return fmt::format("  {}: {{path: {}{}}}\n", key, path_in_quotes(medium->path),
                     medium->bytes > 0 ? ", size: " + exact_size(medium->bytes) : "");
}

// As keys with their values. An origin of one part has them beside the volume's own.
std::vector<std::string> describe_part(const OriginPart& part, std::string_view location_key,
                                       std::string_view chap_key) {
  const origin::IscsiUrl* url = part.url();
  std::vector<std::string> keys{fmt::format(
      "{}: {}", location_key, url != nullptr ? in_quotes(url->text()) : path_in_quotes(part.file()->path))};
  if (url != nullptr && !url->chap.user.empty())
    keys.push_back(
        fmt::format("{}: {}", chap_key, describe_chap({url->chap.user, {}, url->mutual_chap.user, {}})));
  if (url == nullptr && part.file()->sector_bytes > 0)
    keys.push_back(fmt::format("sector_size: {}", part.file()->sector_bytes));
  if (part.bytes > 0) keys.push_back("size: " + exact_size(part.bytes));
  if (part.ttl) keys.push_back("ttl: " + exact_duration(*part.ttl));
  return keys;
}

std::string describe_origin(const std::vector<OriginPart>& parts) {
  if (parts.size() == 1 && !parts[0].ttl)
    return fmt::format("    {}\n", fmt::join(describe_part(parts[0], "origin", "origin_chap"), "\n    "));
  std::string out = "    origin:\n";
  for (const OriginPart& part : parts)
    out += fmt::format("      - {{{}}}\n", fmt::join(describe_part(part, "location", "chap"), ", "));
  return out;
}

std::string describe_homes(const std::vector<std::string>& homes) {
  std::vector<std::string> names;
  std::transform(homes.begin(), homes.end(), std::back_inserter(names), in_quotes);
  return names.size() == 1 ? names[0] : fmt::format("[{}]", fmt::join(names, ", "));
}

std::string describe_consistency(const blockcache::Consistency& consistency,
                                 const blockcache::Usefulness& rule) {
  return fmt::format(
      "    consistency: {}\n    ttl: {}\n    poll: {{alpha: {}, floor: {}}}\n"
      "    usefulness: {{refresh: {}, minimum: {}, age_weight: {}, age_exponent: {}, local_cost: {}}}\n",
      word_for(consistency.kind, blockcache::kConsistencyNames), exact_duration(consistency.ttl),
      consistency.alpha, consistency.floor ? exact_duration(*consistency.floor) : "auto", rule.refresh,
      rule.minimum, rule.age_weight, rule.age_exponent,
      rule.local_cost ? fmt::to_string(*rule.local_cost) : "auto");
}

std::string describe_volume(const VolumeSettings& volume, const std::string& node) {
  std::string out = fmt::format("  - name: {}\n", in_quotes(volume.name));
  if (volume.may_be_home(node)) out += describe_origin(volume.origin);
  out += fmt::format(
      "    origin_timeout: {}\n    mode: {}\n    destage: {}\n    read_only: {}\n    prefetch: {}\n"
      "    prefetch_priority: {}\n    home: {}\n",
      exact_duration(volume.origin_timeout), word_for(volume.mode, blockcache::kWriteModeNames),
      word_for(volume.destage, blockcache::kDestageNames), volume.read_only,
      word_for(volume.prefetch.mode, blockcache::kPrefetchModeNames), volume.prefetch.priority,
      describe_homes(volume.homes));
  if (!volume.owner.empty()) out += fmt::format("    owner: {}\n", in_quotes(volume.owner));
  return out + describe_consistency(volume.consistency, volume.usefulness);
}

std::string describe_target(const TargetSettings& target) {
  std::string out = fmt::format("  - iqn: {}\n    luns:\n", in_quotes(target.iqn));
  for (const auto& [number, lun] : target.luns)
    out += fmt::format("      {}: {{volume: {}, read_only: {}}}\n", number, in_quotes(lun.volume),
                       lun.read_only);
  std::vector<std::string> allowed;
  for (const std::string& network : target.access.network_names) allowed.push_back(in_quotes(network));
  for (const std::string& initiator : target.access.initiators) allowed.push_back(in_quotes(initiator));
  if (allowed.empty()) allowed.emplace_back("any");
  out += fmt::format("    allow: [{}]\n", fmt::join(allowed, ", "));
  if (target.chap) out += fmt::format("    chap: {}\n", describe_chap(*target.chap));
  return out;
}

std::string describe_etcd(const etcd::Options& etcd) {
  std::vector<std::string> urls;
  for (const std::string& url : etcd.urls) urls.push_back(in_quotes(url));
  std::string out =
      fmt::format("  etcd: [{}]\n  etcd_prefix: {}\n", fmt::join(urls, ", "), in_quotes(etcd.prefix));
  if (etcd.tls != etcd::TlsFiles()) out += "  etcd_tls:\n";
  if (!etcd.tls.ca.empty()) out += fmt::format("    ca_file: {}\n", path_in_quotes(etcd.tls.ca));
  if (!etcd.tls.key.empty()) {
    out += fmt::format("    cert_file: {}\n    key_file: {}\n", path_in_quotes(etcd.tls.certificate),
                       path_in_quotes(etcd.tls.key));
  }
  if (!etcd.login.user.empty())
    out += fmt::format("  etcd_auth: {{user: {}, secret: HIDDEN}}\n", in_quotes(etcd.login.user));
  return out;
}

std::string describe_chain(const ChainSettings& chain) {
  std::string out = chain.secret.empty() ? "chain:\n" : "chain:\n  key_file: HIDDEN\n";
  if (chain.etcd) out += describe_etcd(*chain.etcd);
  out +=
      fmt::format("  lease: {}\n  lookup: {}\n  placement: {}\n  listen: {}\n",
                  exact_duration(chain.options.lease), word_for(chain.options.lookup, chain::kLookupNames),
                  word_for(chain.options.placement, chain::kPlacementNames), in_quotes(chain.listen.text()));
  if (!chain.via.empty()) out += "  via:\n";
  for (const auto& [name, address] : chain.via)
    out += fmt::format("    - {{name: {}, address: {}}}\n", in_quotes(name), in_quotes(address.text()));
  if (!chain.addresses.empty()) out += "  nodes:\n";
  for (const chain::Topology::Node& node : chain.options.topology.nodes) {
    out += fmt::format("    - {{name: {}, address: {}{}}}\n", in_quotes(node.name),
                       in_quotes(chain.addresses.at(node.name).text()),
                       node.site.empty() ? "" : ", site: " + in_quotes(node.site));
  }
  if (!chain.options.topology.links.empty()) out += "  links:\n";
  for (const chain::Topology::Edge& link : chain.options.topology.links) {
    out += fmt::format("    - {{between: [{}, {}], cost: {}}}\n", in_quotes(link.a), in_quotes(link.b),
                       static_cast<double>(link.cost) / chain::kCostScale);
  }
  return out;
}

}  // namespace

std::string describe(const Settings& settings) {
  std::vector<std::string> portals;
  for (const io::Address& address : settings.listen) portals.push_back(in_quotes(address.text()));
  std::string out = fmt::format("node: {}\ninitiator_name: {}\nlisten: [{}]\n", in_quotes(settings.node),
                                in_quotes(settings.initiator_name), fmt::join(portals, ", "));
  std::vector<std::string> advertised;
  for (const io::Endpoint& portal : settings.advertise) advertised.push_back(in_quotes(portal.text()));
  if (!advertised.empty()) out += fmt::format("advertise: [{}]\n", fmt::join(advertised, ", "));
  if (!settings.admin_socket.empty())
    out += fmt::format("admin_socket: {}\n", path_in_quotes(settings.admin_socket));
  out += fmt::format("state_dir: {}\nmetrics: {}\n", path_in_quotes(settings.state_dir),
                     settings.metrics ? in_quotes(settings.metrics->text()) : "off");
  out += fmt::format("busy_poll: {}\n", settings.busy_poll);
  if (settings.discovery_chap)
    out += fmt::format("discovery_chap: {}\n", describe_chap(*settings.discovery_chap));
  out += fmt::format("cache:\n  memory: {}\n  policy: {}\n{}{}", exact_size(settings.memory_bytes),
                     word_for(settings.policy, blockcache::kPolicyNames),
                     describe_medium("disk", settings.disk), describe_medium("journal", settings.journal));
  if (!settings.volumes.empty()) out += "volumes:\n";
  for (const VolumeSettings& volume : settings.volumes) out += describe_volume(volume, settings.node);
  if (!settings.targets.empty()) out += "targets:\n";
  for (const TargetSettings& target : settings.targets) out += describe_target(target);
  if (settings.chain) out += describe_chain(*settings.chain);
  return out;
}

}  // namespace splaygate::config
