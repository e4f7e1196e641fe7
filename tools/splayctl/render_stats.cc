#include <fmt/core.h>

#include "tools/splayctl/cells.h"
#include "tools/splayctl/render.h"

namespace splaygate::ctl {
namespace {

std::string traffic_table(const char* heading, const Json& traffic) {
  Table table({heading, "REQUESTS", "DATA", "MEAN WAIT", "MEDIAN", "99%", "99.9%"});
  for (const char* kind : {"reads", "writes", "discards", "flushes"}) {
    const Json& tally = traffic.at(kind);
    if (tally.at("requests") == 0) continue;
    Table::Row row{kind, cell(tally.at("requests")), size_cell(tally.at("bytes"))};
    for (const char* wait : {"mean_wait_us", "p50_wait_us", "p99_wait_us", "p999_wait_us"})
      row.push_back(time_cell(newer(tally, wait)));
    table.add(std::move(row));
  }
  if (traffic.at("errors") != 0) table.add({"errors", cell(traffic.at("errors"))});
  return paragraph(table);
}

std::string sources_table(const Json& sources) {
  Table table({"READ FROM", "REQUESTS", "DATA"});
  for (const Json& source : sources)
    table.add({source_cell(source), cell(source.at("requests")), size_cell(source.at("bytes"))});
  return paragraph(table);
}

std::string prefetch_line(const Json& prefetch) {
  if (prefetch.at("bytes") == 0) return {};
  const Json left = newer(prefetch, "budget_left_bytes");
  return fmt::format("prefetch: {} fetched, {} of it read, {} wasted{}{}\n", size_cell(prefetch.at("bytes")),
                     percent_cell(prefetch.at("accuracy_percent")), size_cell(prefetch.at("wasted_bytes")),
                     left.is_null() ? "" : fmt::format(", {} of the budget left", size_cell(left)),
                     prefetch.at("throttled") == true ? ", throttled" : "");
}

std::string predictors_table(const Json& predictors) {
  Table table({"PREDICTOR", "FETCHED", "READ", "WASTED", "ACCURACY", "MAY FETCH"});
  for (const auto& [name, predictor] : predictors.items()) {
    if (predictor.at("bytes") == 0) continue;
    table.add({name, size_cell(predictor.at("bytes")), size_cell(predictor.at("read_bytes")),
               size_cell(predictor.at("wasted_bytes")), percent_cell(predictor.at("accuracy_percent")),
               size_cell(predictor.at("allowance_bytes"))});
  }
  return paragraph(table);
}

std::string consistency_lines(const Json& consistency) {
  if (consistency.is_null()) return {};
  std::string text;
  if (!consistency.at("ttl_seconds").is_null())
    text = fmt::format("consistency: {}, within {} s\n", cell(consistency.at("mode")),
                       consistency.at("ttl_seconds").get<double>());
  if (const Json& regions = consistency.at("regions"); !regions.is_null()) {
    text += fmt::format("regions: {} tracked, {} checks, {} found changed, {} expired, {} unused\n",
                        cell(regions.at("tracked")), cell(regions.at("checks")), cell(regions.at("changed")),
                        cell(regions.at("expired")), cell(regions.at("unused")));
  }
  if (consistency.at("refreshed_bytes") == 0 && consistency.at("dropped_bytes") == 0) return text;
  return text + fmt::format("stale copies: {} refreshed, {} dropped\n",
                            size_cell(consistency.at("refreshed_bytes")),
                            size_cell(consistency.at("dropped_bytes")));
}

std::string tracking_line(const Json& tracking) {
  if (tracking.is_null() || tracking.at("sessions") == 0) return {};
  return fmt::format("tracking: {} sessions of children in {} of {}, at a grain of up to {}\n",
                     cell(tracking.at("sessions")), size_cell(tracking.at("bytes")),
                     size_cell(tracking.at("limit_bytes")), size_cell(tracking.at("grain_bytes")));
}

std::string sharing_lines(const Json& chain) {
  if (chain.is_null()) return {};
  const Json& others = chain.at("for_nodes");
  const Json& migration = chain.at("migration");
  return fmt::format("for other nodes: {} reads, {} hits, {}\n", cell(others.at("reads")),
                     cell(others.at("hits")), size_cell(others.at("bytes"))) +
         fmt::format("migration: {} sent, {} received, {} skipped\n", size_cell(migration.at("sent_bytes")),
                     size_cell(migration.at("received_bytes")), size_cell(migration.at("skipped_bytes")));
}

std::string volume_stats(const Json& volume) {
  const Json& memory = volume.at("memory");
  const Json on_disk = newer(newer(volume, "disk"), "used_bytes");
  return fmt::format("\nvolume {}: {}% of reads hit, {} of origin traffic saved\n", cell(volume.at("name")),
                     cell(volume.at("hit_percent")), size_cell(volume.at("saved_bytes"))) +
         fmt::format("memory: {} hits, {} misses, {} fetches shared\n", cell(memory.at("hits")),
                     cell(memory.at("misses")), cell(memory.at("shared_fetches"))) +
         (on_disk.is_null() || on_disk == 0 ? "" : fmt::format("disk tier: {} held\n", size_cell(on_disk))) +
         prefetch_line(volume.at("prefetch")) + consistency_lines(newer(volume, "consistency")) +
         sharing_lines(volume.at("chain")) + sources_table(newer(volume, "sources")) +
         predictors_table(newer(volume.at("prefetch"), "predictors")) +
         traffic_table("FOR INITIATORS", volume.at("served")) +
         traffic_table("AT THE ORIGIN ", volume.at("origin"));
}

}  // namespace

std::string render_stats(const Json& stats) {
  std::string text = cache_lines(stats.at("cache")) + tracking_line(newer(stats, "tracking"));
  for (const Json& volume : stats.at("volumes")) text += volume_stats(volume);
  return text;
}

std::string render_hot(const Json& hot) {
  Table table({"OFFSET", "LENGTH", "READS"});
  for (const Json& range : hot.at("ranges"))
    table.add({fmt::format("{} MiB", range.at("offset").get<uint64_t>() >> 20), size_cell(range.at("bytes")),
               cell(range.at("reads"))});
  return table.empty() ? "nothing has been read\n" : table.text();
}

}  // namespace splaygate::ctl
