#include "gateway/config/volumes.h"

#include <fmt/core.h>

#include <charconv>
#include <cmath>

#include "base/text.h"
#include "gateway/config/chain.h"
#include "gateway/config/fields.h"
#include "gateway/config/origins.h"
#include "gateway/config/rates.h"
#include "gateway/peer/cluster_map.h"

namespace splaygate::config {
namespace {

using namespace std::chrono_literals;

using ConsistencyKind = blockcache::Consistency::Kind;

constexpr size_t kMaxVolumes = 256;

std::string read_role(const Value& value, const Settings& settings) {
  const std::vector<Value> names = value.list();
  if (names.size() != 1) value.fail("it takes one node");
  if (settings.chain) return read_node_name(names[0], *settings.chain);
  if (names[0].text() != settings.node)
    value.fail(fmt::format("without a 'chain' there is no node but this one, {}", settings.node));
  return settings.node;
}

std::vector<std::string> read_homes(const Value& value, const Settings& settings) {
  std::vector<std::string> homes;
  for (const Value& item : value.list()) {
    std::string name = read_role(item, settings);
    if (std::count(homes.begin(), homes.end(), name) > 0)
      item.fail(fmt::format("node {} is in the list already", name));
    homes.push_back(std::move(name));
  }
  if (homes.empty()) value.fail("it takes one node, or a list of them");
  if (homes.size() > 1 && !(settings.chain && settings.chain->etcd))
    value.fail("more than one home needs 'chain.etcd', which elects among them");
  return homes;
}

void check_ways_to(const Value& value, const std::string& home, const chain::Topology& topology) {
  const chain::Tree tree = chain::shortest_paths(topology, home);
  for (const chain::Topology::Node& node : topology.nodes) {
    if (const std::optional<Failure> fault = peer::check_way(tree, node.name, home))
      value.fail(fault->reason + " in chain.links");
  }
}

void read_home(const Section& section, const Settings& settings, VolumeSettings& volume) {
  const Value* home = settings.chain ? &section.require("home") : section.find("home");
  volume.homes = home != nullptr ? read_homes(*home, settings) : std::vector{settings.node};
  volume.home = volume.homes.front();
  for (const std::string& name : volume.homes) {
    if (settings.chain) check_ways_to(*home, name, settings.chain->options.topology);
  }
}

std::string show_home(const VolumeSettings& volume, const Settings& /*settings*/) {
  return volume.homes.size() == 1 ? in_quotes(volume.home) : list_in_quotes(volume.homes);
}

traffic::Rate read_origin_limit(const Value& value, const Settings& /*settings*/,
                                const VolumeSettings& volume) {
  const traffic::Rate limit = read_limit(value);
  const auto is_file = [](const OriginPart& part) { return part.file() != nullptr; };
  if (limit > 0 && !volume.origin.empty() && std::all_of(volume.origin.begin(), volume.origin.end(), is_file))
    value.fail("it is for an iSCSI origin, not for files; between nodes, use 'limit' in chain.links");
  return limit;
}

std::string read_mirror(const Value& value, const Settings& settings, const VolumeSettings& volume) {
  if (!settings.chain) value.fail("a mirror is another node, so it needs a 'chain'");
  std::string mirror = read_role(value, settings);
  if (volume.owner.empty()) value.fail("a mirror takes over from an 'owner', so the volume needs one");
  if (mirror == volume.owner) value.fail(fmt::format("node {} is the owner; name another", mirror));
  if (volume.may_be_home(mirror) || volume.may_be_home(volume.owner))
    value.fail("the home decides between the owner and the mirror, so it has to be a third node");
  if ((settings.node == mirror || settings.node == volume.owner) && !settings.journal)
    value.fail(
        "an owner and its mirror each need cache.journal, as in {path: /var/lib/splaygate/journal, size: "
        "4GiB}");
  return mirror;
}

std::vector<std::string> read_allowed_nodes(const Value& value, const Settings& settings,
                                            const VolumeSettings& volume) {
  if (!settings.chain) value.fail("it names other nodes, so it needs a 'chain'");
  std::vector<std::string> nodes;
  for (const Value& item : value.list()) {
    nodes.push_back(read_node_name(item, *settings.chain));
    if (std::ranges::count(nodes, nodes.back()) > 1) item.fail("the node is listed twice");
  }
  if (nodes.empty())
    value.fail(fmt::format("it has no node; to let no other in, give only the home, {}", volume.home));
  for (const std::string& node : {volume.owner, volume.mirror}) {
    if (!node.empty() && std::ranges::count(nodes, node) == 0 && !volume.may_be_home(node))
      value.fail(fmt::format("it leaves out node {}, the volume's {}", node,
                             node == volume.owner ? "owner" : "mirror"));
  }
  return nodes;
}

// The list may be the same on every node, and only the owner writes back.
blockcache::WriteMode read_mode(const Value& value, const Settings& settings, const VolumeSettings& volume) {
  const auto mode = static_cast<blockcache::WriteMode>(value.choice(blockcache::kWriteModeNames));
  if (mode != blockcache::WriteMode::kWriteBack) return mode;
  if (settings.chain && volume.owner.empty())
    value.fail("in a chain, write-back needs an 'owner', since other nodes would not see the dirty data");
  if (settings.chain && !volume.may_own(settings.node)) return blockcache::WriteMode::kWriteThrough;
  if (!settings.journal)
    value.fail("write-back needs cache.journal, as in {path: /var/lib/splaygate/journal, size: 4GiB}");
  return mode;
}

bool read_pinned(const Value& value, const Settings& /*settings*/, const VolumeSettings& volume) {
  const bool pinned = value.boolean();
  if (pinned && volume.mode == blockcache::WriteMode::kPassThrough)
    value.fail("'mode: pass-through' caches nothing, so nothing can be pinned");
  return pinned;
}

// A tool that rewrites YAML turns `off` into `false`.
blockcache::PrefetchMode read_prefetch(const Value& value) {
  using blockcache::PrefetchMode;
  if (const std::optional<bool> on = value.switched()) return *on ? PrefetchMode::kAuto : PrefetchMode::kOff;
  return static_cast<PrefetchMode>(value.choice(blockcache::kPrefetchModeNames));
}

double read_real(const Value& value, double lowest, double highest) {
  const std::string text = value.text();
  double number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size() || std::isnan(number) || number < lowest ||
      number > highest)
    value.fail(fmt::format("'{}' is not a number from {} to {}", text, lowest, highest));
  return number;
}

double read_prefetch_budget(const Value& value) {
  return read_real(value, blockcache::PrefetchBudget::kMinFactor, blockcache::PrefetchBudget::kMaxFactor);
}

bool is_automatic(const Value& value) { return lower_case(value.text()) == "auto"; }

blockcache::Consistency read_poll(const Value& value, const Settings& /*settings*/,
                                  const VolumeSettings& volume) {
  blockcache::Consistency consistency = volume.consistency;
  const Section section = value.section({"alpha", "floor"});
  if (const Value* alpha = section.find("alpha")) consistency.alpha = read_real(*alpha, 0, 100);
  const Value* floor = section.find("floor");
  if (floor == nullptr || is_automatic(*floor)) return consistency;
  consistency.floor = floor->duration(50ms, 24h * 365);
  if (*consistency.floor > consistency.ttl)
    floor->fail(fmt::format("it is above the ceiling, which is 'ttl': {}", format_duration(consistency.ttl)));
  return consistency;
}

blockcache::Usefulness read_usefulness(const Value& value) {
  const Section section = value.section({"refresh", "minimum", "age_weight", "age_exponent", "local_cost"});
  blockcache::Usefulness rule;
  if (const Value* refresh = section.find("refresh")) rule.refresh = refresh->boolean();
  if (const Value* minimum = section.find("minimum")) rule.minimum = read_real(*minimum, 0, 1000);
  if (const Value* weight = section.find("age_weight")) rule.age_weight = read_real(*weight, -1e9, 1e9);
  if (const Value* exponent = section.find("age_exponent")) rule.age_exponent = read_real(*exponent, 0, 10);
  if (const Value* cost = section.find("local_cost"); cost != nullptr && !is_automatic(*cost))
    rule.local_cost = read_real(*cost, 0.001, 1);
  return rule;
}

std::string show_poll(const blockcache::Consistency& consistency) {
  return fmt::format("{{alpha: {}, floor: {}}}", consistency.alpha,
                     consistency.floor ? exact_duration(*consistency.floor) : "auto");
}

std::string show_usefulness(const blockcache::Usefulness& rule) {
  return fmt::format("{{refresh: {}, minimum: {}, age_weight: {}, age_exponent: {}, local_cost: {}}}",
                     rule.refresh, rule.minimum, rule.age_weight, rule.age_exponent,
                     rule.local_cost ? fmt::to_string(*rule.local_cost) : "auto");
}

ConsistencyKind read_consistency(const Value& value, const Settings& /*settings*/,
                                 const VolumeSettings& volume) {
  const auto kind = static_cast<ConsistencyKind>(value.choice(blockcache::kConsistencyNames));
  if (kind != ConsistencyKind::kStrict && !volume.read_only)
    value.fail("it is for a disk that is written elsewhere, and needs 'read_only: true'");
  return kind;
}

VolumeSettings read_volume(const Value& value, const Settings& settings,
                           const std::vector<VolumeSettings>& earlier) {
  VolumeSettings volume;
  const Section section = read_keys(volume_keys(), value, settings, volume);
  for (const VolumeSettings& other : earlier) {
    if (other.name == volume.name) section.require("name").fail("another volume has this name");
    if (volume.may_be_home(settings.node) && other.may_be_home(settings.node) &&
        share_a_disk(volume, other) && !(other.read_only && volume.read_only)) {
      section.require("origin").fail(fmt::format(
          "volume {} has the same origin, and each would miss the other's writes; give one volume two LUNs",
          other.name));
    }
  }
  return volume;
}

}  // namespace

