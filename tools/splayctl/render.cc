#include "tools/splayctl/render.h"

#include <fmt/core.h>

#include "base/table.h"
#include "base/text.h"

namespace splaygate::ctl {
namespace {

std::string cell(const Json& value) {
  if (value.is_null()) return "-";
  return value.is_string() ? value.get<std::string>() : value.dump();
}

std::string size_cell(const Json& bytes) {
  return bytes.is_null() ? "-" : format_size(bytes.get<uint64_t>());
}

std::string wait_cell(const Json& tally) {
  if (tally.at("requests") == 0) return "-";
  return format_duration(Duration(static_cast<int64_t>(tally.at("mean_wait_us").get<double>() * 1000)));
}

std::string paragraph(const Table& table) { return table.empty() ? "" : '\n' + table.text(); }

std::string cache_line(const Json& cache) {
  return fmt::format("cache: {} of {} in use, {} blocks, {} evicted, policy {}\n",
                     size_cell(cache.at("used_bytes")), size_cell(cache.at("memory_bytes")),
                     cell(cache.at("blocks")), cell(cache.at("evictions")), cell(cache.at("policy")));
}

std::string volume_stats(const Json& volume) {
  const Json& served = volume.at("served");
  const Json& origin = volume.at("origin");
  const Json& memory = volume.at("memory");
  Table table({"", "REQUESTS", "DATA", "MEAN WAIT", "TO ORIGIN", "DATA", "MEAN WAIT"});
  for (const char* kind : {"reads", "writes", "discards", "flushes"}) {
    Table::Row row{kind};
    for (const Json* tally : {&served.at(kind), &origin.at(kind)}) {
      row.insert(row.end(), {cell(tally->at("requests")), size_cell(tally->at("bytes")), wait_cell(*tally)});
    }
    table.add(std::move(row));
  }
  table.add({"errors", cell(served.at("errors")), "", "", cell(origin.at("errors"))});
  return fmt::format("\nvolume {}: {}% of reads hit, {} of origin traffic saved\n", cell(volume.at("name")),
                     cell(volume.at("hit_percent")), size_cell(volume.at("saved_bytes"))) +
         fmt::format("memory: {} hits, {} misses, {} served, {} fetches shared\n", cell(memory.at("hits")),
                     cell(memory.at("misses")), size_cell(memory.at("hit_bytes")),
                     cell(memory.at("shared_fetches"))) +
         table.text();
}

}  // namespace

std::string render_status(const Json& status) {
  std::string text =
      fmt::format("node {}: {}, up {}, splaygate {}\n", cell(status.at("node")),
                  status.at("healthy") == true ? "healthy" : "UNHEALTHY",
                  format_duration(std::chrono::seconds(status.at("uptime_seconds").get<int64_t>())),
                  cell(status.at("version")));
  for (const Json& portal : status.at("listen")) text += fmt::format("listening on {}\n", cell(portal));
  text += cache_line(status.at("cache"));

  Table volumes({"VOLUME", "STATE", "SIZE", "SECTOR", "MODE", "SERIAL", "ORIGIN"});
  std::string problems;
  for (const Json& volume : status.at("volumes")) {
    volumes.add({cell(volume.at("name")), cell(volume.at("state")), size_cell(volume.at("size_bytes")),
                 cell(volume.at("sector_bytes")),
                 cell(volume.at("mode")) + (volume.at("read_only") == true ? ", read-only" : ""),
                 cell(volume.at("serial")), cell(volume.at("origin"))});
    if (volume.at("healthy") == false)
      problems += fmt::format("volume {}: {}\n", cell(volume.at("name")), cell(volume.at("problem")));
  }
  Table luns({"TARGET", "LUN", "VOLUME"});
  for (const Json& target : status.at("targets")) {
    for (const Json& lun : target.at("luns"))
      luns.add({cell(target.at("iqn")), cell(lun.at("lun")), cell(lun.at("volume"))});
  }
  Table initiators({"INITIATOR", "ADDRESS", "TARGET", "IN FLIGHT"});
  for (const Json& initiator : status.at("initiators")) {
    initiators.add({cell(initiator.at("name")), cell(initiator.at("address")), cell(initiator.at("target")),
                    cell(initiator.at("commands_in_flight"))});
  }
  return text + paragraph(volumes) + paragraph(luns) + paragraph(initiators) +
         (problems.empty() ? "" : '\n' + problems);
}

std::string render_stats(const Json& stats) {
  std::string text = cache_line(stats.at("cache"));
  for (const Json& volume : stats.at("volumes")) text += volume_stats(volume);
  return text;
}

}  // namespace splaygate::ctl
