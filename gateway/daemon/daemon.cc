#include "gateway/daemon/daemon.h"

#include <csignal>

#include "base/text.h"
#include "gateway/config/defaults.h"
#include "gateway/daemon/admin/verbs.h"
#include "gateway/daemon/shared_origins.h"
#include "gateway/daemon/targets.h"
#include "gateway/io/memory_limit.h"

namespace splaygate {
namespace {

constexpr uint64_t kUnflushedMemoryBytes = 12 * kMiB;

}  // namespace

Daemon::Daemon(io::Loop& loop, Platform& platform, Log& log, config::Settings settings, LocalStorage& storage)
    : loop_(loop),
      log_(log),
      settings_(std::move(settings)),
      storage_(storage),
      started_(loop.scheduler().now()),
      memory_(loop.scheduler(), settings_.memory_bytes, settings_.policy, io::arena_ceiling()),
      unflushed_memory_(loop.scheduler(), kUnflushedMemoryBytes),
      scratch_memory_(loop.scheduler(), scsi::kScratchMemoryBytes),
      member_(settings_.chain ? std::make_unique<ChainMember>(loop, log, settings_, memory_, storage)
                              : nullptr),
      volumes_({platform, log_, settings_, memory_, storage_, unflushed_memory_, scratch_memory_, node()}),
      server_(loop, log, settings_.targets.empty() ? std::vector<io::Address>() : settings_.listen,
              make_targets(volumes_), settings_.discovery_chap),
      service_manager_(loop.scheduler()),
      reloader_(loop, volumes_, server_, member_.get()) {
  loop_.set_busy_poll(settings_.busy_poll);
  server_.advertise(settings_.advertise);
  server_.park_in(settings_.state_dir);
  open_control_socket();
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
  co_await volumes_.start();
  check_shared_origins(log_, volumes_.all(), [](const std::string& /*volume*/) { return true; });

  server_.start();
  jobs_.start();
  fleet_.start();
  if (control_) control_->start();
  for (const config::TargetSettings& target : settings_.targets) {
    for (const auto& [number, lun] : target.luns) {
      log_.info("volume {}: serving iscsi://{}/{}/{}", lun.volume, settings_.listen.front().text(),
                target.iqn, number);
    }
  }
  warn_of_weak_secrets(log_, settings_);
}

// No command is acknowledged once the server is told to stop, so the origins' last flush covers all that
// were.
Task<> Daemon::stop() {
  log_.info("stopping");
  Gate stopping(loop_.scheduler());
  stopping.spawn(server_.stop());
  stopping.spawn(jobs_.stop());
  stopping.spawn(fleet_.stop());
  co_await volumes_.stop_journaling();
  if (member_) stopping.spawn(member_->stop());
  stopping.spawn(volumes_.stop());
  if (control_) stopping.spawn(control_->stop());
  co_await stopping.drained();
  if (member_) co_await member_->leave_etcd();
  co_await storage_.save(memory_.cache);
}

}  // namespace splaygate
