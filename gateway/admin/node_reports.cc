#include "gateway/admin/reports.h"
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
          {"damaged_blocks", usage.damaged_blocks},
          {"problem", text_or_null(daemon.storage().tier_problem())}};
}

Json journal_report(const Daemon& daemon) {
  const journal::Journal* journal = daemon.storage().journal();
  if (journal == nullptr) return {};
  return {{"path", daemon.settings().journal->path},
          {"size_bytes", journal->capacity_bytes()},
          {"used_bytes", journal->used_bytes()},
          {"problem", text_or_null(journal->problem())}};
}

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

const char* state_of(const ServedVolume& volume) {
  if (!volume.problem().empty()) return volume.stages().disk() != nullptr ? "degraded" : "offline";
  return volume.chained() == nullptr || volume.chained()->source().current() ? "online" : "idle";
}

// In the order of origin::Fence.
constexpr std::array<const char*, 4> kFenceNames{"unknown", "none", "login", "local"};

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

Json volume_status(const ServedVolume& volume) {
  const DiskInfo* disk =
      volume.chained() != nullptr ? volume.chained()->source().disk() : volume.stages().disk();
  const journal::WriteBack::Figures dirt =
      volume.write_back() != nullptr ? volume.write_back()->figures() : journal::WriteBack::Figures();
  Json status = {
      {"name", volume.settings().name},
      {"healthy", volume.problem().empty()},
      {"state", state_of(volume)},
      {"problem", text_or_null(volume.problem())},
      {"origin", volume.origin() != nullptr ? Json(volume.origin()->location()) : Json()},
      {"fence", volume.origin() != nullptr ? Json(kFenceNames[static_cast<size_t>(volume.origin()->fence())])
                                           : Json()},
      {"reservations", reservations_report(volume.unit())},
      {"mode", volume::kWriteModeNames[static_cast<size_t>(volume.mode())]},
      {"destage", volume::kDestageNames[static_cast<size_t>(volume.settings().destage)]},
      {"dirty_bytes", dirt.dirty_bytes},
      {"destaged_bytes", dirt.destaged_bytes},
      {"dirty_age_seconds", to_tenths(seconds_of(dirt.oldest_age))},
      {"size_bytes", nullptr},
      {"sector_bytes", nullptr},
      {"read_only", volume.settings().read_only},
      {"serial", nullptr},
      {"chain", volume.chained() != nullptr ? roles_report(*volume.chained()) : Json()}};
  if (disk != nullptr) {
    status["size_bytes"] = disk->bytes;
    status["sector_bytes"] = disk->sector_bytes;
    status["read_only"] = volume.settings().read_only || disk->read_only;
    status["serial"] = hex(scsi::lun_identity(volume.settings().name, *disk));
  }
  return status;
}

Json tally_report(const volume::Meter::Tally& tally) {
  const double mean =
      tally.requests == 0 ? 0 : seconds_of(tally.waited) * 1e6 / static_cast<double>(tally.requests);
  return {{"requests", tally.requests}, {"bytes", tally.bytes}, {"mean_wait_us", to_tenths(mean)}};
}

Json traffic_report(const volume::Meter::Counts& counts) {
  return {{"reads", tally_report(counts.reads)},
          {"writes", tally_report(counts.writes)},
          {"discards", tally_report(counts.discards)},
          {"flushes", tally_report(counts.flushes)},
          {"errors", counts.errors}};
}

Json prefetch_report(const blockcache::Cache& cache, const blockcache::Caching* caching) {
  const blockcache::PrefetchLedger* ledger =
      caching != nullptr ? &cache.prefetch_ledger(caching->cache_volume()) : nullptr;
  const blockcache::PrefetchLedger::Counts counts =
      ledger != nullptr ? ledger->counts() : blockcache::PrefetchLedger::Counts();
  return {{"bytes", counts.prefetched_bytes},
          {"read_bytes", counts.read_bytes},
          {"wasted_bytes", counts.evicted_unread_bytes + counts.changed_unread_bytes},
          {"accuracy_percent", percent(counts.read_bytes, counts.prefetched_bytes)},
          {"throttled", ledger != nullptr && ledger->throttled()}};
}

// The parts of a volume that there are figures of. One that this node only caches for others has few.
struct Measured {
  std::string name;
  volume::Meter::Counts served;
  volume::Meter::Counts origin;
  const blockcache::Caching* caching;
  const chain::Volume* chained;
};