const Keys<VolumeSettings>& volume_keys() {
  using enum Reload;
  using T = VolumeSettings;
  static const Keys<T> kKeys{
      {"name", kByRule,
       [](const Section& section, const Settings&, T& volume) {
         volume.name = section.require("name").check(parse_name(section.require("name").text()));
       },
       [](const T& volume, const Settings&) { return in_quotes(volume.name); }},
      {"home", kAtRestart, read_home, show_home,
       [](T& into, const T& from) { std::tie(into.homes, into.home) = std::tie(from.homes, from.home); }},
      key<T>("owner", kAtRestart, SG_FIELD(owner),
             Codec{[](const Value& value, const Settings& settings, const T&) {
                     return read_role(value, settings);
                   },
                   [](const std::string& owner) { return owner.empty() ? owner : in_quotes(owner); }}),
      key<T>("mirror", kAtOnce, SG_FIELD(mirror),
             Codec{read_mirror,
                   [](const std::string& mirror) { return mirror.empty() ? mirror : in_quotes(mirror); }}),
      key<T>("nodes", kAtOnce, SG_FIELD(nodes),
             Codec{read_allowed_nodes,
                   [](const std::vector<std::string>& nodes) { return list_in_quotes(nodes); }}),
      {"origin", kByRule,
       [](const Section& section, const Settings& settings, T& volume) {
         read_origin(section, settings.node, volume);
       },
       [](const T& volume, const Settings& settings) {
         return volume.may_be_home(settings.node) ? show_origin(volume.origin) : "";
       }},
      {"origin_chap"},
      {"sector_size"},
      key<T>("origin_timeout", kAtOnce, SG_FIELD(origin_timeout), duration_between(1s, 24h)),
      key<T>("origin_limit", kAtOnce, SG_FIELD(origin_limit), Codec{read_origin_limit, show_limit}),
      key<T>("content_group", kAtOnce, SG_FIELD(content_group),
             Codec{[](const Value& value) { return value.check(parse_name(value.text())); },
                   [](const std::string& group) { return group.empty() ? group : in_quotes(group); }}),
      key<T>("mode", kAtOnce, SG_FIELD(mode),
             Codec{read_mode, choice_among<blockcache::WriteMode>(blockcache::kWriteModeNames).show}),
      key<T>("pinned", kAtOnce, SG_FIELD(pinned), Codec{read_pinned, kBoolean.show}),
      key<T>("destage", kAtOnce, SG_FIELD(destage),
             choice_among<journal::DestageOrder>(blockcache::kDestageNames)),
      key<T>("read_only", kAtOnce, SG_FIELD(read_only), kBoolean),
      key<T>(
          "prefetch", kAtRestart, SG_FIELD(prefetch.mode),
          Codec{read_prefetch, choice_among<blockcache::PrefetchMode>(blockcache::kPrefetchModeNames).show}),
      key<T>("prefetch_budget", kAtOnce, SG_FIELD(prefetch.budget),
             Codec{read_prefetch_budget, [](double budget) { return fmt::format("{}", budget); }}),
      key<T>("prefetch_priority", kAtRestart, SG_FIELD(prefetch.priority),
             Codec{[](const Value& value) { return static_cast<uint8_t>(value.number(0, 9)); },
                   [](int priority) { return std::to_string(priority); }}),
      key<T>("consistency", kAtOnce, SG_FIELD(consistency.kind),
             Codec{read_consistency, choice_among<ConsistencyKind>(blockcache::kConsistencyNames).show}),
      key<T>("ttl", kByRule, SG_FIELD(consistency.ttl), duration_between(1s, 24h * 365)),
      key<T>("poll", kByRule, SG_FIELD(consistency), Codec{read_poll, show_poll}),
      key<T>("usefulness", kAtOnce, SG_FIELD(usefulness), Codec{read_usefulness, show_usefulness}),
  };
  return kKeys;
}

std::vector<VolumeSettings> read_volumes(const Value& value, const Settings& settings) {
  const std::vector<Value> items = value.list();
  if (items.size() > kMaxVolumes) value.fail(fmt::format("there can be at most {}", kMaxVolumes));
  std::vector<VolumeSettings> volumes;
  volumes.reserve(items.size());
  for (const Value& item : items) volumes.push_back(read_volume(item, settings, volumes));
  return volumes;
}

blockcache::Consistency consistency_of(const VolumeSettings& volume) {
  blockcache::Consistency consistency = volume.consistency;
  if (std::none_of(volume.origin.begin(), volume.origin.end(),
                   [](const auto& part) { return part.ttl.has_value(); }))
    return consistency;
  for (const OriginPart& part : volume.origin)
    consistency.part_ttls.push_back(part.ttl.value_or(consistency.ttl));
  return consistency;
}

}  // namespace splaygate::config
