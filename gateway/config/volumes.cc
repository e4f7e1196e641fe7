#include "gateway/config/volumes.h"

#include <fmt/core.h>

#include "gateway/config/chain.h"
#include "gateway/config/consistency.h"
#include "gateway/config/fields.h"
#include "gateway/config/origins.h"
#include "gateway/peer/cluster_map.h"

namespace splaygate::config {
namespace {

using namespace std::chrono_literals;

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

void read_roles(const Section& section, const Settings& settings, VolumeSettings& volume) {
  const Value* home = settings.chain ? &section.require("home") : section.find("home");
  volume.homes = home != nullptr ? read_homes(*home, settings) : std::vector{settings.node};
  volume.home = volume.homes.front();
  for (const std::string& name : volume.homes) {
    if (settings.chain) check_ways_to(*home, name, settings.chain->options.topology);
  }
  if (const Value* owner = section.find("owner")) volume.owner = read_role(*owner, settings);
}

// The list may be the same on every node, and only the owner writes back.
blockcache::WriteMode read_mode(const Value& value, const VolumeSettings& volume, const Settings& settings) {
  const auto mode = static_cast<blockcache::WriteMode>(value.choice(blockcache::kWriteModeNames));
  if (mode != blockcache::WriteMode::kWriteBack) return mode;
  if (settings.chain && volume.owner.empty())
    value.fail("in a chain, write-back needs an 'owner', since other nodes would not see the dirty data");
  if (settings.chain && volume.owner != settings.node) return blockcache::WriteMode::kWriteThrough;
  if (!settings.journal)
    value.fail("write-back needs cache.journal, as in {path: /var/lib/splaygate/journal, size: 4GiB}");
  return mode;
}

// A tool that rewrites YAML turns `off` into `false`.
blockcache::PrefetchMode read_prefetch(const Value& value) {
  using blockcache::PrefetchMode;
  if (const std::optional<bool> on = value.switched()) return *on ? PrefetchMode::kAuto : PrefetchMode::kOff;
  return static_cast<PrefetchMode>(value.choice(blockcache::kPrefetchModeNames));
}

VolumeSettings read_volume(const Value& value, const Settings& settings,
                           const std::vector<VolumeSettings>& earlier) {
  const Section section = value.section({"name", "origin", "origin_chap", "origin_timeout", "sector_size",
                                         "mode", "read_only", "prefetch", "prefetch_priority", "consistency",
                                         "home", "owner", "destage", "ttl", "poll", "usefulness"});
  const Value& name = section.require("name");
  VolumeSettings volume{name.check(parse_name(name.text()))};
  read_roles(section, settings, volume);
  read_origin(section, settings.node, volume);
  if (const Value* timeout = section.find("origin_timeout"))
    volume.origin_timeout = timeout->duration(1s, 24h);
  if (const Value* mode = section.find("mode")) volume.mode = read_mode(*mode, volume, settings);
  if (const Value* destage = section.find("destage"))
    volume.destage = static_cast<journal::DestageOrder>(destage->choice(blockcache::kDestageNames));
  if (const Value* read_only = section.find("read_only")) volume.read_only = read_only->boolean();
  if (const Value* prefetch = section.find("prefetch")) volume.prefetch.mode = read_prefetch(*prefetch);
  if (const Value* priority = section.find("prefetch_priority"))
    volume.prefetch.priority = static_cast<uint8_t>(priority->number(0, 9));
  read_consistency(section, volume);

  for (const VolumeSettings& other : earlier) {
    if (other.name == volume.name) name.fail("another volume has this name");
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

std::vector<VolumeSettings> read_volumes(const Value& value, const Settings& settings) {
  const std::vector<Value> items = value.list();
  if (items.size() > kMaxVolumes) value.fail(fmt::format("there can be at most {}", kMaxVolumes));
  std::vector<VolumeSettings> volumes;
  volumes.reserve(items.size());
  for (const Value& item : items) volumes.push_back(read_volume(item, settings, volumes));
  return volumes;
}

}  // namespace splaygate::config
