#include "gateway/served_volume.h"

#include "base/hash.h"
#include "gateway/origin/file_origin.h"
#include "gateway/origin/iscsi_origin.h"

namespace splaygate {
namespace {

using volume::WriteMode;

constexpr Duration kPatienceWithChain = std::chrono::milliseconds(1500);
// For all volumes that a node is home of.
constexpr size_t kChangeLogEntries = 1 << 17;

chain::VolumeOptions chain_options(const config::Settings& settings, const config::VolumeSettings& volume) {
  const auto homed =
      static_cast<size_t>(std::count_if(settings.volumes.begin(), settings.volumes.end(),
                                        [&](const auto& other) { return other.home == settings.node; }));
  return {.name = volume.name,
          .home = volume.home,
          .owner = volume.owner,
          .exported = settings.exports(volume.name),
          .read_only = volume.read_only,
          .keeps_reads = volume.mode != WriteMode::kPassThrough,
          .keeps_writes = volume.mode == WriteMode::kWriteThrough,
          .timeout = volume.origin_timeout,
          .change_log_entries = kChangeLogEntries / std::max<size_t>(2, homed)};
}

std::unique_ptr<origin::Origin> make_origin(const VolumeContext& context,
                                            const config::VolumeSettings& volume) {
  if (context.node != nullptr && !context.node->is_home_of(chain_options(context.settings, volume)))
    return nullptr;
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
    : scheduler_(context.loop.scheduler()),
      settings_(settings),
      origin_(make_origin(context, settings)),
      origin_meter_(origin_ ? std::make_unique<volume::Meter>(scheduler_, *origin_) : nullptr),
      chained_(join_chain(context)),
      memory_(chained_ != nullptr || settings.mode == WriteMode::kPassThrough
                  ? nullptr
                  : std::make_unique<volume::MemoryCache>(scheduler_, context.memory.cache,
                                                          context.memory.queue, *origin_meter_,
                                                          settings.mode == WriteMode::kWriteThrough)),
      stages_(scheduler_, context.memory, below(), caching(), settings.prefetch, settings.origin_timeout,
              chained_ == nullptr),
      reservation_files_(context.loop, context.log, context.settings.state_dir, settings.name),
      unit_(scheduler_, stages_.device(), reservation_files_, context.scratch_memory,
            {settings.name, settings.read_only, [this, node = context.settings.node] {
               return chained_ == nullptr || chained_->roles().owner == node;
             }}) {}

bool ServedVolume::accept_other_disk() {
  return origin_ ? origin_->accept_other_disk() : chained_->accept_other_disk();
}

chain::Volume* ServedVolume::join_chain(const VolumeContext& context) {
  if (context.node == nullptr) return nullptr;
  std::optional<chain::Volume::Origin> origin;
  if (origin_) origin.emplace(chain::Volume::Origin{*origin_meter_, [this] { return origin_->problem(); }});
  return &context.node->add_volume(chain_options(context.settings, settings_), origin ? &*origin : nullptr);
}

Device& ServedVolume::below() const {
  if (chained_ != nullptr) return *chained_;
  return memory_ ? static_cast<Device&>(*memory_) : *origin_meter_;
}

blockcache::Caching* ServedVolume::caching() const {
  if (settings_.mode == WriteMode::kPassThrough) return nullptr;
  return chained_ != nullptr ? static_cast<blockcache::Caching*>(chained_) : memory_.get();
}

Task<> ServedVolume::start() {
  if (origin_) co_await origin_->start();
  if (chained_ != nullptr && (origin_ || chained_->options().exported))
    co_await chained_->await_online(scheduler_.now() + kPatienceWithChain);
  if (const DiskInfo* disk = stages_.disk()) unit_.follow(*disk);
}

Task<bool> ServedVolume::stop() {
  bool durable = true;
  if (origin_) durable = co_await origin_->stop();
  if (memory_) co_await memory_->stop();
  co_return durable;
}

}  // namespace splaygate
