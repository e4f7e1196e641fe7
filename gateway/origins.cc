#include "gateway/origins.h"

#include "base/hash.h"
#include "gateway/origin/file_origin.h"
#include "gateway/origin/iscsi_origin.h"

namespace splaygate {

OriginAccess default_access(const config::Settings& settings, const config::VolumeSettings& volume) {
  // The same after a restart, and different for two gateways on one host.
  return {settings.initiator_name, hash_text(volume.name + ' ' + settings.listen.front().text())};
}

OpenedOrigin open_origin(io::Loop& loop, Log& log, const std::string& /*state_dir*/,
                         const config::VolumeSettings& volume, const OriginAccess& access) {
  if (volume.origin.empty()) {
    throw std::runtime_error(
        fmt::format("volume {}: this node cannot use its origin: {}", volume.name, volume.origin_fault));
  }
  if (volume.origin.size() > 1) {
    throw std::runtime_error(
        fmt::format("volume {}: this version of splaygate cannot concatenate origins", volume.name));
  }
  OpenedOrigin opened;
  for (const config::OriginPart& part : volume.origin) {
    std::unique_ptr<origin::Origin>& made = opened.files.emplace_back();
    if (const config::FileLocation* file = part.file()) {
      made = std::make_unique<origin::FileOrigin>(
          loop, log,
          origin::FileOrigin::Options{volume.name, file->path, file->sector_bytes,
                                      volume.read_only || access.only_to_look, !access.only_to_look});
    }
  }
  return opened;
}

std::unique_ptr<origin::Origin> make_origin(io::Loop& loop, Log& log, Budget& unflushed_memory,
                                            const config::VolumeSettings& volume, const OriginAccess& access,
                                            OpenedOrigin opened) {
  std::vector<std::unique_ptr<origin::Origin>> parts = std::move(opened.files);
  for (size_t i = 0; i < parts.size(); ++i) {
    if (parts[i]) continue;
    const origin::IscsiLink::Login login{*volume.origin[i].url(), access.initiator, access.session_id};
    const origin::IscsiSession::Options options{volume.name, login, volume.origin_timeout, access.warrant};
    parts[i] = std::make_unique<origin::IscsiOrigin>(loop, log, options, unflushed_memory);
  }
  return std::move(parts.front());
}

void renew_credentials(origin::Origin& origin, const config::VolumeSettings& volume) {
  for (const config::OriginPart& part : volume.origin) {
    if (part.url() != nullptr) origin.set_credentials(*part.url());
  }
}

}  // namespace splaygate
