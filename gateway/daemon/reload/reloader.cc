#include "gateway/daemon/reload/reloader.h"

#include "base/text.h"
#include "gateway/config/load.h"
#include "gateway/daemon/reload/checks.h"
#include "gateway/daemon/shared_origins.h"
#include "gateway/daemon/targets.h"
#include "gateway/io/memory_limit.h"

namespace splaygate::reload {
namespace {

constexpr Duration kPatienceWithPipes = std::chrono::seconds(10);
// For a file system that hangs.
constexpr Duration kPatienceWithFiles = std::chrono::seconds(20);

// A file that catches up with a move changes no role, so it needs no restart.
config::Settings with_moved_roles(const VolumeContext& context, const config::Settings& file) {
  config::Settings in_force = context.settings;
  for (config::VolumeSettings& volume : in_force.volumes) {
    const config::VolumeSettings* wanted = file.find_volume(volume.name);
    if (wanted == nullptr || context.node == nullptr) continue;
    const chain::Roles roles = roles_of(volume, context.node);
    if (wanted->owner == roles.owner && volume.mirror == roles.owner) volume.mirror = volume.owner;
    if (wanted->owner == roles.owner) volume.owner = roles.owner;
    if (volume.homes.size() > 1 || wanted->homes != std::vector{roles.home}) continue;
    volume.homes = wanted->homes;
    volume.home = roles.home;
  }
  return in_force;
}

config::Settings without_added(config::Settings next, const VolumeSet::Added& added,
                               const iscsi::Directory& directory) {
  std::erase_if(next.volumes, [&](const auto& volume) { return added.contains(volume.name); });
  for (config::TargetSettings& target : next.targets)
    std::erase_if(target.luns, [&](const auto& lun) { return added.contains(lun.second.volume); });
  std::erase_if(next.targets, [&](const config::TargetSettings& target) {
    return target.luns.empty() && directory.find_target(target.iqn) == nullptr;
  });
  return next;
}

void note(Report& report, const std::vector<std::string>& sentences) {
  for (const std::string& sentence : sentences) {
    if (std::count(report.applied.begin(), report.applied.end(), sentence) == 0)
      report.applied.push_back(sentence);
  }
}

Task<> cancel_in_time(Scheduler& scheduler, io::SideThread& thread) {
  co_await scheduler.sleep(kPatienceWithFiles);
  thread.cancel();
}

}  // namespace

Reloader::Reloader(io::Loop& loop, VolumeSet& volumes, iscsi::Server& server, ChainMember* member)
    : loop_(loop),
      scheduler_(loop.scheduler()),
      volumes_(volumes),
      context_(volumes.context()),
      server_(server),
      member_(member),
      last_file_(context_.settings),
      thread_(loop),
      idle_(scheduler_),
      gate_(scheduler_) {}

Task<Result<Report>> Reloader::reload() {
  while (busy_) co_await idle_.wait();
  busy_ = true;
  wanted_ = false;
  Result<Report> report = co_await attempt();
  busy_ = false;
  idle_.notify();

  Log& log = context_.log;
  if (!report) {
    Failure failure{report.reason() + "; nothing changed"};
    log.error("cannot reload: {}", failure.reason);
    co_return failure;
  }
  for (const std::string& sentence : report->applied) log.info("reload: {}", sentence);
  for (const std::string& key : report->needs_restart)
    log.warning("reload: {} needs a restart, and stays as it was until then", key);
  for (const std::string& sentence : report->warnings) log.warning("reload: {}", sentence);
  log.info("reloaded {}", context_.settings.file);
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
  if (context_.settings.from_flags)
    co_return Failure{
        "splaygate was started with flags, so it has no file to reload; start it with --config FILE"};
  const auto file = std::make_shared<config::Settings>();
  std::function<void()> read = [file, path = context_.settings.file] {
    *file = config::load_file(path, kPatienceWithPipes);
  };
  std::optional<Failure> failure = co_await off_the_loop(std::move(read));
  if (failure) co_return *failure;
  Result<Plan> planned =
      plan(with_moved_roles(context_, *file), *file, is_tied_to_journal(volumes_, file->journal));
  if (!planned) co_return planned.failure();

  Prepared prepared{std::move(*planned), MediaChange(volumes_)};
  failure = co_await prepare(prepared);
  if (!failure) {
    Result<Report> report = co_await commit(prepared);
    if (report) co_return report;
    failure = report.failure();
  }
  prepared.media.cancel();
  volumes_.cancel_removal();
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
                                  context_.settings.file, format_duration(kPatienceWithFiles))};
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
  const bool grows = bytes > context_.settings.memory_bytes;
  if (grows) failure = io::check_machine_holds(bytes);
  if (grows && !failure) failure = io::check_group_holds(bytes);
  if (failure) co_return;
  const uint64_t before = std::exchange(context_.settings.memory_bytes, bytes);
  if (bytes != before) failure = co_await context_.memory.resize(bytes);
  if (failure) context_.settings.memory_bytes = before;
}

void Reloader::set_cache_policy(blockcache::PolicyKind policy) {
  if (std::exchange(context_.settings.policy, policy) != policy) context_.memory.set_policy(policy);
}

