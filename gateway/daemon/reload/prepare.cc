// The part of a reload that can fail. Initiators notice only that a volume that is to go stops writing back.

#include "base/text.h"
#include "gateway/daemon/daemon.h"

namespace splaygate::reload {
namespace {

constexpr Duration kDrainTime = std::chrono::seconds(20);
constexpr Duration kFlushPoll = std::chrono::milliseconds(10);
constexpr Duration kDrainStep = std::chrono::milliseconds(100);

// If a session knew the number otherwise, the LUN is being withheld from it.
bool is_in_force(const iscsi::Target& target, uint16_t lun, const std::string& volume) {
  const auto found = target.luns.find(lun);
  return found != target.luns.end() && found->second.unit->name() == volume;
}

}  // namespace

Task<std::optional<Failure>> Reloader::prepare(Prepared& prepared) {
  const config::Settings& next = prepared.plan.settings;
  std::optional<Failure> failure = check_volumes(prepared.plan);
  if (!failure) failure = check_lun_numbers(next);
  if (!failure) failure = co_await open_added(prepared);
  if (!failure) failure = bind_ports(prepared);
  if (failure) co_return failure;

  for (VolumeStack& volume : daemon_.volumes_) {
    volume.leaving = next.find_volume(volume.settings().name) == nullptr;
    if (volume.leaving && volume.write_back() != nullptr) volume.write_back()->begin_disabling();
  }
  const Time deadline = scheduler_.now() + kDrainTime;
  for (VolumeStack& volume : daemon_.volumes_) {
    if (volume.leaving && !failure) failure = co_await drain(volume, deadline);
    if (volume.leaving && !failure) failure = co_await await_flush(volume, deadline);
  }
  co_return failure;
}

// What the files alone do not tell.
std::optional<Failure> Reloader::check_volumes(Plan& plan) const {
  for (config::VolumeSettings& next : plan.settings.volumes) {
    const VolumeStack* running = daemon_.find_volume(next.name);
    if (running == nullptr) continue;
    const auto refuse = [&](const std::string& why) {
      return Failure{fmt::format("volume {}: {}", next.name, why)};
    };
    if (next.mode != last_file_.find_volume(next.name)->mode) {
      if (const std::optional<Failure> refusal = running->check_mode(next.mode))
        return refuse(refusal->reason);
    }
    if (!daemon_.settings().exports(next.name)) {
      if (auto refusal =
              check_reservations(plan.settings, next, daemon_.node(), running->reservation_files()))
        return refusal;
    }
    if (next.read_only == running->settings().read_only || running->origin() == nullptr) continue;
    if (!next.read_only && running->opened_read_only()) {
      next.read_only = true;
      plan.needs_restart.push_back(fmt::format("volumes.{}.read_only", next.name));
    } else if (next.read_only && running->chained() != nullptr && running->write_back() != nullptr &&
               !running->write_back()->passes_on()) {
      return refuse(fmt::format(
          "a read-only home would not take its dirty data; run 'splayctl volume mode {} write-through' first",
          next.name));
    }
  }
  return std::nullopt;
}

std::optional<Failure> Reloader::check_lun_numbers(const config::Settings& next) const {
  for (const config::TargetSettings& target : next.targets) {
    for (const auto& [handle, session] : daemon_.server().directory().sessions) {
      const iscsi::SessionTerms& terms = session->terms();
      if (terms.target == nullptr || terms.target->name != target.iqn || !session->channel().open() ||
          !target.access.admits(session->channel().peer(), terms.initiator))
        continue;
      for (const auto& [number, lun] : target.luns) {
        const std::string_view known = session->tasks().nexus().volume_at(number);
        if (known.empty() || known == lun.volume || is_in_force(*terms.target, number, lun.volume)) continue;
        return Failure{
            fmt::format("target {}: initiator {} knows LUN {} as volume {}, and could write to volume {} by "
                        "mistake; choose another "
                        "number, or log that initiator out first",
                        target.iqn, printable(terms.initiator), number, known, lun.volume)};
      }
    }
  }
  return std::nullopt;
}

Task<std::optional<Failure>> Reloader::open_added(Prepared& prepared) {
  const config::Settings& next = prepared.plan.settings;
  const auto files = std::make_shared<std::map<std::string, VolumeFiles>>();
  for (const config::VolumeSettings& volume : next.volumes) {
    if (daemon_.find_volume(volume.name) == nullptr)
      (*files)[volume.name].is_home = is_home_of(volume, daemon_.node());
  }
  if (files->empty()) co_return std::nullopt;
  if (cache_ids_used_ >= chain::kLastCacheIdForNewVolumes)
    co_return Failure{
        "tens of thousands of volumes have been added since the start; restart splaygate to add more"};

  // Those that go are drained first, so they strand nothing.
  config::Settings all = next;
  for (const config::VolumeSettings& volume : daemon_.settings().volumes) {
    if (next.find_volume(volume.name) == nullptr) all.volumes.push_back(volume);
  }
  std::function<void()> open = [files, all, &loop = daemon_.loop_, &log = daemon_.log_] {
    if (const std::optional<std::string> stranded = stranded_by(all)) throw std::runtime_error(*stranded);
    for (auto& [name, opened] : *files)
      opened = VolumeFiles::open(loop, log, all, *all.find_volume(name), opened.is_home);
  };
  std::optional<Failure> failure = co_await off_the_loop(std::move(open));
  if (failure) co_return failure;
  prepared.added = std::move(*files);
  for (const auto& [name, opened] : prepared.added) {
    if (!failure)
      failure = check_reservations(next, *next.find_volume(name), daemon_.node(), *opened.reservations);
  }
  co_return failure;
}

std::optional<Failure> Reloader::bind_ports(Prepared& prepared) const {
  const config::Settings& next = prepared.plan.settings;
  try {
    if (!next.targets.empty()) prepared.portals = daemon_.server().bind(next.listen);
    if (next.chain) prepared.network = daemon_.member_->prepare(*next.chain);
  } catch (const std::runtime_error& error) {
    return Failure{error.what()};
  }
  return std::nullopt;
}

// Out of write-back its journal stays empty, however long initiators go on writing.
Task<std::optional<Failure>> Reloader::drain(VolumeStack& volume, Time deadline) {
  const std::string& name = volume.settings().name;
  journal::WriteBack* write_back = volume.write_back();
  while (write_back != nullptr && !write_back->passes_on()) {
    const Status status = co_await write_back->disable(scheduler_.now() + kDrainStep);
    if (stopping_) co_return Failure{"splaygate is stopping"};
    if (status == Status::kOk) break;
    const std::string problem = volume.problem();
    const uint64_t dirty = write_back->figures().dirty_bytes;
    if (status == Status::kUnreachable && (problem.empty() || dirty == 0) && scheduler_.now() < deadline)
      continue;
    co_return Failure{fmt::format(
        "volume {0} cannot be removed, as its journal is not drained: {1}. Run 'splayctl volume mode {0} "
        "write-through' "
        "until that ends, and reload again",
        name,
        problem.empty() ? fmt::format("{} are left after {}", format_size(dirty), format_duration(kDrainTime))
                        : printable(problem))};
  }
  co_return std::nullopt;
}

// An origin that has fallen silent has no problem yet, so only a flush that ends shows that it can take the
// last.
Task<std::optional<Failure>> Reloader::await_flush(VolumeStack& volume, Time deadline) {
  const uint64_t flushes = volume.origin() != nullptr ? volume.origin()->flushes_done() : 0;
  while (origin::Origin* origin = volume.origin()) {
    if (!origin->keeps_unflushed_writes() || origin->flushes_done() != flushes) break;
    if (stopping_) co_return Failure{"splaygate is stopping"};
    const std::string problem = scheduler_.now() < deadline ? origin->problem() : "it does not answer";
    if (!problem.empty()) {
      co_return Failure{fmt::format(
          "volume {} cannot be removed, as it has writes that its origin has yet to flush: {}. Bring "
          "the origin back, or restart to give them up",
          volume.settings().name, printable(problem))};
    }
    origin->flush_soon();
    co_await scheduler_.sleep(kFlushPoll);
  }
  co_return std::nullopt;
}

}  // namespace splaygate::reload
