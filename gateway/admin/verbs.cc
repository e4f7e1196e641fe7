#include "gateway/admin/verbs.h"

#include <nlohmann/json.hpp>

#include "base/text.h"
#include "gateway/daemon.h"
#include "gateway/scsi/inquiry.h"

namespace splaygate::admin {
namespace {

using Json = nlohmann::ordered_json;

double rounded(double value) { return std::round(value * 10) / 10; }

Json cache_report(const Daemon& daemon) {
  const blockcache::Cache::Usage usage = daemon.cache().usage();
  return {{"policy", blockcache::kPolicyNames[static_cast<size_t>(daemon.settings().policy)]},
          {"memory_bytes", usage.arena_bytes},
          {"used_bytes", usage.used_bytes},
          {"blocks", usage.blocks},
          {"evictions", usage.evictions}};
}

Json volume_status(const ServedVolume& volume) {
  const DiskInfo* disk = volume.origin().disk();
  const std::string problem = volume.origin().problem();
  Json status = {{"name", volume.settings().name},
                 {"healthy", problem.empty()},
                 {"state", disk == nullptr   ? "offline"
                           : problem.empty() ? "online"
                                             : "degraded"},
                 {"problem", problem.empty() ? Json() : Json(printable(problem))},
                 {"origin", volume.origin().location()},
                 {"mode", volume::kWriteModeNames[static_cast<size_t>(volume.settings().mode)]},
                 {"size_bytes", nullptr},
                 {"sector_bytes", nullptr},
                 {"read_only", volume.settings().read_only},
                 {"serial", nullptr}};
  if (disk != nullptr) {
    status["size_bytes"] = disk->bytes;
    status["sector_bytes"] = disk->sector_bytes;
    status["read_only"] = volume.settings().read_only || disk->read_only;
    status["serial"] = hex(scsi::lun_identity(volume.settings().name, *disk));
  }
  return status;
}

Json status_report(const Daemon& daemon) {
  Json report = {{"node", daemon.settings().node},
                 {"version", SPLAYGATE_VERSION},
                 {"healthy", true},
                 {"uptime_seconds", std::chrono::floor<std::chrono::seconds>(daemon.uptime()).count()},
                 {"listen", Json::array()},
                 {"cache", cache_report(daemon)},
                 {"volumes", Json::array()},
                 {"targets", Json::array()},
                 {"initiators", Json::array()}};
  for (const io::Address& portal : daemon.server().directory().portals)
    report["listen"].push_back(portal.text());
  for (const ServedVolume& volume : daemon.volumes()) {
    report["volumes"].push_back(volume_status(volume));
    if (report["volumes"].back()["healthy"] == false) report["healthy"] = false;
  }
  for (const config::TargetSettings& target : daemon.settings().targets) {
    Json luns = Json::array();
    for (const auto& [lun, name] : target.luns) luns.push_back({{"lun", lun}, {"volume", name}});
    report["targets"].push_back({{"iqn", target.iqn}, {"luns", luns}});
  }
  for (const iscsi::Server::SessionSummary& session : daemon.server().sessions()) {
    report["initiators"].push_back({{"name", printable(session.initiator)},
                                    {"address", session.address},
                                    {"target", session.target},
                                    {"commands_in_flight", session.commands_in_flight}});
  }
  return report;
}

Json tally_report(const volume::Meter::Tally& tally) {
  const double mean =
      tally.requests == 0 ? 0 : seconds_of(tally.waited) * 1e6 / static_cast<double>(tally.requests);
  return {{"requests", tally.requests}, {"bytes", tally.bytes}, {"mean_wait_us", rounded(mean)}};
}

Json traffic_report(const volume::Meter::Counts& counts) {
  return {{"reads", tally_report(counts.reads)},
          {"writes", tally_report(counts.writes)},
          {"discards", tally_report(counts.discards)},
          {"flushes", tally_report(counts.flushes)},
          {"errors", counts.errors}};
}

Json volume_stats(const ServedVolume& volume) {
  const volume::Volume& stages = volume.stages();
  const volume::MemoryCache::Counts memory = stages.memory();
  const uint64_t reads = memory.hits + memory.misses;
  const uint64_t served = stages.served().reads.bytes;
  return {{"name", volume.settings().name},
          {"hit_percent",
           reads == 0 ? 0 : rounded(100 * static_cast<double>(memory.hits) / static_cast<double>(reads))},
          {"saved_bytes", served - std::min(served, stages.sent_to_origin().reads.bytes)},
          {"served", traffic_report(stages.served())},
          {"memory",
           {{"hits", memory.hits},
            {"misses", memory.misses},
            {"hit_bytes", memory.hit_bytes},
            {"shared_fetches", memory.shared_fetches}}},
          {"origin", traffic_report(stages.sent_to_origin())}};
}

Result<Json> stats_report(const Daemon& daemon, const std::string& only) {
  Json volumes = Json::array();
  for (const ServedVolume& volume : daemon.volumes()) {
    if (only.empty() || only == volume.settings().name) volumes.push_back(volume_stats(volume));
  }
  if (!only.empty() && volumes.empty()) {
    return Failure{fmt::format("there is no volume '{}'; 'splayctl status' lists them", printable(only))};
  }
  return Json{{"cache", cache_report(daemon)}, {"volumes", volumes}};
}

std::string text_field(const Json& request, const char* name) {
  const auto found = request.find(name);
  return found != request.end() && found->is_string() ? found->get<std::string>() : std::string();
}

Result<Json> run_verb(const Daemon& daemon, const Json& request) {
  const std::string verb = text_field(request, "verb");
  if (verb == "status") return status_report(daemon);
  if (verb == "stats") return stats_report(daemon, text_field(request, "volume"));
  return Failure{fmt::format("splaygate {} does not know the verb '{}'", SPLAYGATE_VERSION, printable(verb))};
}

}  // namespace

Task<std::string> answer_request(Daemon& daemon, std::string request) {
  const Result<Json> result = run_verb(daemon, Json::parse(request, nullptr, false));
  Json answer;
  if (result) {
    answer["result"] = *result;
  } else {
    answer["error"] = result.reason();
  }
  co_return answer.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace splaygate::admin
