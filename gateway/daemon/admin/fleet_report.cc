#include "gateway/daemon/admin/reports.h"

namespace splaygate::admin {
namespace {

using chain::NodeSummary;

Json use_report(const NodeSummary::Use& use) {
  const bool has_rate = use.rate > 0;
  return {
      {"bytes_per_second", use.bytes_per_second},
      {"rate_bytes_per_second", has_rate ? Json(use.rate) : Json()},
      {"use_percent", has_rate ? Json(percent(std::min(use.bytes_per_second, use.rate), use.rate)) : Json()}};
}

void add_summary(Json& node, const NodeSummary& summary) {
  node["version"] = printable(summary.version);
  node["report_age_seconds"] = to_tenths(seconds_of(summary.age));
  if (node["problem"].is_null()) node["problem"] = text_or_null(summary.ailment);
  if (summary.certificate_expiry != 0) {
    const auto seconds =
        static_cast<int64_t>(std::min<uint64_t>(summary.certificate_expiry, uint64_t{1} << 37));
    node["certificate_expires"] =
        peer::format_calendar_time(peer::CalendarTime(std::chrono::seconds(seconds)));
  }
  for (const NodeSummary::Volume& volume : summary.volumes) {
    const bool has_size = volume.size_bytes > 0;
    node["volumes"].push_back(
        {{"name", printable(volume.name)},
         {"role", printable(volume.role)},
         {"state", printable(volume.state)},
         {"size_bytes", has_size ? Json(volume.size_bytes) : Json()},
         {"local_bytes", volume.local_bytes},
         {"local_percent", has_size ? Json(local_percent(volume.local_bytes, volume.size_bytes)) : Json()},
         {"dirty_bytes", volume.dirty_bytes},
         {"dirty_age_seconds", to_tenths(seconds_of(volume.dirty_age))}});
  }
  for (const NodeSummary::Link& link : summary.links) {
    node["links"].push_back({{"peer", text_or_null(link.peer)},
                             {"volume", text_or_null(link.volume)},
                             {"secured_by", text_or_null(link.secured_by)},
                             {"key", text_or_null(link.key)},
                             {"sent", use_report(link.sent)},
                             {"received", use_report(link.received)}});
  }
}

}  // namespace

Json fleet_report(const Daemon& daemon) {
  Json report = {{"node", daemon.settings().node}, {"healthy", true}, {"nodes", Json::array()}};
  for (const FleetReporter::Member& member : daemon.fleet().members()) {
    Json node = {{"name", member.name},
                 {"reachable", member.is_reachable},
                 {"healthy", member.is_healthy()},
                 {"problem", member.is_reachable ? Json() : Json("it cannot be reached")},
                 {"version", nullptr},
                 {"report_age_seconds", nullptr},
                 {"certificate_expires", nullptr},
                 {"volumes", Json::array()},
                 {"links", Json::array()}};
    if (member.summary) add_summary(node, *member.summary);
    if (!member.is_healthy()) report["healthy"] = false;
    report["nodes"].push_back(std::move(node));
  }
  return report;
}

}  // namespace splaygate::admin
