#include "gateway/served_volume.h"

#include "base/hash.h"
#include "gateway/origin/file_origin.h"
#include "gateway/origin/iscsi_origin.h"

namespace splaygate {
namespace {

std::unique_ptr<origin::Origin> make_origin(const VolumeContext& context,
                                            const config::VolumeSettings& volume) {
  if (const auto* file = std::get_if<config::FileLocation>(&volume.origin)) {
    return std::make_unique<origin::FileOrigin>(
        context.loop, context.log,
        origin::FileOrigin::Options{volume.name, file->path, file->sector_bytes, volume.read_only});
  }
  // The same after a restart, and different for two gateways on one host.
  const uint64_t session_id = hash_text(volume.name + ' ' + context.settings.listen.front().text());
  const origin::IscsiLink::Login login{std::get<origin::IscsiUrl>(volume.origin),
                                       context.settings.initiator_name, session_id};
  return std::make_unique<origin::IscsiOrigin>(
      context.loop, context.log, origin::IscsiSession::Options{volume.name, login, volume.origin_timeout},
      context.unflushed_memory);
}

}  // namespace

ServedVolume::ServedVolume(const VolumeContext& context, const config::VolumeSettings& settings)
    : settings_(settings),
      origin_(make_origin(context, settings)),
      stages_(context.loop.scheduler(), context.cache, *origin_, settings.mode),
      unit_(settings.name, stages_.device(), settings.read_only) {}

}  // namespace splaygate
