#include "gateway/daemon/reload/reloader.h"

#include "base/text.h"
#include "gateway/config/load.h"
#include "gateway/daemon/daemon.h"
#include "gateway/io/memory_limit.h"

namespace splaygate::reload {
namespace {

// A file that catches up with a move changes no role, so it needs no restart.
config::Settings with_moved_roles(const Daemon& daemon, const config::Settings& file) {
  config::Settings in_force = daemon.settings();
  for (config::VolumeSettings& volume : in_force.volumes) {
    const config::VolumeSettings* wanted = file.find_volume(volume.name);
    if (wanted == nullptr || daemon.node() == nullptr) continue;
    const chain::Roles roles = roles_of(volume, daemon.node());
    if (wanted->owner == roles.owner) volume.owner = roles.owner;
    if (volume.homes.size() > 1 || wanted->homes != std::vector{roles.home}) continue;
    volume.homes = wanted->homes;
    volume.home = roles.home;
  }
  return in_force;
}

}  // namespace
namespace {

constexpr Duration kPatienceWithPipes = std::chrono::seconds(10);
// For a file system that hangs.
constexpr Duration kPatienceWithFiles = std::chrono::seconds(20);

Task<> cancel_in_time(Scheduler& scheduler, io::SideThread& thread) {
  co_await scheduler.sleep(kPatienceWithFiles);
  thread.cancel();
}

}  // namespace

Reloader::Reloader(Daemon& daemon)
    : daemon_(daemon),
      scheduler_(daemon.scheduler()),
      last_file_(daemon.settings()),
      thread_(daemon.loop_),
      idle_(scheduler_),
      gate_(scheduler_) {}

Task<Result<Report>> Reloader::reload() {
  while (busy_) co_await idle_.wait();
  busy_ = true;
  wanted_ = false;
  Result<Report> report = co_await attempt();
  busy_ = false;
  idle_.notify();

  Log& log = daemon_.log_;
  if (!report) {
    Failure failure{report.reason() + "; nothing changed"};
    log.error("cannot reload: {}", failure.reason);
    co_return failure;
  }
  for (const std::string& sentence : report->applied) log.info("reload: {}", sentence);
  for (const std::string& key : report->needs_restart)
    log.warning("reload: {} needs a restart, and stays as it was until then", key);
  for (const std::string& sentence : report->warnings) log.warning("reload: {}", sentence);
  log.info("reloaded {}", daemon_.settings().file);
  co_return report;
}

void Reloader::reload_soon() {
  wanted_ = true;
  if (gate_.empty()) gate_.spawn(reload_if_wanted());
}

Task<> Reloader::reload_if_wanted() {
  while (wanted_ && !stopping_) static_cast<void>(co_await reload());
}

Task<> Reloader::stop() {
  stopping_ = true;
  thread_.cancel();
  while (busy_) co_await idle_.wait();
  co_await gate_.drained();
}

Task<Result<Report>> Reloader::attempt() {
  if (daemon_.settings().from_flags)
    co_return Failure{
        "splaygate was started with flags, so it has no file to reload; start it with --config FILE"};
  const auto file = std::make_shared<config::Settings>();
  std::function<void()> read = [file, path = daemon_.settings().file] {
    *file = config::load_file(path, kPatienceWithPipes);
  };
  std::optional<Failure> failure = co_await off_the_loop(std::move(read));
  if (failure) co_return *failure;
  Result<Plan> planned = plan(with_moved_roles(daemon_, *file), *file);
  if (!planned) co_return planned.failure();

  Prepared prepared{std::move(*planned)};
  failure = co_await prepare(prepared);
  if (!failure) {
    Result<Report> report = co_await commit(prepared);
    if (report) co_return report;
    failure = report.failure();
  }
  for (VolumeStack& volume : daemon_.volumes_) {
    if (std::exchange(volume.leaving, false)) volume.follow_settings();
  }
  co_return *failure;
}

Task<std::optional<Failure>> Reloader::off_the_loop(std::function<void()> work) {
  const auto failure = std::make_shared<std::optional<Failure>>();
  std::function<void()> guarded = [failure, work = std::move(work)] {
    try {
      work();
    } catch (const std::exception& error) {
      *failure = Failure{error.what()};
    }
  };
  Gate timer(scheduler_);
  timer.spawn(cancel_in_time(scheduler_, thread_));
  int error = ECANCELED;
  if (!stopping_) error = co_await thread_.run(std::move(guarded));
  if (stopping_) co_return Failure{"splaygate is stopping"};
  if (error == ECANCELED) {
    co_return Failure{fmt::format("{}, or a file that it names, could not be read within {}",
                                  daemon_.settings().file, format_duration(kPatienceWithFiles))};
  }
  if (error != 0) co_return Failure{"cannot start a thread: " + io::error_text(error)};
  co_return *failure;
}

Task<std::optional<Failure>> Reloader::resize_cache(uint64_t bytes) {
  std::optional<Failure> failure;
  Gate resizing(scheduler_);
  resizing.spawn(resize_into(bytes, failure));
  co_await resizing.drained();
  co_return failure;
}

// A failure comes without a wait.
Task<> Reloader::resize_into(uint64_t bytes, std::optional<Failure>& failure) {
  const bool grows = bytes > daemon_.settings_.memory_bytes;
  if (grows) failure = io::check_machine_holds(bytes);
  if (grows && !failure) failure = io::check_group_holds(bytes);
  if (failure) co_return;
  const uint64_t before = std::exchange(daemon_.settings_.memory_bytes, bytes);
  if (bytes != before) failure = co_await daemon_.memory_.resize(bytes);
  if (failure) daemon_.settings_.memory_bytes = before;
}

void Reloader::set_cache_policy(blockcache::PolicyKind policy) {
  if (std::exchange(daemon_.settings_.policy, policy) != policy) daemon_.memory_.set_policy(policy);
}

}  // namespace splaygate::reload
