#include "gateway/peer/state_file.h"

#include <fcntl.h>

#include <filesystem>
#include <nlohmann/json.hpp>

#include "gateway/io/files.h"

namespace splaygate::peer {
namespace {

using Json = nlohmann::ordered_json;

constexpr uint64_t kMaxStateBytes = kMiB;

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
  if (json.at("version") != StateFile::kVersion)
    throw std::runtime_error("it is from a later release of splaygate");
  chain::State state{std::chrono::milliseconds(json.at("lease_ms").get<uint32_t>()),
                     json.at("neighbours").get<std::vector<std::string>>(),
                     {}};
  for (const auto& entry : json.at("volumes").items()) {
    chain::State::Volume& volume = state.volumes[entry.key()];
    volume.roles = from_json<chain::Roles>(entry.value());
    if (entry.value().contains("disk")) volume.disk = from_json<DiskInfo>(entry.value()["disk"]);
    if (volume.disk && !volume.disk->is_valid()) throw std::runtime_error("a disk's geometry is impossible");
  }
  return state;
}

}  // namespace

StateFile::StateFile(io::Loop& loop, Log& log, const std::string& folder, const chain::Name& node)
    : loop_(loop), log_(log), folder_(folder), path_(fmt::format("{}/chain-{}.json", folder, node)) {
  io::make_private_folder(folder, "state_dir");
}

chain::State StateFile::load() const {
  if (!std::filesystem::exists(path_)) return {};
  const Result<std::string> text = io::read_small_file(path_, kMaxStateBytes);
  if (!text) throw std::runtime_error(text.reason());
  try {
    return parse_state(*text);
  } catch (const std::exception& error) {
    throw std::runtime_error(fmt::format(
        "cannot use {}: {}; if it is damaged, delete it, and the other nodes will tell this one what it held",
        path_, error.what()));
  }
}

Task<bool> StateFile::save(chain::State state) {
  Json json;
  json["version"] = kVersion;
  json["lease_ms"] = std::chrono::ceil<std::chrono::milliseconds>(state.lease).count();
  json["neighbours"] = state.neighbours;
  json["volumes"] = Json::object();
  for (const auto& [name, volume] : state.volumes) {
    json["volumes"][name] = json_of(volume.roles);
    if (volume.disk) json["volumes"][name]["disk"] = json_of(*volume.disk);
  }
  const int result = co_await replace_with(json.dump(2, ' ', false, Json::error_handler_t::replace) + '\n');
  if (result < 0)
    log_.error("cannot save {}: {}; a restart would forget what has changed", path_, io::error_text(result));
  co_return result >= 0;
}

// Yields -errno on failure.
Task<int> StateFile::replace_with(std::string text) {
  const std::string draft = path_ + ".new";
  int result = co_await loop_.open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC);
  const io::Fd file(result);
  for (Bytes rest = bytes_of(text); result >= 0 && !rest.empty();) {
    result = co_await loop_.write(file.get(), rest, text.size() - rest.size(), true);
    if (result == 0) result = -ENOSPC;
    if (result > 0) rest = rest.subspan(static_cast<size_t>(result));
  }
  if (result >= 0) result = co_await loop_.rename(draft.c_str(), path_.c_str());
  if (result >= 0) result = co_await loop_.open(folder_.c_str(), O_RDONLY | O_DIRECTORY);
  if (result < 0) co_return result;
  const io::Fd folder(result);
  co_return co_await loop_.sync(folder.get());
}

}  // namespace splaygate::peer