Json volume_stats(const Daemon& daemon, const Measured& volume) {
  const blockcache::Caching::Counts memory =
      volume.caching != nullptr ? volume.caching->counts()
                                : blockcache::Caching::Counts{.misses = volume.served.reads.requests};
  const blockcache::Shelf* shelf =
      volume.caching != nullptr ? daemon.cache().shelf_of(volume.caching->cache_volume()) : nullptr;
  const blockcache::Shelf::Counts disk = shelf != nullptr ? shelf->counts() : blockcache::Shelf::Counts();
  uint64_t delivered = volume.served.reads.bytes;
  uint64_t from_origin = volume.origin.reads.bytes;
  if (volume.chained != nullptr) {
    delivered += volume.chained->peer_counts().bytes;
    const auto origin = volume.chained->served_by().find("");
    if (origin != volume.chained->served_by().end()) from_origin = origin->second.bytes;
  }
  return {{"name", printable(volume.name)},
          {"hit_percent", percent(memory.hits, memory.hits + memory.misses)},
          {"saved_bytes", delivered - std::min(delivered, from_origin)},
          {"served", traffic_report(volume.served)},
          {"memory",
           {{"hits", memory.hits},
            {"misses", memory.misses},
            {"hit_bytes", memory.hit_bytes},
            {"shared_fetches", memory.shared_fetches}}},
          {"disk", {{"hits", disk.hits}, {"hit_bytes", disk.hit_bytes}, {"used_bytes", disk.held_bytes}}},
          {"prefetch", prefetch_report(daemon.cache(), volume.caching)},
          {"origin", traffic_report(volume.origin)},
          {"chain", volume.chained != nullptr ? sharing_report(*volume.chained) : Json()}};
}

}  // namespace

Json status_report(const Daemon& daemon) {
  Json report = {{"node", daemon.settings().node},
                 {"version", SPLAYGATE_VERSION},
                 {"healthy", true},
                 {"uptime_seconds", std::chrono::floor<std::chrono::seconds>(daemon.uptime()).count()},
                 {"listen", Json::array()},
                 {"cache", cache_report(daemon)},
                 {"volumes", Json::array()},
                 {"targets", Json::array()},
                 {"initiators", Json::array()},
                 {"peers", daemon.node() != nullptr ? peers_report(*daemon.node()) : Json::array()}};
  for (const io::Address& portal : daemon.server().directory().portals)
    report["listen"].push_back(portal.text());
  for (const ServedVolume& volume : daemon.volumes()) report["volumes"].push_back(volume_status(volume));
  for (const char* part : {"volumes", "peers"}) {
    for (const Json& item : report[part]) {
      if (item["healthy"] == false) report["healthy"] = false;
    }
  }
  for (const config::TargetSettings& target : daemon.settings().targets) {
    Json luns = Json::array();
    for (const auto& [number, lun] : target.luns)
      luns.push_back({{"lun", number}, {"volume", lun.volume}, {"read_only", lun.read_only}});
    report["targets"].push_back({{"iqn", target.iqn},
                                 {"luns", luns},
                                 {"chap", !target.chap                       ? "none"
                                          : target.chap->mutual_user.empty() ? "one-way"
                                                                             : "mutual"}});
  }
  for (const iscsi::Server::SessionSummary& session : daemon.server().sessions()) {
    report["initiators"].push_back({{"name", printable(session.initiator)},
                                    {"address", session.address},
                                    {"target", session.target},
                                    {"commands_in_flight", session.commands_in_flight}});
  }
  return report;
}

Json stats_report(const Daemon& daemon, const std::string& only) {
  std::vector<Measured> all;
  for (const ServedVolume& volume : daemon.volumes()) {
    const volume::Meter* origin = volume.origin_meter();
    all.push_back({volume.settings().name, volume.stages().served(),
                   origin != nullptr ? origin->counts() : volume::Meter::Counts(), volume.caching(),
                   volume.chained()});
  }
  if (daemon.node() != nullptr) {
    for (const auto& [name, volume] : daemon.node()->volumes()) {
      if (volume->options().home.empty()) all.push_back({name, {}, {}, volume.get(), volume.get()});
    }
  }
  Json volumes = Json::array();
  for (const Measured& volume : all) {
    if (only.empty() || only == volume.name) volumes.push_back(volume_stats(daemon, volume));
  }
  return {{"cache", cache_report(daemon)}, {"volumes", volumes}};
}

Json hot_report(const ServedVolume& volume, size_t at_most) {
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
