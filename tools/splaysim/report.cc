#include "tools/splaysim/report.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "base/table.h"
#include "base/text.h"

namespace splaygate::sim {
namespace {

std::string_view policy_name(const NodeSettings& settings) {
  return blockcache::kPolicyNames.at(static_cast<size_t>(settings.policy));
}

std::string_view prefetch_name(const NodeSettings& settings) {
  return blockcache::kPrefetchModeNames.at(static_cast<size_t>(settings.prefetch));
}

bool is_timed(const NodeSettings& settings) {
  return settings.round_trip > Duration::zero() || settings.link_bytes_per_second > 0;
}

std::string describe_settings(const NodeSettings& settings) {
  std::string text = fmt::format("policy {}, prefetch {}", policy_name(settings), prefetch_name(settings));
  if (settings.prefetch_budget != NodeSettings().prefetch_budget)
    text += fmt::format(", budget {}", settings.prefetch_budget);
  if (!is_timed(settings)) return text + ", fetches arrive at once";
  text += ", round trip " + format_duration(settings.round_trip);
  if (settings.link_bytes_per_second > 0)
    text += ", link " + format_size(settings.link_bytes_per_second) + "/s";
  return text;
}

}  // namespace

std::string curve_table(const Curve& curve) {
  const Curve::Point& first = curve.points.front();
  const bool timed = is_timed(first.settings);
  Table::Row headings{"MEMORY", "READ MISSES", "FETCHED", "PER BYTE READ", "PREFETCHED", "OF THAT READ"};
  if (timed) headings.emplace_back("MEAN READ");
  Table table(headings);
  for (const Curve::Point& point : curve.points) {
    const Totals& totals = point.totals;
    const uint64_t prefetched = totals.prefetch.prefetched_bytes;
    Table::Row row{format_size(point.settings.memory_bytes),
                   fmt::format("{:.1f}%", totals.read_miss_percent()),
                   format_size(totals.origin_read_bytes),
                   fmt::format("{:.2f}", totals.fetched_per_byte_read()),
                   format_size(prefetched),
                   prefetched == 0 ? "-" : fmt::format("{:.0f}%", totals.prefetch_read_percent())};
    if (timed) row.push_back(format_duration(totals.mean_read_time()));
    table.add(std::move(row));
  }
  return fmt::format("{}: {} reads ({}) and {} writes ({}) on {} volume{}\n{}\n\n{}", printable(curve.trace),
                     first.totals.read_requests, format_size(first.totals.read_bytes),
                     first.totals.write_requests, format_size(first.totals.write_bytes), curve.volumes.size(),
                     curve.volumes.size() == 1 ? "" : "s", describe_settings(first.settings), table.text());
}

std::string curve_json(const Curve& curve) {
  using Json = nlohmann::ordered_json;
  Json objects = Json::array();
  for (const Curve::Point& point : curve.points) {
    const Totals& totals = point.totals;
    Json object;
    object["trace"] = curve.trace;
    object["volumes"] = curve.volumes;
    object["memory_bytes"] = point.settings.memory_bytes;
    object["policy"] = policy_name(point.settings);
    object["prefetch"] = prefetch_name(point.settings);
    object["prefetch_budget"] = point.settings.prefetch_budget;
    object["rtt_seconds"] = seconds_of(point.settings.round_trip);
    object["read_requests"] = totals.read_requests;
    object["read_misses"] = totals.read_misses;
    object["read_miss_percent"] = totals.read_miss_percent();
    object["late_reads"] = totals.late_reads;
    object["mean_read_seconds"] = seconds_of(totals.mean_read_time());
    object["read_bytes"] = totals.read_bytes;
    object["origin_read_bytes"] = totals.origin_read_bytes;
    object["prefetched_bytes"] = totals.prefetch.prefetched_bytes;
    object["prefetched_read_bytes"] = totals.prefetch.read_bytes;
    object["prefetched_evicted_unread_bytes"] = totals.prefetch.evicted_unread_bytes;
    object["write_requests"] = totals.write_requests;
    object["write_bytes"] = totals.write_bytes;
    objects.push_back(std::move(object));
  }
  return (objects.size() == 1 ? objects[0] : objects).dump(2, ' ', true, Json::error_handler_t::replace) +
         '\n';
}

Chart curve_chart(const Curve& curve) {
  Chart::Series misses{"reads that miss", {}};
  Chart::Series fetched{"bytes fetched, of bytes read", {}};
  std::vector<Chart::Tick> ticks;
  for (const Curve::Point& point : curve.points) {
    const auto size = static_cast<double>(point.settings.memory_bytes);
    ticks.push_back({size, format_size(point.settings.memory_bytes)});
    misses.points.push_back({size, point.totals.read_miss_percent()});
    fetched.points.push_back({size, 100 * point.totals.fetched_per_byte_read()});
  }
  return {.title = "Miss ratio of " + curve.trace.substr(curve.trace.rfind('/') + 1),
          .subtitle = describe_settings(curve.points.front().settings),
          .x_label = "cache memory",
          .y_label = "percent",
          .logarithmic_x = true,
          .x_ticks = ticks,
          .series = {misses, fetched}};
}

}  // namespace splaygate::sim
