#include "gateway/served_volume.h"

namespace splaygate {
namespace {

using volume::WriteMode;

constexpr Duration kPatienceWithChain = std::chrono::milliseconds(1500);
// For all volumes that a node is home of.
constexpr size_t kChangeLogEntries = 1 << 17;

// How long a stop waits for a working origin to take the dirty data, and the tier's last flush.
constexpr Duration kLastDrainTime = std::chrono::seconds(20);
constexpr Duration kLastGuardFlushTime = std::chrono::seconds(5);

blockcache::Caching::Keeps keeps_in(WriteMode mode) {
  return {mode != WriteMode::kPassThrough, mode == WriteMode::kWriteThrough || mode == WriteMode::kWriteBack};
}

Task<> stop_guard(tier::Guard& guard, std::optional<bool>& durable, Signal& stopped) {
  durable = co_await guard.stop();
  stopped.notify();
}

chain::VolumeOptions chain_options(const config::Settings& settings, const config::VolumeSettings& volume) {
  const auto homed =
      static_cast<size_t>(std::count_if(settings.volumes.begin(), settings.volumes.end(),
                                        [&](const auto& other) { return other.may_be_home(settings.node); }));
  return {.name = volume.name,
          .home = volume.home,
          .owner = volume.owner,
          .exported = settings.exports(volume.name),
          .read_only = volume.read_only,
          .keeps_reads = keeps_in(volume.mode).reads,
          .keeps_writes = keeps_in(volume.mode).writes,
          .timeout = volume.origin_timeout,
          .change_log_entries = kChangeLogEntries / std::max<size_t>(2, homed)};
}

bool has_file(const config::VolumeSettings& volume) {
  return std::any_of(volume.origin.begin(), volume.origin.end(),
                     [](const config::OriginPart& part) { return part.file() != nullptr; });
}

std::unique_ptr<origin::Origin> origin_at_home(const VolumeContext& context,
                                               const config::VolumeSettings& volume, VolumeFiles& files) {
  if (!files.is_home) return nullptr;
  return make_origin(context.loop, context.log, context.unflushed_memory, volume,
                     default_access(context.settings, volume), std::move(files.origin));
}

}  // namespace

VolumeFiles VolumeFiles::open(io::Loop& loop, Log& log, const config::Settings& settings,
                              const config::VolumeSettings& volume, bool is_home) {
  VolumeFiles files;
  files.is_home = is_home;
  if (is_home)
    files.origin = open_origin(loop, log, settings.state_dir, volume, default_access(settings, volume));
  files.reservations = std::make_unique<ReservationFiles>(loop, log, settings.state_dir, volume.name);
  return files;
}

chain::Roles roles_of(const config::VolumeSettings& volume, const chain::Node* node) {
  if (node == nullptr) return {.home = volume.home, .owner = volume.home};
  return node->roles_of({.name = volume.name, .home = volume.home, .owner = volume.owner});
}

bool is_home_of(const config::VolumeSettings& volume, const chain::Node* node) {
  return node == nullptr || node->is_home_of({.name = volume.name, .home = volume.home});
}

std::optional<Failure> check_reservations(const config::Settings& settings,
                                          const config::VolumeSettings& volume, const chain::Node* node,
                                          const ReservationFiles& reservations) {
  const std::optional<std::string> reserved = reservations.in_use();
  if (!reserved || roles_of(volume, node).owner == settings.node || !settings.exports(volume.name))
    return std::nullopt;
  return Failure{
      fmt::format("volume {}: it has reservations, which other nodes would not respect; make this node its "
                  "'owner', or delete {}",
                  volume.name, *reserved)};
}

ServedVolume::ServedVolume(const VolumeContext& context, config::VolumeSettings settings, VolumeFiles files)
    : context_(context),
      scheduler_(context.loop.scheduler()),
      settings_(std::move(settings)),
      opened_read_only_(files.is_home && has_file(settings_) && settings_.read_only),
      origin_(origin_at_home(context, settings_, files)),
      origin_meter_(origin_ ? std::make_unique<volume::Meter>(scheduler_, *origin_) : nullptr),
      guard_(make_guard(context)),
      chained_(join_chain(context)),
      memory_(make_memory_cache(context)),
      write_back_(make_write_back(context)),
      stages_(scheduler_, context.memory, write_back_ ? *write_back_ : cached(), &cache(), settings_.prefetch,
              settings_.origin_timeout, chained_ == nullptr),
      reservation_files_(std::move(files.reservations)),
      unit_(scheduler_, stages_.device(), *reservation_files_, context.scratch_memory,
            {settings_.name, settings_.read_only, [this] { return is_owner(); },
             origin_ ? origin_->location() : ""}) {}

std::unique_ptr<tier::Guard> ServedVolume::make_guard(const VolumeContext& context) {
  tier::VolumeShelf* shelf = origin_ ? context.storage.shelf_for(settings_.name, true) : nullptr;
  return shelf != nullptr ? std::make_unique<tier::Guard>(scheduler_, *shelf, *origin_meter_) : nullptr;
}

chain::Volume* ServedVolume::join_chain(const VolumeContext& context) {
  if (context.node == nullptr) return nullptr;
  std::optional<chain::OpenOrigin> origin;
  if (origin_) origin.emplace(chain::OpenOrigin{guarded_origin(), [this] { return origin_->problem(); }});
  return &context.node->add_volume(chain_options(context.settings, settings_), origin ? &*origin : nullptr);
}

std::unique_ptr<volume::MemoryCache> ServedVolume::make_memory_cache(const VolumeContext& context) {
  if (chained_ != nullptr) return nullptr;
  blockcache::Cache& cache = context.memory.cache;
  auto stage = std::make_unique<volume::MemoryCache>(scheduler_, cache, context.memory.queue,
                                                     guarded_origin(), keeps_in(settings_.mode));
  cache.set_shelf(stage->cache_volume(), context.storage.shelf_for(settings_.name, true));
  if (!keeps_in(settings_.mode).reads) cache.drop(stage->cache_volume(), kWholeVolume);
  return stage;
}

// Any volume may have dirty data from an earlier run, or be switched to write-back.
std::unique_ptr<journal::WriteBack> ServedVolume::make_write_back(const VolumeContext& context) {
  if (context.storage.journal() == nullptr) return nullptr;
  const auto apply = [this](std::vector<Epoch> epochs) {
    return chained_ != nullptr ? chained_->destage(std::move(epochs))
                               : apply_epochs(scheduler_, *memory_, std::move(epochs));
  };
  return std::make_unique<journal::WriteBack>(
      *context.storage.journal(), cached(),
      journal::WriteBack::Options{settings_.name, settings_.mode == WriteMode::kWriteBack, settings_.destage,
                                  settings_.origin_timeout, apply, [this] { return owner_generation(); }});
}

// The count alone would repeat in a chain that is founded anew.
std::optional<uint64_t> ServedVolume::owner_generation() const {
  constexpr uint64_t kAnotherNodes = UINT64_MAX;
  if (chained_ == nullptr) return 0;
  const chain::Roles& roles = chained_->roles();
  if (roles.generation == 0 || roles.owner.empty()) return std::nullopt;
  return is_owner() ? roles.founded + roles.owner_generation : kAnotherNodes;
}

blockcache::Caching& ServedVolume::cache() const {
  return chained_ != nullptr ? static_cast<blockcache::Caching&>(*chained_) : *memory_;
}

std::string ServedVolume::problem() const {
  const std::string below = chained_ != nullptr ? chained_->problem() : origin_->problem();
  const std::string own = write_back_ ? write_back_->problem() : std::string();
  return below + (below.empty() || own.empty() ? "" : "; ") + own;
}

std::optional<Failure> ServedVolume::check_mode(WriteMode mode) const {
  if (mode != WriteMode::kWriteBack) return std::nullopt;
  if (!write_back_) return Failure{"write-back needs cache.journal in this node's file, and a restart"};
  if (!is_owner()) return Failure{"in a chain, only a volume's 'owner' can write back"};
  return std::nullopt;
}

std::optional<Failure> ServedVolume::set_mode(WriteMode mode) {
  if (std::optional<Failure> refusal = check_mode(mode)) return refusal;
  for (config::VolumeSettings& listed : context_.settings.volumes) {
    if (listed.name == settings_.name) listed.mode = mode;
  }
  follow_settings();
  return std::nullopt;
}

void ServedVolume::follow_settings() {
  const WriteMode before = settings_.mode;
  settings_ = *context_.settings.find_volume(settings_.name);
  if (write_back_) {
    write_back_->set_order(settings_.destage);
    if (settings_.mode == WriteMode::kWriteBack) {
      write_back_->enable();
    } else {
      write_back_->begin_disabling();
    }
  }
  if (settings_.mode != before) cache().set_keeps(keeps_in(settings_.mode));
  if (chained_ != nullptr) chained_->relist(chain_options(context_.settings, settings_));
  if (origin_) renew_credentials(*origin_, settings_);
  unit_.set_read_only(settings_.read_only);
}

Task<Status> ServedVolume::refresh() {
  if (chained_ != nullptr) co_return co_await chained_->refresh();
  origin_meter_->on_stale(kWholeVolume);
  co_return Status::kOk;
}

bool ServedVolume::accept_other_disk() {
  return origin_ ? origin_->accept_other_disk() : chained_->accept_other_disk();
}

Task<> ServedVolume::start(bool exported) {
  if (origin_) co_await origin_->start();
  if (chained_ != nullptr && (origin_ || exported))
    co_await chained_->await_online(scheduler_.now() + kPatienceWithChain);
  if (const DiskInfo* disk = stages_.disk()) unit_.follow(*disk);
}

Task<bool> ServedVolume::stop_journaling() {
  if (!write_back_) co_return true;
  const bool reachable = (chained_ != nullptr ? chained_->problem() : origin_->problem()).empty();
  co_return co_await write_back_->stop(scheduler_.now() + (reachable ? kLastDrainTime : Duration()));
}

Task<bool> ServedVolume::stop() {
  std::optional<bool> guard_durable;
  Signal guard_stopped(scheduler_);
  Gate guarding(scheduler_);
  if (guard_) {
    guarding.spawn(stop_guard(*guard_, guard_durable, guard_stopped));
    if (!guard_durable && origin_->problem().empty()) co_await guard_stopped.wait_for(kLastGuardFlushTime);
  }
  bool durable = true;
  if (origin_) durable = co_await origin_->stop();
  co_await guarding.drained();
  if (write_back_) co_await write_back_->drained();
  if (memory_) co_await memory_->stop();
  co_return durable&& guard_durable.value_or(true);
}

}  // namespace splaygate
