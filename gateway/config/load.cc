#include "gateway/config/load.h"

#include <fmt/core.h>

#include <filesystem>

#include "base/text.h"
#include "gateway/config/chain.h"
#include "gateway/config/credentials.h"
#include "gateway/config/defaults.h"
#include "gateway/config/fields.h"
#include "gateway/config/targets.h"
#include "gateway/config/value.h"
#include "gateway/config/volumes.h"
#include "gateway/io/file_device.h"
#include "gateway/scsi/logical_unit.h"

namespace splaygate::config {
namespace {

constexpr uint64_t kMinMediumBytes = 2 * kMiB;
constexpr uint64_t kMaxMediumBytes = 8 * kTiB;
constexpr uint16_t kMetricsPort = 9260;
constexpr size_t kMaxSocketPathBytes = 107;
constexpr std::string_view kFlagVolume = "disk";

Settings defaults() {
  Settings settings;
  settings.node = default_node_name();
  settings.listen = {*io::Address::numeric({"127.0.0.1", origin::kIscsiPort})};
  settings.state_dir = default_state_dir();
  return settings;
}

std::string initiator_name_of(const std::string& node) {
  std::string name = std::string(kNamePrefix) + lower_case(node);
  std::replace(name.begin(), name.end(), '_', '-');
  return name;
}

Result<std::string> checked_socket_path(std::string path) {
  if (path.size() <= kMaxSocketPathBytes) return path;
  return Failure{
      fmt::format("{} is longer than the {} bytes that a socket's path can have", path, kMaxSocketPathBytes)};
}

std::vector<io::Address> read_listen(const Value& value) {
  std::vector<io::Address> addresses;
  for (const Value& item : value.list()) {
    const io::Address address =
        item.check(parse_listen_address(item.text(), origin::kIscsiPort, item.warner()));
    if (std::count(addresses.begin(), addresses.end(), address) > 0) item.fail("the address is listed twice");
    addresses.push_back(address);
  }
  if (addresses.empty()) value.fail("it has no address");
  return addresses;
}

std::vector<io::Endpoint> read_advertise(const Value& value) {
  std::vector<io::Endpoint> portals;
  for (const Value& item : value.list()) {
    const io::Endpoint portal =
        item.check(io::parse_endpoint(item.text(), origin::kIscsiPort, item.warner()));
    const std::optional<io::Address> address = io::Address::numeric(portal);
    if (address && address->is_wildcard())
      item.fail("no initiator can dial that; give the address that they reach");
    if (std::count(portals.begin(), portals.end(), portal) > 0) item.fail("the address is listed twice");
    portals.push_back(portal);
  }
  return portals;
}

std::optional<io::Address> read_metrics(const Value& value) {
  const std::optional<bool> on = value.switched();
  if (on && !*on) return std::nullopt;
  return value.check(parse_listen_address(on ? "127.0.0.1" : value.text(), kMetricsPort, value.warner()));
}

MediumSettings read_medium(const Value& value) {
  const Section section = value.section({"path", "size"});
  MediumSettings medium{section.require("path").path()};
  const Value* size =
      io::FileDevice::names_a_device(medium.path) ? section.find("size") : &section.require("size");
  if (size == nullptr) return medium;
  medium.bytes = size->check(parse_size(size->text()));
  if (medium.bytes < kMinMediumBytes || medium.bytes > kMaxMediumBytes)
    size->fail(
        fmt::format("it must be from {} to {}", format_size(kMinMediumBytes), format_size(kMaxMediumBytes)));
  return medium;
}

void read_cache(const Value& value, Settings& settings) {
  const Section cache = value.section({"memory", "policy", "disk", "journal"});
  if (const Value* disk = cache.find("disk")) settings.disk = read_medium(*disk);
  if (const Value* journal = cache.find("journal")) {
    settings.journal = read_medium(*journal);
    if (settings.disk && settings.disk->path == settings.journal->path)
      journal->fail("cache.disk has the same path");
  }
  if (const Value* memory = cache.find("memory"))
    settings.memory_bytes = memory->check(parse_memory(memory->text(), memory->warner()));
  if (const Value* policy = cache.find("policy")) {
    settings.policy = static_cast<blockcache::PolicyKind>(policy->choice(blockcache::kPolicyNames));
  }
}

bool is_origin_of(const VolumeSettings& volume, const std::string& path) {
  return std::any_of(volume.origin.begin(), volume.origin.end(), [&](const OriginPart& part) {
    std::error_code missing;
    return part.file() != nullptr &&
           (path == part.file()->path || std::filesystem::equivalent(path, part.file()->path, missing));
  });
}

void check_places(const Value& cache, const Settings& settings) {
  for (const VolumeSettings& volume : settings.volumes) {
    for (const std::optional<MediumSettings>& medium : {settings.disk, settings.journal}) {
      if (medium && volume.may_be_home(settings.node) && is_origin_of(volume, medium->path))
        cache.fail(
            fmt::format("{} is the origin of volume {}; choose another place", medium->path, volume.name));
    }
  }
}

template <class T>
T check_flag(std::string_view flag, Result<T> result) {
  if (!result) throw Error(fmt::format("{}: {}", flag, result.reason()));
  return std::move(*result);
}

}  // namespace

Settings load_file(const std::string& path, Duration patience_with_pipes) {
  const Section top =
      Value::load(path, patience_with_pipes)
          .section({"node", "initiator_name", "listen", "advertise", "admin_socket", "state_dir", "cache",
                    "volumes", "targets", "discovery_chap", "chain", "metrics", "busy_poll"});
  Settings settings = defaults();
  settings.file = std::filesystem::absolute(path);
  if (const Value* node = top.find("node")) settings.node = node->check(parse_name(node->text()));
  const Value* initiator = top.find("initiator_name");
  settings.initiator_name = initiator != nullptr ? initiator->check(parse_iscsi_name(initiator->text()))
                                                 : initiator_name_of(settings.node);
  if (const Value* listen = top.find("listen")) settings.listen = read_listen(*listen);
  if (const Value* advertise = top.find("advertise")) settings.advertise = read_advertise(*advertise);
  if (const Value* socket = top.find("admin_socket"))
    settings.admin_socket = socket->check(checked_socket_path(socket->path()));
  if (const Value* state = top.find("state_dir")) settings.state_dir = state->path();
  if (const Value* metrics = top.find("metrics")) settings.metrics = read_metrics(*metrics);
  if (const Value* poll = top.find("busy_poll")) settings.busy_poll = poll->boolean();
  if (const Value* cache = top.find("cache")) read_cache(*cache, settings);
  if (const Value* chain = top.find("chain")) settings.chain = read_chain(*chain, settings.node);
  if (const Value* volumes = top.find("volumes")) settings.volumes = read_volumes(*volumes, settings);
  if (const Value* cache = top.find("cache")) check_places(*cache, settings);
  if (const Value* chap = top.find("discovery_chap"))
    settings.discovery_chap = read_target_chap(*chap, settings);
  if (const Value* targets = top.find("targets")) read_targets(*targets, settings);
  settings.warnings = top.whole().warnings();
  return settings;
}

Settings load_flags(const Flags& flags) {
  Settings settings = defaults();
  settings.from_flags = true;
  const auto warner = [&](const char* flag) {
    return [&settings, flag](std::string_view why) {
      settings.warnings.push_back(fmt::format("{}: {}", flag, why));
    };
  };
  settings.initiator_name = initiator_name_of(settings.node);
  settings.admin_socket = check_flag("--admin-socket", checked_socket_path(flags.admin_socket));
  if (!flags.listen.empty())
    settings.listen = {
        check_flag("--listen", parse_listen_address(flags.listen, origin::kIscsiPort, warner("--listen")))};
  if (!flags.memory.empty())
    settings.memory_bytes = check_flag("--memory", parse_memory(flags.memory, warner("--memory")));

  VolumeSettings& volume = settings.volumes.emplace_back();
  volume.name = kFlagVolume;
  volume.home = settings.node;
  volume.homes = {settings.node};
  if (looks_like_url(flags.origin)) {
    volume.origin.push_back({check_flag("--origin", parse_origin_url(flags.origin, warner("--origin")))});
  } else {
    volume.origin.push_back({FileLocation{flags.origin}});
  }

  TargetSettings& target = settings.targets.emplace_back();
  target.iqn = std::string(kNamePrefix) + volume.name;
  target.luns[0].volume = volume.name;
  if (!flags.allow.empty()) {
    target.access = check_flag("--allow", parse_access_list(flags.allow));
  } else if (const io::Address* exposed = first_exposed(settings.listen)) {
    throw Error(fmt::format("--listen: a target on {} needs --allow: a network, an initiator's name, or any",
                            exposed->text()));
  }
  return settings;
}

}  // namespace splaygate::config
