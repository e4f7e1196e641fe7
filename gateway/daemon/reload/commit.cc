// The part of a reload that changes things. Volumes go before others come, and a new volume gets its LUNs
// only once it has had a chance to be online.

#include "gateway/daemon/daemon.h"
#include "gateway/daemon/shared_origins.h"

namespace splaygate::reload {
namespace {

config::Settings without_added(config::Settings next, const std::map<std::string, VolumeFiles>& added,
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

}  // namespace

// Only its first step can fail.
Task<Result<Report>> Reloader::commit(Prepared& prepared) {
  config::Settings& in_force = daemon_.settings_;
  const config::Settings next = with_run_time_changes(prepared.plan.settings, last_file_, in_force);
  Report report{describe_changes(in_force, next), prepared.plan.needs_restart, next.warnings};
  std::optional<Failure> failure;
  Gate resizing(scheduler_);
  resizing.spawn(resize_into(next.memory_bytes, failure));
  if (failure) co_return Failure{"cache.memory: " + failure->reason};

  set_cache_policy(next.policy);
  daemon_.loop_.set_busy_poll(next.busy_poll);
  daemon_.server_.advertise(next.advertise);
  last_file_ = prepared.plan.settings;
  in_force = without_added(next, prepared.added, daemon_.server().directory());
  if (prepared.network) {
    const std::string warning = daemon_.member_->apply(*next.chain, std::move(*prepared.network));
    if (!warning.empty()) report.warnings.push_back(warning);
  }
  std::list<VolumeStack> leaving;
  for (auto at = daemon_.volumes_.begin(); at != daemon_.volumes_.end();) {
    const auto volume = at++;
    if (volume->leaving) {
      leaving.splice(leaving.end(), daemon_.volumes_, volume);
    } else {
      volume->follow_settings();
    }
  }
  export_luns(report);
  note(report, daemon_.server_.set_portals(std::move(prepared.portals)));

  Gate removing(scheduler_);
  while (!leaving.empty()) {
    std::list<VolumeStack> one;
    one.splice(one.end(), leaving, leaving.begin());
    removing.spawn(remove(std::move(one), report));
  }
  co_await removing.drained();
  if (!prepared.added.empty()) {
    co_await add(next, prepared.added, report);
    in_force.targets = next.targets;
    for (VolumeStack& volume : daemon_.volumes_) volume.follow_settings();
    export_luns(report);
    check_shared_origins(daemon_.log_, daemon_.volumes_,
                         [&](const std::string& volume) { return prepared.added.contains(volume); });
  }
  const auto by_place = [&](const std::string& a, const std::string& b) {
    return next.find_volume(a) < next.find_volume(b);
  };
  std::ranges::sort(in_force.volumes, by_place, &config::VolumeSettings::name);
  daemon_.volumes_.sort(
      [&](const auto& a, const auto& b) { return by_place(a.settings().name, b.settings().name); });
  daemon_.warn_of_weak_secrets();
  co_await resizing.drained();
  co_return report;
}

void Reloader::export_luns(Report& report) {
  note(report, daemon_.server_.set_targets(daemon_.make_targets(), daemon_.settings().discovery_chap));
}

Task<> Reloader::remove(std::list<VolumeStack> one, Report& report) {
  const std::string name = one.front().settings().name;
  const blockcache::VolumeId id = one.front().cache_volume();
  const chain::Volume* chained = one.front().origin() != nullptr ? one.front().chained() : nullptr;
  if (chained != nullptr && !chained->roles().owner.empty() &&
      chained->roles().owner != daemon_.settings().node) {
    report.warnings.push_back(
        fmt::format("volume {}: its owner {} may have dirty data; do not use the origin until that node has "
                    "removed it too",
                    name, chained->roles().owner));
  }
  const bool durable = co_await one.front().retire();
  if (!durable) {
    report.lost_writes = true;
    report.warnings.push_back(
        fmt::format("volume {}: its last flush failed, so writes that no initiator had flushed may be lost; "
                    "check its file system",
                    name));
  }
  one.clear();
  VolumeStack::release(daemon_.context_, name, id);
  co_await daemon_.storage_.disk_caches_released();
}

Task<> Reloader::add(const config::Settings& next, std::map<std::string, VolumeFiles>& added,
                     Report& report) {
  Gate starting(scheduler_);
  for (auto& entry : added) {
    const std::string& name = entry.first;
    if (chain::Node* node = daemon_.node()) co_await node->make_way_for(name, entry.second.is_home);
    const config::VolumeSettings& settings = daemon_.settings_.volumes.emplace_back(*next.find_volume(name));
    VolumeStack& volume = daemon_.volumes_.emplace_back(daemon_.context_, settings, std::move(entry.second));
    cache_ids_used_ = std::max(cache_ids_used_, static_cast<size_t>(volume.cache_volume()));
    if (volume.chained() != nullptr && volume.chained()->roles().home != settings.home) {
      report.warnings.push_back(
          fmt::format("volume {}: the chain remembers node {} as the home of this name, whatever the file "
                      "says; give another disk another name",
                      name, volume.chained()->roles().home));
    }
    starting.spawn(volume.start(next.exports(name)));
  }
  co_await starting.drained();
}

}  // namespace splaygate::reload