// All that can fail, in ways that can be undone. Initiators notice only that a volume that is to go stops
// writing back.
Task<std::optional<Failure>> Reloader::prepare(Prepared& prepared) {
  const config::Settings& next = prepared.plan.settings;
  std::optional<Failure> failure = check_volumes(prepared.plan, last_file_, volumes_);
  if (!failure) failure = check_lun_numbers(next, server_.directory());
  // A new tier's room is known only once it is in use.
  if (!failure && next.disk == context_.settings.disk) failure = co_await volumes_.check_pins(next);
  if (!failure) failure = co_await open_added(prepared);
  if (!failure) failure = bind_ports(prepared);
  if (!failure) failure = co_await volumes_.prepare_removal(next, stopping_);
  if (!failure) failure = co_await prepared.media.prepare(next, stopping_);
  co_return failure;
}

Task<std::optional<Failure>> Reloader::open_added(Prepared& prepared) {
  const config::Settings& next = prepared.plan.settings;
  const auto files = std::make_shared<VolumeSet::Added>();
  for (const config::VolumeSettings& volume : next.volumes) {
    if (volumes_.find(volume.name) == nullptr)
      (*files)[volume.name].is_home = is_home_of(volume, context_.node);
  }
  if (files->empty()) co_return std::nullopt;
  if (!volumes_.has_room_for_more())
    co_return Failure{
        "tens of thousands of volumes have been added since the start; restart splaygate to add more"};

  // Those that go are drained first, so they strand nothing.
  config::Settings all = next;
  for (const config::VolumeSettings& volume : context_.settings.volumes) {
    if (next.find_volume(volume.name) == nullptr) all.volumes.push_back(volume);
  }
  std::function<void()> open = [files, all, &platform = context_.platform, &log = context_.log] {
    if (const std::optional<std::string> stranded = stranded_by(all)) throw std::runtime_error(*stranded);
    for (auto& [name, opened] : *files)
      opened = VolumeFiles::open(platform, log, all, *all.find_volume(name), opened.is_home);
  };
  std::optional<Failure> failure = co_await off_the_loop(std::move(open));
  if (failure) co_return failure;
  prepared.added = std::move(*files);
  for (const auto& [name, opened] : prepared.added) {
    if (!failure)
      failure = check_reservations(next, *next.find_volume(name), context_.node, *opened.reservations);
  }
  co_return failure;
}

std::optional<Failure> Reloader::bind_ports(Prepared& prepared) const {
  const config::Settings& next = prepared.plan.settings;
  try {
    if (!next.targets.empty()) prepared.portals = server_.bind(next.listen);
    if (next.chain) prepared.network = member_->prepare(*next.chain);
  } catch (const std::runtime_error& error) {
    return Failure{error.what()};
  }
  return std::nullopt;
}

// Only its first step can fail. Volumes go before others come, and a new volume gets its LUNs only once it
// has had a chance to be online.
Task<Result<Report>> Reloader::commit(Prepared& prepared) {
  config::Settings& in_force = context_.settings;
  const config::Settings next = with_run_time_changes(prepared.plan.settings, last_file_, in_force);
  Report report{describe_changes(in_force, next), prepared.plan.needs_restart, next.warnings};
  std::optional<Failure> failure;
  Gate resizing(scheduler_);
  resizing.spawn(resize_into(next.memory_bytes, failure));
  if (failure) co_return Failure{"cache.memory: " + failure->reason};

  set_cache_policy(next.policy);
  loop_.set_busy_poll(next.busy_poll);
  server_.advertise(next.advertise);
  co_await prepared.media.commit(report.applied, report.warnings);
  last_file_ = prepared.plan.settings;
  in_force = without_added(next, prepared.added, server_.directory());
  if (prepared.network) {
    const std::string warning = member_->apply(*next.chain, std::move(*prepared.network));
    if (!warning.empty()) report.warnings.push_back(warning);
  }
  std::list<VolumeStack> leaving = volumes_.detach_leaving();
  export_luns(report);
  note(report, server_.set_portals(std::move(prepared.portals)));

  const bool durable = co_await volumes_.remove(std::move(leaving), report.warnings);
  report.lost_writes = !durable;
  if (!prepared.added.empty()) {
    co_await volumes_.add(next, prepared.added, report.warnings);
    in_force.targets = next.targets;
    for (VolumeStack& volume : volumes_.all()) volume.follow_settings();
    export_luns(report);
    check_shared_origins(context_.log, volumes_.all(),
                         [&](const std::string& volume) { return prepared.added.contains(volume); });
  }
  const auto by_place = [&](const std::string& a, const std::string& b) {
    return next.find_volume(a) < next.find_volume(b);
  };
  std::ranges::sort(in_force.volumes, by_place, &config::VolumeSettings::name);
  volumes_.all().sort(
      [&](const auto& a, const auto& b) { return by_place(a.settings().name, b.settings().name); });
  warn_of_weak_secrets(context_.log, in_force);
  co_await resizing.drained();
  co_return report;
}

void Reloader::export_luns(Report& report) {
  note(report, server_.set_targets(make_targets(volumes_), context_.settings.discovery_chap));
}

}  // namespace splaygate::reload
