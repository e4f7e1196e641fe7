#include <fmt/core.h>

#include "base/table.h"
#include "tools/splayctl/cells.h"
#include "tools/splayctl/render.h"
#include "tools/splayctl/topology_verbs.h"

namespace splaygate::ctl {
namespace {

std::string medium_line(const char* name, const Json& medium) {
  if (medium.is_null()) return {};
  if (!medium.at("problem").is_null()) return fmt::format("{}: OFF: {}\n", name, cell(medium.at("problem")));
  const auto damaged = medium.value("damaged_blocks", uint64_t{0});
  return fmt::format("{}: {} of {} in use, at {}{}{}\n", name, size_cell(medium.at("used_bytes")),
                     size_cell(medium.at("size_bytes")), cell(medium.at("path")),
                     newer(medium, "encrypted") == true ? ", encrypted" : "",
                     damaged == 0 ? "" : fmt::format("; {} damaged blocks dropped", damaged));
}

std::string mode_cell(const Json& volume) {
  return cell(volume.at("mode")) + (volume.at("read_only") == true ? ", read-only" : "");
}

std::string certificate_line(const Json& certificate) {
  if (certificate.is_null()) return {};
  std::string line = fmt::format(
      "certificate {}: expires {}, and its authority {}", cell(certificate.at("fingerprint")).substr(0, 8),
      date_cell(certificate.at("expires")), date_cell(certificate.at("authority_expires")));
  if (!certificate.at("problem").is_null())
    return fmt::format("{}; UNUSABLE: {}\n", line, cell(certificate.at("problem")));
  if (certificate.at("expires_soon") == true)
    line += fmt::format("; RENEW IT: {} days left", cell(certificate.at("days_left")));
  return line + '\n';
}

std::string local_cell(const Json& volume) {
  return percent_cell(newer(volume, "local_percent")) + (newer(volume, "pinned") == true ? ", pinned" : "");
}

std::string origin_cell(const Json& volume) {
  const size_t parts = newer(volume, "parts").size();
  return parts > 1 ? fmt::format("{} parts", parts) : cell(volume.at("origin"));
}

std::string parts_table(const Json& status) {
  Table table({"VOLUME", "PART", "OFFSET", "SIZE", "ORIGIN", "FENCE", "STATE"});
  for (const Json& volume : status.at("volumes")) {
    const Json parts = newer(volume, "parts");
    for (size_t i = 0; parts.size() > 1 && i < parts.size(); ++i) {
      const Json& part = parts[i];
      table.add({cell(volume.at("name")), std::to_string(i + 1), size_cell(part.at("offset_bytes")),
                 size_cell(part.at("size_bytes")), cell(part.at("origin")), cell(part.at("fence")),
                 part.at("healthy") == true ? "up" : "DOWN: " + cell(part.at("problem"))});
    }
  }
  return paragraph(table);
}

std::string chain_tables(const Json& status) {
  Table roles({"VOLUME", "HOME", "OWNER", "PARENT", "CHILDREN"});
  Table failovers({"VOLUME", "HOMES", "FAILOVER"});
  for (const Json& volume : status.at("volumes")) {
    const Json& chain = volume.at("chain");
    if (chain.is_null()) continue;
    roles.add({cell(volume.at("name")), cell(chain.at("home")), cell(chain.at("owner")),
               cell(chain.at("parent")), cell(chain.at("children"))});
    const Json failover = newer(chain, "failover");
    if (failover.is_null()) continue;
    failovers.add({cell(volume.at("name")), cell(failover.at("homes")),
                   failover.at("automatic") == true ? "to " + cell(failover.at("successors"))
                                                    : "NONE: " + cell(failover.at("obstacle"))});
  }
  Table peers({"PEER", "ROUND TRIP", "STATE", "SECURED BY"});
  for (const Json& peer : status.at("peers")) {
    peers.add({cell(peer.at("name")), time_cell(peer.at("round_trip_us")),
               peer.at("healthy") == true ? "up" : "DOWN: " + cell(peer.at("problem")), security_cell(peer)});
  }
  return paragraph(roles) + paragraph(failovers) + paragraph(peers);
}

std::string write_back_tables(const Json& status) {
  Table mirrors({"VOLUME", "THIS NODE", "PARTNER", "MIRROR'S COPY"});
  Table reports({"VOLUME", "OWNER", "DIRTY THERE", "MIRRORED AT", "REPORTED"});
  for (const Json& volume : status.at("volumes")) {
    if (const Json pair = newer(volume, "mirror"); !pair.is_null()) {
      mirrors.add({cell(volume.at("name")), cell(pair.at("role")), cell(pair.at("partner")),
                   pair.at("current") == true ? "current" : "BEHIND"});
    }
    if (const Json report = newer(volume, "owner_report"); !report.is_null()) {
      reports.add({cell(volume.at("name")), cell(report.at("owner")), dirty_cell(report),
                   cell(report.at("mirror")), cell(report.at("seconds_ago")) + " s ago"});
    }
  }
  return paragraph(mirrors) + paragraph(reports);
}

std::string limits_cell(const Json& figures) {
  const Json& all = figures.at("limit_bytes_per_second");
  const Json& background = figures.at("background_limit_bytes_per_second");
  if (background.is_null()) return rate_cell(all);
  return (all.is_null() ? "" : rate_cell(all) + ", ") + "background " + rate_cell(background);
}

std::string savings_cell(const Json& saved) {
  Json parts = Json::array();
  for (const auto& means : saved.items()) {
    if (means.value() != 0) parts.push_back(means.key() + ' ' + size_cell(means.value()));
  }
  return cell(parts);
}

std::string links_table(const Json& status) {
  Table table({"LINK", "RATE", "QUEUE", "LIMIT", "DEMAND", "PREFETCH", "BACKGROUND", "SAVED"});
  for (const Json& link : newer(status, "links")) {
    if (!has_carried_data(link)) continue;
    for (const char* direction : kDirections) {
      const Json& figures = link.at(direction);
      const Json& used = figures.at("used_bytes");
      table.add({link_cell(link, direction), rate_cell(figures.at("rate_bytes_per_second")),
                 time_cell(figures.at("queueing_delay_us")), limits_cell(figures),
                 size_cell(used.at("demand")), size_cell(used.at("prefetch")),
                 size_cell(used.at("background")), savings_cell(figures.at("saved_bytes"))});
    }
  }
  return paragraph(table);
}

std::string reservations_table(const Json& status) {
  Table table({"VOLUME", "REGISTERED INITIATOR", "KEY", "HOLDS"});
  for (const Json& volume : status.at("volumes")) {
    const Json state = newer(volume, "reservations");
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

}  // namespace

std::string cache_lines(const Json& cache) {
  return fmt::format("cache: {} of {} in use, {} blocks, {} evicted, policy {}\n",
                     size_cell(cache.at("used_bytes")), size_cell(cache.at("memory_bytes")),
                     cell(cache.at("blocks")), cell(cache.at("evictions")), cell(cache.at("policy"))) +
         medium_line("disk tier", newer(cache, "disk")) + medium_line("journal", newer(cache, "journal"));
}

std::string render_status(const Json& status) {
  std::string text =
      fmt::format("node {}: {}, up {}, splaygate {}\n", cell(status.at("node")),
                  status.at("healthy") == true ? "healthy" : "UNHEALTHY",
                  format_duration(std::chrono::seconds(status.at("uptime_seconds").get<int64_t>())),
                  cell(status.at("version")));
  for (const Json& portal : status.at("listen")) text += fmt::format("listening on {}\n", cell(portal));
  if (!status.value("metrics", Json()).is_null())
    text += fmt::format("metrics at http://{}/metrics\n", cell(status.at("metrics")));
  text +=
      cache_lines(status.at("cache")) + certificate_line(newer(status, "certificate")) + etcd_lines(status);

  Table volumes({"VOLUME", "STATE", "SIZE", "SECTOR", "MODE", "DIRTY", "SERIAL", "ORIGIN", "FENCE", "LOCAL"});
  std::string problems;
  for (const Json& volume : status.at("volumes")) {
    volumes.add({cell(volume.at("name")), cell(volume.at("state")), size_cell(volume.at("size_bytes")),
                 cell(volume.at("sector_bytes")), mode_cell(volume), dirty_cell(volume),
                 cell(volume.at("serial")), origin_cell(volume), cell(newer(volume, "fence")),
                 local_cell(volume)});
    if (newer(volume, "fence") == "none") {
      problems += fmt::format(
          "volume {}: its origin lets an old session live on, so only a wait guards against late writes\n",
          cell(volume.at("name")));
    }
    if (newer(volume, "checkpoint") == true)
      problems += fmt::format("volume {}: a checkpoint holds its origin still\n", cell(volume.at("name")));
    if (volume.at("healthy") == false)
      problems += fmt::format("volume {}: {}\n", cell(volume.at("name")), cell(volume.at("problem")));
  }
  Table luns({"TARGET", "LUN", "VOLUME", "CHAP"});
  for (const Json& target : status.at("targets")) {
    for (const Json& lun : target.at("luns"))
      luns.add({cell(target.at("iqn")), cell(lun.at("lun")),
                cell(lun.at("volume")) + (newer(lun, "read_only") == true ? ", read-only" : ""),
                cell(newer(target, "chap"))});
  }
  Table initiators({"INITIATOR", "ADDRESS", "TARGET", "IN FLIGHT", "CHAP USER"});
  for (const Json& initiator : status.at("initiators")) {
    initiators.add({cell(initiator.at("name")), cell(initiator.at("address")), cell(initiator.at("target")),
                    cell(initiator.at("commands_in_flight")), cell(newer(initiator, "chap_user"))});
  }
  return text + paragraph(volumes) + jobs_table(newer(status, "jobs")) + parts_table(status) +
         paragraph(luns) + paragraph(initiators) + reservations_table(status) + chain_tables(status) +
         write_back_tables(status) + links_table(status) + (problems.empty() ? "" : '\n' + problems);
}

std::string render_volumes(const Json& list) {
  Table table({"VOLUME", "STATE", "SIZE", "MODE", "HITS", "DIRTY", "HOME", "ORIGIN", "LUNS"});
  for (const Json& volume : list.at("volumes")) {
    table.add({cell(volume.at("name")), cell(volume.at("state")), size_cell(volume.at("size_bytes")),
               mode_cell(volume), percent_cell(volume.at("hit_percent")), dirty_cell(volume),
               cell(volume.at("home")), cell(volume.at("origin")), cell(volume.at("luns"))});
  }
  return table.empty() ? "this node has no volumes\n" : table.text();
}

}  // namespace splaygate::ctl
