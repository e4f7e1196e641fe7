#include <fmt/core.h>

#include "tools/splayctl/cells.h"
#include "tools/splayctl/render.h"

namespace splaygate::ctl {
namespace {

std::string health_cell(const Json& node) {
  if (node.at("reachable") == false) return "UNREACHABLE";
  if (node.at("version").is_null()) return "up, no report";
  return node.at("healthy") == true ? "healthy" : "UNHEALTHY: " + cell(node.at("problem"));
}

std::string use_cell(const Json& use) {
  const Json& share = use.at("use_percent");
  return rate_cell(use.at("bytes_per_second")) +
         (share.is_null() ? "" : fmt::format(" ({})", percent_cell(share)));
}

}  // namespace

std::string render_fleet(const Json& fleet) {
  Table nodes({"NODE", "VERSION", "REPORTED", "CERTIFICATE UNTIL", "STATE"});
  Table volumes({"VOLUME", "NODE", "ROLE", "STATE", "SIZE", "LOCAL", "DIRTY"});
  Table links({"NODE", "LINK TO", "SENT", "RECEIVED", "SECURED BY"});
  std::multimap<std::string, std::vector<std::string>> by_volume;
  for (const Json& node : fleet.at("nodes")) {
    const std::string name = cell(node.at("name"));
    const Json& age = node.at("report_age_seconds");
    nodes.add({name, cell(node.at("version")), age.is_null() ? "-" : seconds_cell(age) + " ago",
               date_cell(node.at("certificate_expires")), health_cell(node)});
    const std::string was = node.at("reachable") == true ? "" : "was ";
    for (const Json& volume : node.at("volumes")) {
      by_volume.emplace(cell(volume.at("name")),
                        std::vector{cell(volume.at("name")), name, cell(volume.at("role")),
                                    was + cell(volume.at("state")), size_cell(volume.at("size_bytes")),
                                    percent_cell(volume.at("local_percent")), dirty_cell(volume)});
    }
    if (node.at("reachable") == false) continue;
    for (const Json& link : node.at("links")) {
      links.add({name,
                 link.at("peer").is_null() ? "origin of " + cell(link.at("volume")) : cell(link.at("peer")),
                 use_cell(link.at("sent")), use_cell(link.at("received")), security_cell(link)});
    }
  }
  for (const auto& [volume, row] : by_volume) volumes.add(row);
  return nodes.text() + paragraph(volumes) + paragraph(links);
}

}  // namespace splaygate::ctl
