#include "gateway/config/volumes.h"

#include <fmt/core.h>

#include <filesystem>

#include "base/text.h"
#include "gateway/config/chain.h"
#include "gateway/config/credentials.h"
#include "gateway/config/fields.h"

namespace splaygate::config {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMaxVolumes = 256;

decltype(VolumeSettings::origin) read_origin(const Section& section) {
  const Value& value = section.require("origin");
  const Value* chap = section.find("origin_chap");
  const Value* sector_size = section.find("sector_size");
  if (value.is_list()) value.fail("this version of splaygate cannot concatenate origins");
  if (looks_like_url(value.text())) {
    origin::IscsiUrl url = value.check(parse_origin_url(value.text(), value.warner()));
    if (sector_size != nullptr) sector_size->fail("an iSCSI origin has its own sector size");
    if (chap != nullptr && !url.chap.user.empty()) chap->fail("the origin's URL has credentials already");
    if (chap != nullptr) url.chap = read_origin_chap(*chap);
    return url;
  }
  if (chap != nullptr) chap->fail("the origin is a file, which takes no login");
  FileLocation file{value.path()};
  constexpr std::array<std::string_view, 2> kSizes{"512", "4096"};
  if (sector_size != nullptr) file.sector_bytes = sector_size->choice(kSizes) == 0 ? 512 : 4096;
  return file;
}

// Empty where this node opens no origin.
std::string place_of(const VolumeSettings& volume) {
  if (const auto* file = std::get_if<FileLocation>(&volume.origin))
    return std::filesystem::path(file->path).lexically_normal();
  const auto* url = std::get_if<origin::IscsiUrl>(&volume.origin);
  if (url == nullptr) return {};
  const std::optional<io::Address> address = io::Address::numeric(url->portal);
  return fmt::format("{} {} {}", address ? address->text() : url->portal.text(), lower_case(url->target),
                     url->lun);
}

std::string read_role(const Value& value, const Settings& settings) {
  const std::vector<Value> names = value.list();
  if (names.size() != 1)
    value.fail("it takes one node; this version of splaygate has no failover among several");
  if (settings.chain) return read_node_name(names[0], settings.chain->options.topology);
  if (names[0].text() != settings.node)
    value.fail(fmt::format("without a 'chain' there is no node but this one, {}", settings.node));
  return settings.node;
}

void check_ways_to(const Value& value, const std::string& home, const chain::Topology& topology) {
  const chain::Tree tree = chain::shortest_paths(topology, home);
  for (const chain::Topology::Node& node : topology.nodes) {
    if (node.name == home) continue;
    const size_t hops = chain::path_in(tree, node.name).size();
    if (hops == 0)
      value.fail(fmt::format("node {} has no way to the home {} in chain.links", node.name, home));
    if (hops >= chain::kMaxHops)
      value.fail(fmt::format("node {} is more than {} links from the home", node.name, chain::kMaxHops - 1));
  }
}

void read_roles(const Section& section, const Settings& settings, VolumeSettings& volume) {
  const Value* home = settings.chain ? &section.require("home") : section.find("home");
  volume.home = home != nullptr ? read_role(*home, settings) : settings.node;
  if (settings.chain) check_ways_to(*home, volume.home, settings.chain->options.topology);
  if (const Value* owner = section.find("owner")) volume.owner = read_role(*owner, settings);
}

// The list may be the same on every node, and only the owner writes back.
volume::WriteMode read_mode(const Value& value, const VolumeSettings& volume, const Settings& settings) {
  const auto mode = static_cast<volume::WriteMode>(value.choice(volume::kWriteModeNames));
  if (mode != volume::WriteMode::kWriteBack) return mode;
  if (settings.chain && volume.owner.empty())
    value.fail("in a chain, write-back needs an 'owner', since other nodes would not see the dirty data");
  if (settings.chain && volume.owner != settings.node) return volume::WriteMode::kWriteThrough;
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
  const Section section =
      value.section({"name", "origin", "origin_chap", "origin_timeout", "sector_size", "mode", "read_only",
                     "prefetch", "prefetch_priority", "consistency", "home", "owner", "destage"},
                    {"ttl"});
  const Value& name = section.require("name");
  VolumeSettings volume{name.check(parse_name(name.text()))};
  read_roles(section, settings, volume);
  // Other nodes may have the same list, but not the files that it names.
  if (volume.home == settings.node) volume.origin = read_origin(section);
  if (const Value* timeout = section.find("origin_timeout"))
    volume.origin_timeout = timeout->duration(1s, 24h);
  if (const Value* mode = section.find("mode")) volume.mode = read_mode(*mode, volume, settings);
  if (const Value* destage = section.find("destage"))
    volume.destage = static_cast<journal::Destage>(destage->choice(volume::kDestageNames));
  if (const Value* read_only = section.find("read_only")) volume.read_only = read_only->boolean();
  if (const Value* prefetch = section.find("prefetch")) volume.prefetch.mode = read_prefetch(*prefetch);
  if (const Value* priority = section.find("prefetch_priority"))
    volume.prefetch.priority = static_cast<uint8_t>(priority->number(0, 9));
  constexpr std::array<std::string_view, 1> kStrict{"strict"};
  if (const Value* consistency = section.find("consistency")) consistency->choice(kStrict, {"ttl", "poll"});

  const std::string place = place_of(volume);
  for (const VolumeSettings& other : earlier) {
    if (other.name == volume.name) name.fail("another volume has this name");
    if (!place.empty() && place_of(other) == place && !(other.read_only && volume.read_only)) {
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
