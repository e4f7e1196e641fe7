#include "gateway/daemon/admin/reports.h"
#include "gateway/daemon/admin/topology_verbs.h"
#include "gateway/daemon/metrics/figures.h"
#include "gateway/scsi/inquiry.h"

namespace splaygate::admin {
namespace {

// Each is null if none is configured.
Json tier_report(const Daemon& daemon) {
  if (!daemon.settings().disk) return {};
  const tier::Tier* tier = daemon.storage().tier();
  const tier::Tier::Usage usage = tier != nullptr ? tier->usage() : tier::Tier::Usage();
  return {{"path", daemon.settings().disk->path},
          {"size_bytes", usage.capacity_bytes},
          {"used_bytes", usage.held_bytes},
          {"pinned_bytes", usage.pinned_bytes},
          {"damaged_blocks", usage.damaged_blocks},
          {"encrypted", daemon.storage().is_encrypted(MediumKind::kTier)},
          {"problem", text_or_null(daemon.storage().tier_problem())}};
}

Json journal_report(const Daemon& daemon) {
  const journal::Journal* journal = daemon.storage().journal();
  if (journal == nullptr) return {};
  return {{"path", daemon.settings().journal->path},
          {"size_bytes", journal->capacity_bytes()},
          {"used_bytes", journal->used_bytes()},
          {"encrypted", daemon.storage().is_encrypted(MediumKind::kJournal)},
          {"problem", text_or_null(journal->problem())}};
}

// In the order of origin::Fence.
constexpr std::array<const char*, 4> kFenceNames{"unknown", "none", "login", "local"};

// Null away from the home.
Json parts_report(const origin::Origin* origin) {
  if (origin == nullptr) return {};
  Json parts = Json::array();
  for (const origin::Origin::Part& part : origin->parts()) {
    parts.push_back({{"origin", part.location},
                     {"healthy", part.problem.empty()},
                     {"problem", text_or_null(part.problem)},
                     {"fence", kFenceNames[static_cast<size_t>(part.fence)]},
                     {"offset_bytes", part.extent ? Json(part.extent->offset) : Json()},
                     {"size_bytes", part.extent ? Json(part.extent->length) : Json()}});
  }
  return parts;
}

// Null where they are refused.
Json reservations_report(const scsi::LogicalUnit& unit) {
  if (!unit.is_exclusive()) return {};
  const scsi::Reservations& state = unit.reservations();
  Json registrations = Json::array();
  for (const scsi::Reservations::Registration& registration : state.registrations) {
    registrations.push_back({{"initiator", printable(registration.ports.initiator)},
                             {"target", registration.ports.target},
                             {"key", fmt::format("{:016x}", registration.key)},
                             {"holder", state.holds(registration.ports)}});
  }
  return {{"reserved_by",
           unit.reserver() != nullptr ? Json(printable(unit.reserver()->ports.initiator)) : Json()},
          {"type", state.type ? Json(static_cast<int>(*state.type)) : Json()},
          {"registrations", registrations}};
}

Json owner_report(const VolumeStack& volume) {
  const std::optional<DirtyReports::Heard> heard = volume.dirty_reports().last();
  if (!heard) return {};
  return {{"owner", printable(heard->report.owner)},
          {"dirty_bytes", heard->report.bytes},
          {"dirty_blanked_bytes", heard->report.blanked_bytes},
          {"dirty_age_seconds", to_tenths(seconds_of(heard->report.age))},
          {"mirror", text_or_null(printable(heard->report.mirror))},
          {"seconds_ago", to_tenths(seconds_of(heard->ago))}};
}

Json mirror_report(const VolumeStack& volume) {
  if (volume.pair() == nullptr || !volume.pair()->is_in_use()) return {};
  const chain::Pair::Figures pair = volume.pair()->figures();
  const bool has_copy = volume.write_back()->is_standby();
  return {{"role", pair.is_owner ? "owner" : "mirror"},
          {"partner", pair.partner},
          {"current", pair.is_current},
          {"records_behind", pair.records_behind},
          {"copied_bytes", has_copy ? Json(volume.write_back()->figures().dirty_bytes) : Json()}};
}

const char* chap_kind(const iscsi::ChapAccounts& accounts) {
  if (accounts.empty()) return "none";
  return std::ranges::count(accounts, "", &iscsi::ChapAccount::mutual_user) > 0 ? "one-way" : "mutual";
}

Json volume_status(const VolumeStack& volume, uint64_t local_bytes) {
  const DiskInfo* disk = volume.known_disk();
  const origin::Origin* origin = volume.origin();
  const journal::WriteBack::Figures dirt = volume.dirt();
  return {{"name", volume.settings().name},
          {"healthy", volume.ailment().empty()},
          {"state", metrics::state_of(volume)},
          {"problem", text_or_null(volume.ailment())},
          {"origin", origin != nullptr ? Json(origin->location()) : Json()},
          {"fence", origin != nullptr ? Json(kFenceNames[static_cast<size_t>(origin->fence())]) : Json()},
          {"parts", parts_report(origin)},
          {"reservations", reservations_report(volume.unit())},
          {"mode", blockcache::kWriteModeNames[static_cast<size_t>(volume.mode())]},
          {"destage", blockcache::kDestageNames[static_cast<size_t>(volume.settings().destage)]},
          {"dirty_bytes", dirt.dirty_bytes},
          {"dirty_blanked_bytes", dirt.dirty_blanked_bytes},
          {"destaged_bytes", dirt.destaged_bytes},
          {"dirty_age_seconds", to_tenths(seconds_of(dirt.oldest_age))},
          {"owner_report", owner_report(volume)},
          {"mirror", mirror_report(volume)},
          {"checkpoint", volume.holds().any()},
          {"size_bytes", disk != nullptr ? Json(disk->bytes) : Json()},
          {"local_bytes", local_bytes},
          {"local_percent", disk != nullptr ? Json(local_percent(local_bytes, disk->bytes)) : Json()},
          {"pinned", volume.cached().is_pinned()},
          {"sector_bytes", disk != nullptr ? Json(disk->sector_bytes) : Json()},
          {"read_only", volume.settings().read_only || (disk != nullptr && disk->read_only)},
          {"serial", disk != nullptr ? Json(hex(scsi::lun_identity(volume.settings().name, *disk))) : Json()},
          {"chain", volume.chained() != nullptr ? roles_report(*volume.chained()) : Json()}};
}

Json direction_report(const chain::LinkFigures::Direction& direction, bool is_paced) {
  const auto rate_or_null = [](traffic::Rate rate) { return rate > 0 ? Json(rate) : Json(); };
  const auto& [traffic, saved] = direction;
  Json bytes = Json::object();
  for (size_t i = 0; i < kIoClasses; ++i) bytes[std::string(kIoClassNames[i])] = traffic.bytes[i];
  return {
      {"rate_bytes_per_second", rate_or_null(traffic.rate)},
      {"queueing_delay_us", is_paced ? Json(to_tenths(seconds_of(traffic.queueing_delay) * 1e6)) : Json()},
      {"limit_bytes_per_second", rate_or_null(traffic.limit)},
      {"background_limit_bytes_per_second", rate_or_null(traffic.background_limit)},
      {"used_bytes", std::move(bytes)},
      {"saved_bytes",
       {{"zeroes", saved.zeroes}, {"compression", saved.compression}, {"references", saved.references}}}};
}

Json links_report(const Daemon& daemon) {
  Json links = Json::array();
  for (const auto& [peer, volume, figures] : metrics::link_figures(daemon)) {
    links.push_back({{"peer", text_or_null(peer)},
                     {"volume", text_or_null(volume)},
                     {"paced", figures.is_paced},
                     {"sent", direction_report(figures.sent, figures.is_paced)},
                     {"received", direction_report(figures.received, figures.is_paced)}});
  }
  return links;
}

}  // namespace

Json cache_report(const Daemon& daemon) {
  const blockcache::Cache::Usage usage = daemon.cache().usage();
  return {{"policy", blockcache::kPolicyNames[static_cast<size_t>(daemon.settings().policy)]},
          {"memory_bytes", usage.arena_bytes},
          {"used_bytes", usage.used_bytes},
          {"spare_bytes", usage.spare_bytes},
          {"blocks", usage.blocks},
          {"evictions", usage.evictions},
          {"disk", tier_report(daemon)},
          {"journal", journal_report(daemon)}};
}

Json status_report(const Daemon& daemon) {
  Json report = {{"node", daemon.settings().node},
                 {"version", SPLAYGATE_VERSION},
                 {"healthy", metrics::ailments_of(daemon).empty()},
                 {"uptime_seconds", std::chrono::floor<std::chrono::seconds>(daemon.uptime()).count()},
                 {"listen", Json::array()},
                 {"metrics", daemon.settings().metrics ? Json(daemon.settings().metrics->text()) : Json()},
                 {"cache", cache_report(daemon)},
                 {"volumes", Json::array()},
                 {"jobs", jobs_report(daemon)},
                 {"targets", Json::array()},
                 {"initiators", Json::array()},
                 {"certificate", certificate_report(daemon)},
                 {"peers", peers_report(daemon)},
                 {"links", links_report(daemon)},
                 {"etcd", etcd_report(daemon)}};
  for (const io::Address& portal : daemon.server().directory().portals)
    report["listen"].push_back(portal.text());
  for (const VolumeStack& volume : daemon.volumes())
    report["volumes"].push_back(volume_status(volume, daemon.census().local_bytes(volume.cache_volume())));
  for (const config::TargetSettings& target : daemon.settings().targets) {
    Json luns = Json::array();
    for (const auto& [number, lun] : target.luns)
      luns.push_back({{"lun", number}, {"volume", lun.volume}, {"read_only", lun.read_only}});
    report["targets"].push_back({{"iqn", target.iqn}, {"luns", luns}, {"chap", chap_kind(target.chap)}});
  }
  for (const iscsi::Server::SessionSummary& session : daemon.server().sessions()) {
    report["initiators"].push_back({{"name", printable(session.initiator)},
                                    {"address", session.address},
                                    {"target", session.target},
                                    {"chap_user", text_or_null(session.chap_user)},
                                    {"commands_in_flight", session.commands_in_flight}});
  }
  return report;
}

Json hot_report(const VolumeStack& volume, size_t at_most) {
  const DiskInfo* disk = volume.stages().disk();
  Json ranges = Json::array();
  for (const blockcache::HotRanges::Range& hot : volume.stages().hot_ranges().hottest(at_most)) {
    const Extent range = disk != nullptr ? hot.extent.intersect({0, disk->bytes}) : hot.extent;
    if (!range.empty())
      ranges.push_back({{"offset", range.offset}, {"bytes", range.length}, {"reads", hot.reads}});
  }
  return {{"volume", volume.settings().name}, {"ranges", ranges}};
}

}  // namespace splaygate::admin
