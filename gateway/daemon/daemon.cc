#include "gateway/daemon/daemon.h"

#include <csignal>

#include "base/text.h"
#include "gateway/config/defaults.h"
#include "gateway/daemon/admin/verbs.h"
#include "gateway/daemon/shared_origins.h"
#include "gateway/io/memory_limit.h"

namespace splaygate {
namespace {

constexpr uint64_t kUnflushedMemoryBytes = 12 * kMiB;
constexpr size_t kShortestSoundSecret = 12;

}  // namespace

Daemon::Daemon(io::Loop& loop, Log& log, config::Settings settings, LocalStorage& storage)
    : loop_(loop),
      log_(log),
      settings_(std::move(settings)),
      storage_(storage),
      started_(loop.scheduler().now()),
      memory_(loop.scheduler(), settings_.memory_bytes, settings_.policy, io::arena_ceiling()),
      unflushed_memory_(loop.scheduler(), kUnflushedMemoryBytes),
      scratch_memory_(loop.scheduler(), scsi::kScratchMemoryBytes),
      member_(make_member()),
      context_{loop_, log_, settings_, memory_, storage_, unflushed_memory_, scratch_memory_, node()},
      volumes_(make_volumes()),
      server_(loop, log, settings_.targets.empty() ? std::vector<io::Address>() : settings_.listen,
              make_targets(), settings_.discovery_chap),
      service_manager_(loop.scheduler()),
      reloader_(*this) {
  loop_.set_busy_poll(settings_.busy_poll);
  server_.advertise(settings_.advertise);
  server_.park_in(settings_.state_dir);
  open_control_socket();
}

std::unique_ptr<ChainMember> Daemon::make_member() {
  if (!settings_.chain) return nullptr;
  ChainMember::DiskCaches disk_caches{
      [this](const std::string& volume, bool is_home) { return storage_.disk_cache_for(volume, is_home); },
      [this](const std::string& volume) { storage_.release_disk_cache(volume); }};
  return std::make_unique<ChainMember>(loop_, log_, settings_, memory_, std::move(disk_caches));
}

std::list<VolumeStack> Daemon::make_volumes() {
  std::list<VolumeStack> volumes;
  for (const config::VolumeSettings& volume : settings_.volumes) {
    VolumeFiles files = VolumeFiles::open(loop_, log_, settings_, volume, is_home_of(volume, node()));
    if (const std::optional<Failure> refusal =
            check_reservations(settings_, volume, node(), *files.reservations))
      throw std::runtime_error(refusal->reason);
    volumes.emplace_back(context_, volume, std::move(files));
  }
  return volumes;
}

std::vector<iscsi::Target> Daemon::make_targets() {
  std::map<std::string, scsi::LogicalUnit*> units;
  for (VolumeStack& volume : volumes_) {
    units[volume.settings().name] = &volume.unit();
    volume.unit().target_ports.clear();
  }
  std::vector<iscsi::Target> targets;
  for (const config::TargetSettings& settings : settings_.targets) {
    iscsi::Target& target =
        targets.emplace_back(iscsi::Target{settings.iqn, settings.access, {}, settings.chap});
    for (const auto& [number, lun] : settings.luns) {
      scsi::LogicalUnit* unit = units.at(lun.volume);
      target.luns[number] = {unit, lun.read_only};
      if (unit->target_ports.empty() || unit->target_ports.back() != target.name)
        unit->target_ports.push_back(target.name);
    }
  }
  return targets;
}

VolumeStack* Daemon::find_volume(const std::string& name) {
  for (VolumeStack& volume : volumes_) {
    if (volume.settings().name == name) return &volume;
  }
  return nullptr;
}

void Daemon::open_control_socket() {
  const bool chosen = !settings_.admin_socket.empty();
  try {
    control_.emplace(
        loop_, chosen ? settings_.admin_socket : config::default_admin_socket(),
        [this](std::string request) { return admin::answer_request(*this, std::move(request)); });
  } catch (const std::system_error& error) {
    if (chosen) throw;
    log_.warning("{}; splayctl cannot reach this process unless it is given an admin socket of its own",
                 error.what());
  }
}

Task<> Daemon::run(io::Signals& signals) {
  co_await start();
  service_manager_.ready();
  while (true) {
    const int signal = co_await signals.next(loop_);
    if (signal != SIGHUP) break;
    reloader_.reload_soon();
  }
  service_manager_.stopping();
  co_await reloader_.stop();
  co_await stop();
  co_await service_manager_.stop();
}

// Initiators are let in after the first attempt at each origin, so that they do not meet NOT READY
// needlessly.
Task<> Daemon::start() {
  log_.info("splaygate {} on node {}, with {} of cache", SPLAYGATE_VERSION, settings_.node,
            format_size(settings_.memory_bytes));
  if (member_) co_await member_->start();
  Gate starting(loop_.scheduler());
  for (VolumeStack& volume : volumes_)
    starting.spawn(volume.start(settings_.exports(volume.settings().name)));
  co_await starting.drained();
  check_shared_origins(log_, volumes_, [](const std::string& /*volume*/) { return true; });

  server_.start();
  if (control_) control_->start();
  for (const config::TargetSettings& target : settings_.targets) {
    for (const auto& [number, lun] : target.luns) {
      log_.info("volume {}: serving iscsi://{}/{}/{}", lun.volume, settings_.listen.front().text(),
                target.iqn, number);
    }
  }
  warn_of_weak_secrets();
}

void Daemon::warn_of_weak_secrets() const {
  for (const config::TargetSettings& target : settings_.targets) {
    if (target.chap && target.chap->secret.size() < kShortestSoundSecret)
      log_.warning(
          "target {}: its CHAP secret is easy to guess, and Windows refuses it; use {} bytes or more",
          target.iqn, kShortestSoundSecret);
  }
}

// No command is acknowledged once the server is told to stop, so the origins' last flush covers all that
// were.
Task<> Daemon::stop() {
  log_.info("stopping");
  Gate stopping(loop_.scheduler());
  stopping.spawn(server_.stop());
  Gate draining(loop_.scheduler());
  for (VolumeStack& volume : volumes_) draining.spawn(stop_journaling(volume));
  co_await draining.drained();
  if (member_) stopping.spawn(member_->stop());
  for (VolumeStack& volume : volumes_) stopping.spawn(stop_volume(volume));
  if (control_) stopping.spawn(control_->stop());
  co_await stopping.drained();
  if (member_) co_await member_->leave_etcd();
  co_await storage_.save(memory_.cache);
}

Task<> Daemon::stop_journaling(VolumeStack& volume) {
  const bool durable = co_await volume.stop_journaling();
  if (!durable) {
    stopped_cleanly_ = false;
    log_.error("volume {}: its journal cannot vouch for every acknowledged write: {}", volume.settings().name,
               volume.problem());
  }
  const uint64_t dirty = volume.write_back() != nullptr ? volume.write_back()->figures().dirty_bytes : 0;
  if (dirty > 0)
    log_.warning("volume {}: {} stay in the journal until the next start; do not use the origin directly",
                 volume.settings().name, format_size(dirty));
}

Task<> Daemon::stop_volume(VolumeStack& volume) {
  const bool durable = co_await volume.stop();
  if (durable) co_return;
  stopped_cleanly_ = false;
  log_.error(
      "volume {}: the last flush failed, so writes that no initiator had flushed may be lost; check the file "
      "system",
      volume.settings().name);
}

}  // namespace splaygate
