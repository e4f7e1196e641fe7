#include "gateway/peer/node_state_file.h"

#include <nlohmann/json.hpp>

namespace splaygate::peer {
namespace {

using Json = nlohmann::ordered_json;

// A release that keeps no change log saves its state only if that has changed. It drops this entry, which
// names no volume, before it writes anything, and with it every `change_log`.
constexpr const char* kTripwire = "(change logs)";

// Calls `visit` with the key and the member of each plain field.
void visit_fields(chain::Roles& roles, auto visit) {
  visit("home", roles.home);
  visit("owner", roles.owner);
  visit("generation", roles.generation);
  visit("founded_ms", roles.founded);
  visit("owner_generation", roles.owner_generation);
}

void visit_fields(DiskInfo& disk, auto visit) {
  visit("bytes", disk.bytes);
  visit("sector_bytes", disk.sector_bytes);
  visit("physical_exponent", disk.physical_exponent);
  visit("lowest_aligned_sector", disk.lowest_aligned_sector);
  visit("read_only", disk.read_only);
  visit("can_discard", disk.can_discard);
  visit("discard_zeroes", disk.discard_zeroes);
  visit("discard_granularity_sectors", disk.discard_granularity_sectors);
  visit("identity", disk.identity);
}

void visit_fields(chain::SharedLogin& login, auto visit) {
  visit("initiator", login.initiator);
  visit("session_id", login.session_id);
}

Json json_of(auto value) {
  Json json;
  visit_fields(value, [&](const char* key, const auto& member) { json[key] = member; });
  return json;
}

template <class T>
T from_json(const Json& json) {
  T value;
  visit_fields(value, [&](const char* key, auto& member) { json.at(key).get_to(member); });
  return value;
}

chain::State parse_state(const std::string& text) {
  const Json json = Json::parse(text);
  if (json.at("version") != NodeStateFile::kVersion)
    throw std::runtime_error("it is from a later release of splaygate");
  chain::State state{std::chrono::milliseconds(json.at("lease_ms").get<uint32_t>()),
                     json.at("neighbours").get<std::vector<std::string>>(),
                     {}};
  for (const auto& entry : json.at("volumes").items()) {
    if (entry.key() == kTripwire) continue;
    chain::StoredVolume& volume = state.volumes[entry.key()];
    volume.roles = from_json<chain::Roles>(entry.value());
    if (entry.value().contains("disk")) {
      volume.disk = from_json<DiskInfo>(entry.value()["disk"]);
      volume.disk->target_lun = entry.value()["disk"].value("target_lun", TargetLun{0});
    }
    if (entry.value().contains("login")) volume.login = from_json<chain::SharedLogin>(entry.value()["login"]);
    volume.disowned = entry.value().value("disowned_generation", uint64_t{0});
    volume.written_in = entry.value().value("written_in_generation", uint64_t{0});
    volume.sole_writer = entry.value().value("sole_writer", "");
    volume.write_token = entry.value().value("write_token", uint64_t{0});
    volume.change_log = entry.value().value("change_log", uint64_t{0});
    if (volume.disk && !volume.disk->is_valid()) throw std::runtime_error("a disk's geometry is impossible");
  }
  return state;
}

}  // namespace

std::string NodeStateFile::path_in(const std::string& folder, const chain::Name& node) {
  return fmt::format("{}/chain-{}.json", folder, node);
}

chain::State NodeStateFile::load() const {
  const std::optional<std::string> text = file_->load();
  if (!text) return {};
  try {
    return parse_state(*text);
  } catch (const std::exception& error) {
    throw std::runtime_error(fmt::format(
        "cannot use {}: {}; if it is damaged, delete it, and the other nodes will tell this one what it held",
        file_->location(), error.what()));
  }
}

Task<bool> NodeStateFile::save(const chain::State& state) {
  Json json;
  json["version"] = kVersion;
  json["lease_ms"] = std::chrono::ceil<std::chrono::milliseconds>(state.lease).count();
  json["neighbours"] = state.neighbours;
  json["volumes"] = Json::object();
  for (const auto& [name, volume] : state.volumes) {
    if (volume.change_log != 0) json["volumes"][kTripwire] = json_of(chain::Roles());
    Json& entry = json["volumes"][name] = json_of(volume.roles);
    if (volume.disk) entry["disk"] = json_of(*volume.disk);
    if (volume.disk && volume.disk->target_lun != 0) entry["disk"]["target_lun"] = volume.disk->target_lun;
    if (volume.login) entry["login"] = json_of(*volume.login);
    if (volume.disowned != 0) entry["disowned_generation"] = volume.disowned;
    if (volume.change_log != 0) entry["change_log"] = volume.change_log;
    if (volume.written_in == 0) continue;
    entry["written_in_generation"] = volume.written_in;
    entry["sole_writer"] = volume.sole_writer;
    entry["write_token"] = volume.write_token;
  }
  return file_->save(json.dump(2, ' ', false, Json::error_handler_t::replace) + '\n');
}

}  // namespace splaygate::peer
