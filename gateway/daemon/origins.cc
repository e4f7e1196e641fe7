#include "gateway/daemon/origins.h"

#include <filesystem>

#include "base/hash.h"
#include "gateway/origin/concatenation.h"

namespace splaygate {
namespace {

origin::Layout load_layout(const StateFile& record, const std::string& volume) {
  try {
    const std::optional<std::string> text = record.load();
    Result<origin::Layout> layout = text ? origin::parse_layout(*text) : origin::Layout();
    if (!layout) throw std::runtime_error(layout.reason());
    return std::move(*layout);
  } catch (const std::runtime_error& cause) {
    throw std::runtime_error(fmt::format(
        "volume {}: cannot use {}: {}; delete it only if the parts have the order and sizes that they had",
        volume, record.location(), cause.what()));
  }
}

// A target ends a session when another logs in with its ISID, even to another LUN.
uint64_t session_id_of_part(uint64_t session_id, size_t part) {
  return part == 0 ? session_id : hash_text(fmt::format("{} {}", session_id, part));
}

}  // namespace

OriginAccess default_access(const config::Settings& settings, const config::VolumeSettings& volume) {
  // The same after a restart, and different for two gateways on one host.
  return {settings.initiator_name, hash_text(volume.name + ' ' + settings.listen.front().text())};
}

OpenedOrigin open_origin(Platform& platform, Log& log, const std::string& state_dir,
                         const config::VolumeSettings& volume, const OriginAccess& access) {
  if (volume.origin.empty()) {
    throw std::runtime_error(
        fmt::format("volume {}: this node cannot use its origin: {}", volume.name, volume.origin_fault));
  }
  OpenedOrigin opened;
  if (volume.origin.size() > 1) {
    opened.record = platform.state_file(std::filesystem::path(state_dir) / ("parts-" + volume.name + ".txt"));
    opened.layout = load_layout(*opened.record, volume.name);
  }
  for (const config::OriginPart& part : volume.origin) {
    std::unique_ptr<origin::Origin>& made = opened.files.emplace_back();
    if (const config::FileLocation* file = part.file()) {
      made = platform.file_origin(
          log, origin::FileOrigin::Options{volume.name, file->path, file->sector_bytes,
                                           volume.read_only || access.only_to_look, !access.only_to_look});
    }
  }
  return opened;
}

std::unique_ptr<origin::Origin> make_origin(Platform& platform, Log& log, Budget& unflushed_memory,
                                            const config::VolumeSettings& volume, const OriginAccess& access,
                                            OpenedOrigin opened) {
  std::vector<std::unique_ptr<origin::Origin>> parts = std::move(opened.files);
  const auto way = std::make_shared<origin::Way>(platform.scheduler());
  for (size_t i = 0; i < parts.size(); ++i) {
    if (parts[i]) continue;
    const origin::IscsiLink::Login login{*volume.origin[i].url(), access.initiator,
                                         session_id_of_part(access.session_id, i)};
    const origin::IscsiSession::Options options{volume.name, login, volume.origin_timeout,
                                                access.fencing_lease, way};
    parts[i] = platform.iscsi_origin(log, options, unflushed_memory);
    parts[i]->set_limit(volume.origin_limit);
  }
  if (parts.size() == 1) return std::move(parts.front());
  origin::Concatenation::Options whole{
      volume.name, {}, std::move(opened.record), std::move(opened.layout), access.only_to_look};
  for (size_t i = 0; i < parts.size(); ++i)
    whole.parts.push_back({std::move(parts[i]), volume.origin[i].bytes});
  return std::make_unique<origin::Concatenation>(platform.scheduler(), log, std::move(whole));
}

void renew_credentials(origin::Origin& origin, const config::VolumeSettings& volume) {
  for (const config::OriginPart& part : volume.origin) {
    if (part.url() != nullptr) origin.set_credentials(*part.url());
  }
}

}  // namespace splaygate
