#include "gateway/daemon/targets.h"

namespace splaygate {

std::vector<iscsi::Target> make_targets(VolumeSet& volumes) {
  std::map<std::string, scsi::LogicalUnit*> units;
  for (VolumeStack& volume : volumes.all()) {
    units[volume.settings().name] = &volume.unit();
    volume.unit().target_ports.clear();
  }
  std::vector<iscsi::Target> targets;
  for (const config::TargetSettings& settings : volumes.context().settings.targets) {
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

void warn_of_weak_secrets(Log& log, const config::Settings& settings) {
  constexpr size_t kShortestSoundSecret = 12;
  for (const config::TargetSettings& target : settings.targets) {
    if (std::ranges::any_of(target.chap,
                            [](const auto& chap) { return chap.secret.size() < kShortestSoundSecret; }))
      log.warning("target {}: its CHAP secret is easy to guess, and Windows refuses it; use {} bytes or more",
                  target.iqn, kShortestSoundSecret);
  }
}

}  // namespace splaygate
