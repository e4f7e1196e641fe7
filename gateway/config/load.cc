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

std::optional<MediumSettings> read_medium(const Value& value) {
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

std::string show_medium(const std::optional<MediumSettings>& medium) {
  if (!medium) return {};
  return fmt::format("{{path: {}{}}}", path_in_quotes(medium->path),
                     medium->bytes > 0 ? ", size: " + exact_size(medium->bytes) : "");
}

std::optional<MediumSettings> read_journal(const Value& value, const Settings& settings,
                                           const Settings& /*into*/) {
  std::optional<MediumSettings> journal = read_medium(value);
  if (settings.disk && settings.disk->path == journal->path) value.fail("cache.disk has the same path");
  return journal;
}

std::string show_encryption(const Encryption& encryption) {
  return encryption.files.size() == 1 ? path_in_quotes(encryption.files.front())
                                      : list_in_quotes(encryption.files);
}

void read_chain(const Section& top, const Settings& settings, Settings& into) {
  const Value* value = top.find("chain");
  if (value == nullptr) return;
  into.chain.emplace().options.node = settings.node;
  read_keys(chain_keys(), *value, settings, *into.chain);
}

std::string show_volumes(const Settings& from, const Settings& settings) {
  std::string out;
  for (const VolumeSettings& volume : from.volumes)
    out += show_keys(volume_keys(), volume, settings, "\n    ").replace(3, 1, "-");
  return out;
}

bool is_origin_of(const VolumeSettings& volume, const std::string& path) {
  return std::any_of(volume.origin.begin(), volume.origin.end(), [&](const OriginPart& part) {
    std::error_code missing;
    return part.file() != nullptr &&
           (path == part.file()->path || std::filesystem::equivalent(path, part.file()->path, missing));
  });
}

void check_places(const Value& cache, const Settings& settings) {
  if (!settings.encryption.files.empty() && settings.disk && settings.disk->bytes > 0 &&
      settings.disk->bytes < kMinMediumBytes + kMiB)
    cache.fail(
        fmt::format("an encrypted disk needs a size of at least {}", format_size(kMinMediumBytes + kMiB)));
  for (const VolumeSettings& volume : settings.volumes) {
    for (const std::optional<MediumSettings>& medium : {settings.disk, settings.journal}) {
      if (medium && volume.may_be_home(settings.node) && is_origin_of(volume, medium->path))
        cache.fail(
            fmt::format("{} is the origin of volume {}; choose another place", medium->path, volume.name));
    }
  }
}

// The list may be the same on every node, and only those that export a volume pin it.
void check_pins(const Value& volumes, const Settings& settings) {
  const std::vector<Value> items = volumes.list();
  for (size_t i = 0; i < items.size() && !settings.disk; ++i) {
    if (settings.volumes[i].pinned && settings.exports(settings.volumes[i].name))
      items[i].fail("'pinned' needs cache.disk, as in {path: /var/cache/splaygate/blocks, size: 100GiB}");
  }
}

template <class T>
T check_flag(std::string_view flag, Result<T> result) {
  if (!result) throw Error(fmt::format("{}: {}", flag, result.reason()));
  return std::move(*result);
}

}  // namespace

const Keys<Settings>& cache_keys() {
  using enum Reload;
  using T = Settings;
  static const Keys<T> kKeys{
      key<T>("memory", kByRule, SG_FIELD(memory_bytes),
             Codec{[](const Value& value) { return value.check(parse_memory(value.text(), value.warner())); },
                   exact_size}),
      key<T>("policy", kAtOnce, SG_FIELD(policy),
             choice_among<blockcache::PolicyKind>(blockcache::kPolicyNames)),
      key<T>("disk", kByRule, SG_FIELD(disk), Codec{read_medium, show_medium}),
      key<T>("journal", kByRule, SG_FIELD(journal), Codec{read_journal, show_medium}),
      key<T>("encryption_key_file", kByRule, SG_FIELD(encryption), Codec{read_encryption, show_encryption}),
  };
  return kKeys;
}

const Keys<Settings>& node_keys() {
  using enum Reload;
  using T = Settings;
  static const Keys<T> kKeys{
      key<T>("node", kAtRestart, SG_FIELD(node),
             Codec{[](const Value& value) { return value.check(parse_name(value.text())); }, in_quotes}),
      key<T>(
          "initiator_name", kAtRestart, SG_FIELD(initiator_name),
          Codec{[](const Value& value) { return value.check(parse_iscsi_name(value.text())); }, in_quotes}),
      key<T>("listen", kByRule, SG_FIELD(listen),
             Codec{read_listen, [](const auto& all) { return list_in_quotes(all, &io::Address::text); }}),
      key<T>("advertise", kAtOnce, SG_FIELD(advertise),
             Codec{read_advertise, [](const auto& all) { return list_in_quotes(all, &io::Endpoint::text); }}),
      key<T>("admin_socket", kAtRestart, SG_FIELD(admin_socket),
             Codec{[](const Value& value) { return value.check(checked_socket_path(value.path())); },
                   path_in_quotes}),
      key<T>("state_dir", kAtRestart, SG_FIELD(state_dir),
             Codec{[](const Value& value) { return value.path(); }, path_in_quotes}),
      key<T>("metrics", kAtRestart, SG_FIELD(metrics),
             Codec{read_metrics,
                   [](const auto& address) { return address ? in_quotes(address->text()) : "off"; }}),
      key<T>("busy_poll", kAtOnce, SG_FIELD(busy_poll), kBoolean),
      {"cache", kByRule,
       [](const Section& top, const T& settings, T& into) {
         if (const Value* cache = top.find("cache")) read_keys(cache_keys(), *cache, settings, into);
       },
       [](const T& from, const T& settings) { return show_keys(cache_keys(), from, settings, "\n  "); }},
      {"chain", kByRule, read_chain,
       [](const T& from, const T& settings) {
         return from.chain ? show_keys(chain_keys(), *from.chain, settings, "\n  ") : "";
       }},
      {"volumes", kByRule,
       [](const Section& top, const T& settings, T& into) {
         if (const Value* volumes = top.find("volumes")) into.volumes = read_volumes(*volumes, settings);
       },
       show_volumes},
      key<T>("discovery_chap", kByRule, SG_FIELD(discovery_chap),
             Codec{[](const Value& value, const T& settings, const T&) {
                     return read_target_chap(value, settings);
                   },
                   show_chap}),
      {"targets", kByRule,
       [](const Section& top, const T&, T& into) {
         if (const Value* targets = top.find("targets")) read_targets(*targets, into);
       },
       [](const T& from, const T&) { return show_targets(from.targets); }},
  };
  return kKeys;
}

Settings load_file(const std::string& path, Duration patience_with_pipes) {
  Settings settings = defaults();
  settings.file = std::filesystem::absolute(path);
  const Section top = read_keys(node_keys(), Value::load(path, patience_with_pipes), settings, settings);
  if (settings.initiator_name.empty()) settings.initiator_name = initiator_name_of(settings.node);
  if (const Value* cache = top.find("cache")) check_places(*cache, settings);
  if (const Value* volumes = top.find("volumes")) check_pins(*volumes, settings);
  settings.warnings = top.whole().warnings();
  return settings;
}

std::string describe(const Settings& settings) {
  return show_keys(node_keys(), settings, settings, "\n").substr(1) + '\n';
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
