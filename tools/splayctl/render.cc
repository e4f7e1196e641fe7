#include "tools/splayctl/render.h"

#include <fmt/core.h>

#include "base/table.h"
#include "tools/splayctl/cells.h"

namespace splaygate::ctl {
namespace {

std::string wait_cell(const Json& tally) {
  return tally.at("requests") == 0 ? "-" : time_cell(tally.at("mean_wait_us"));
}

std::string paragraph(const Table& table) { return table.empty() ? "" : '\n' + table.text(); }

std::string medium_line(const char* name, const Json& medium) {
  if (medium.is_null()) return {};
  if (!medium.at("problem").is_null()) return fmt::format("{}: OFF: {}\n", name, cell(medium.at("problem")));
  return fmt::format("{}: {} of {} in use, at {}\n", name, size_cell(medium.at("used_bytes")),
                     size_cell(medium.at("size_bytes")), cell(medium.at("path")));
}

std::string disk_line(const Json& disk) {
  if (disk.at("hits") == 0 && disk.at("used_bytes") == 0) return {};
  return fmt::format("disk tier: {} hits, {} served, {} held\n", cell(disk.at("hits")),
                     size_cell(disk.at("hit_bytes")), size_cell(disk.at("used_bytes")));
}

std::string dirty_cell(const Json& volume) {
  if (volume.at("dirty_bytes") == 0) return "-";
  return fmt::format("{} for {} s", size_cell(volume.at("dirty_bytes")),
                     cell(volume.at("dirty_age_seconds")));
}

std::string cache_lines(const Json& cache) {
  return fmt::format("cache: {} of {} in use, {} blocks, {} evicted, policy {}\n",
                     size_cell(cache.at("used_bytes")), size_cell(cache.at("memory_bytes")),
                     cell(cache.at("blocks")), cell(cache.at("evictions")), cell(cache.at("policy"))) +
         medium_line("disk tier", cache.at("disk")) + medium_line("journal", cache.at("journal"));
}

std::string prefetch_line(const Json& prefetch) {
  if (prefetch.at("bytes") == 0) return {};
  return fmt::format("prefetch: {} fetched, {} of it read, {} wasted{}\n", size_cell(prefetch.at("bytes")),
                     percent_cell(prefetch.at("accuracy_percent")), size_cell(prefetch.at("wasted_bytes")),
                     prefetch.at("throttled") == true ? ", throttled" : "");
}

std::string sharing_lines(const Json& chain) {
  if (chain.is_null()) return {};
  Table sources({"MISSES SERVED BY", "FETCHES", "DATA"});
  const auto add = [&](const std::string& name, const Json& tally) {
    sources.add({name, cell(tally.at("requests")), size_cell(tally.at("bytes"))});
  };
  for (const auto& node : chain.at("from_nodes").items()) add("node " + node.key(), node.value());
  add("the origin", chain.at("from_origin"));
  const Json& others = chain.at("for_nodes");
  const Json& migration = chain.at("migration");
  return sources.text() +
         fmt::format("for other nodes: {} reads, {} hits, {}\n", cell(others.at("reads")),
                     cell(others.at("hits")), size_cell(others.at("bytes"))) +
         fmt::format("migration: {} sent, {} received, {} skipped\n", size_cell(migration.at("sent_bytes")),
                     size_cell(migration.at("received_bytes")), size_cell(migration.at("skipped_bytes")));
}

std::string chain_tables(const Json& status) {
  Table roles({"VOLUME", "HOME", "OWNER", "PARENT", "CHILDREN"});
  for (const Json& volume : status.at("volumes")) {
    const Json& chain = volume.at("chain");
    if (chain.is_null()) continue;
    roles.add({cell(volume.at("name")), cell(chain.at("home")), cell(chain.at("owner")),
               cell(chain.at("parent")), cell(chain.at("children"))});
  }
  Table peers({"PEER", "ROUND TRIP", "STATE"});
  for (const Json& peer : status.at("peers")) {
    peers.add({cell(peer.at("name")), time_cell(peer.at("round_trip_us")),
               peer.at("healthy") == true ? "up" : "DOWN: " + cell(peer.at("problem"))});
  }
  return paragraph(roles) + paragraph(peers);
}

std::string reservations_table(const Json& status) {
  Table table({"VOLUME", "REGISTERED INITIATOR", "KEY", "HOLDS"});
  for (const Json& volume : status.at("volumes")) {
    const Json& state = volume.at("reservations");
    if (state.is_null()) continue;
    if (!state.at("reserved_by").is_null())
      table.add({cell(volume.at("name")), cell(state.at("reserved_by")), "-", "RESERVE"});
    for (const Json& entry : state.at("registrations")) {
      table.add({cell(volume.at("name")), cell(entry.at("initiator")), cell(entry.at("key")),
                 entry.at("holder") == true ? "type " + cell(state.at("type")) : "-"});
    }
  }
  return paragraph(table);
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
         disk_line(volume.at("disk")) + prefetch_line(volume.at("prefetch")) + table.text() +
         sharing_lines(volume.at("chain"));
}

}  // namespace

std::string render_status(const Json& status) {
  std::string text =
      fmt::format("node {}: {}, up {}, splaygate {}\n", cell(status.at("node")),
                  status.at("healthy") == true ? "healthy" : "UNHEALTHY",
                  format_duration(std::chrono::seconds(status.at("uptime_seconds").get<int64_t>())),
                  cell(status.at("version")));
  for (const Json& portal : status.at("listen")) text += fmt::format("listening on {}\n", cell(portal));
  text += cache_lines(status.at("cache"));

  Table volumes({"VOLUME", "STATE", "SIZE", "SECTOR", "MODE", "DIRTY", "SERIAL", "ORIGIN", "FENCE"});
  std::string problems;
  for (const Json& volume : status.at("volumes")) {
    volumes.add({cell(volume.at("name")), cell(volume.at("state")), size_cell(volume.at("size_bytes")),
                 cell(volume.at("sector_bytes")),
                 cell(volume.at("mode")) + (volume.at("read_only") == true ? ", read-only" : ""),
                 dirty_cell(volume), cell(volume.at("serial")), cell(volume.at("origin")),
                 cell(volume.at("fence"))});
    if (volume.at("fence") == "none") {
      problems += fmt::format(
          "volume {}: its origin lets an old session live on, so only a wait guards against late writes\n",
          cell(volume.at("name")));
    }
    if (volume.at("healthy") == false)
      problems += fmt::format("volume {}: {}\n", cell(volume.at("name")), cell(volume.at("problem")));
  }
  Table luns({"TARGET", "LUN", "VOLUME", "CHAP"});
  for (const Json& target : status.at("targets")) {
    for (const Json& lun : target.at("luns"))
      luns.add({cell(target.at("iqn")), cell(lun.at("lun")),
                cell(lun.at("volume")) + (lun.at("read_only") == true ? ", read-only" : ""),
                cell(target.at("chap"))});
  }
  Table initiators({"INITIATOR", "ADDRESS", "TARGET", "IN FLIGHT"});
  for (const Json& initiator : status.at("initiators")) {
    initiators.add({cell(initiator.at("name")), cell(initiator.at("address")), cell(initiator.at("target")),
                    cell(initiator.at("commands_in_flight"))});
  }
  return text + paragraph(volumes) + paragraph(luns) + paragraph(initiators) + reservations_table(status) +
         chain_tables(status) + (problems.empty() ? "" : '\n' + problems);
}

std::string render_stats(const Json& stats) {
  std::string text = cache_lines(stats.at("cache"));
  for (const Json& volume : stats.at("volumes")) text += volume_stats(volume);
  return text;
}

std::string render_accepted(const Json& result) {
  return fmt::format("volume {}: the other disk is accepted; initiators see it under a new identity\n",
                     cell(result.at("volume")));
}

std::string render_flushed(const Json& result) {
  return fmt::format("volume {}: destaged {}; all that was written before is durable at the origin\n",
                     cell(result.at("volume")), size_cell(result.at("destaged_bytes")));
}

std::string render_mode(const Json& result) {
  return fmt::format("volume {}: {} until splaygate restarts; to keep it, set 'mode' in the file\n",
                     cell(result.at("volume")), cell(result.at("mode")));
}

std::string render_refreshed(const Json& result) {
  return fmt::format("volume {}: every cached copy is forgotten\n", cell(result.at("volume")));
}

std::string render_salvaged(const Json& result) {
  return fmt::format("volume {}: {}. Check its file system before use\n", cell(result.at("volume")),
                     cell(result.at("summary")));
}

std::string render_hot(const Json& hot) {
  Table table({"OFFSET", "LENGTH", "READS"});
  for (const Json& range : hot.at("ranges"))
    table.add({fmt::format("{} MiB", range.at("offset").get<uint64_t>() >> 20), size_cell(range.at("bytes")),
               cell(range.at("reads"))});
  return table.empty() ? "nothing has been read\n" : table.text();
}

std::string render_warmed(const Json& result) {
  const std::string rest =
      result.at("left_out_bytes") == 0
          ? ""
          : fmt::format("; the other {} would not fit in the cache", size_cell(result.at("left_out_bytes")));
  return fmt::format("volume {}: loaded {}{}\n", cell(result.at("volume")),
                     size_cell(result.at("warmed_bytes")), rest);
}

std::string render_drained(const Json& result) {
  return fmt::format(
      "node {}: gave up {} blocks, and sent the {} that the next node lacked; it can be stopped now\n",
      cell(result.at("node")), cell(result.at("evicted_blocks")), size_cell(result.at("sent_bytes")));
}

std::string render_key(const Json& result) {
  if (result.contains("key")) return cell(result.at("key")) + '\n';
  return fmt::format("wrote {}; copy it to every node, and name it as chain.key_file\n",
                     cell(result.at("key_file")));
}

}  // namespace splaygate::ctl
