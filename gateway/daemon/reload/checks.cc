#include "gateway/daemon/reload/checks.h"

#include "base/text.h"
#include "gateway/iscsi/session.h"

namespace splaygate::reload {
namespace {

// If a session knew the number otherwise, the LUN is being withheld from it.
bool is_in_force(const iscsi::Target& target, uint16_t lun, const std::string& volume) {
  const auto found = target.luns.find(lun);
  return found != target.luns.end() && found->second.unit->name() == volume;
}

}  // namespace

std::optional<Failure> check_volumes(Plan& plan, const config::Settings& last_file, VolumeSet& volumes) {
  for (config::VolumeSettings& next : plan.settings.volumes) {
    const VolumeStack* running = volumes.find(next.name);
    if (running == nullptr) continue;
    const auto refuse = [&](const std::string& why) {
      return Failure{fmt::format("volume {}: {}", next.name, why)};
    };
    if (next.mode != last_file.find_volume(next.name)->mode) {
      if (const std::optional<Failure> refusal =
              running->check_mode(next.mode, next, plan.settings.journal.has_value()))
        return refuse(refusal->reason);
    }
    if (!volumes.context().settings.exports(next.name)) {
      if (auto refusal =
              check_reservations(plan.settings, next, volumes.context().node, running->reservation_files()))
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

std::optional<Failure> check_lun_numbers(const config::Settings& next, const iscsi::Directory& directory) {
  for (const config::TargetSettings& target : next.targets) {
    for (const auto& [handle, session] : directory.sessions) {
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

}  // namespace splaygate::reload
