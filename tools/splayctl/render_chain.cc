#include <fmt/core.h>

#include "tools/splayctl/cells.h"
#include "tools/splayctl/render.h"
#include "tools/splayctl/topology_verbs.h"

namespace splaygate::ctl {

std::string render_chain(const Json& chain) {
  Table nodes({"NODE", "STATE", "ADDRESS", "SITE", "HITS", "HOME OF"});
  for (const Json& node : chain.at("nodes")) {
    const char* state = node.at("up") == true ? "up" : "DOWN";
    nodes.add({cell(node.at("name")), node.at("name") == chain.at("node") ? "this node" : state,
               cell(node.at("address")), cell(node.at("site")), percent_cell(node.at("hit_percent")),
               cell(node.at("home_of"))});
  }
  Table links({"LINK", "STATE", "COST", "ROUND TRIP", "SECURED BY"});
  for (const Json& link : chain.at("links")) {
    links.add({cell(link.at("between")[0]) + " - " + cell(link.at("between")[1]),
               link.at("up") == true ? "up" : "DOWN", fmt::format("{:g}", link.at("cost").get<double>()),
               time_cell(link.at("round_trip_us")), security_cell(link)});
  }
  return fmt::format("lookup {}, placement {}, lease {:g} s\n{}\n{}\n{}", cell(chain.at("lookup")),
                     cell(chain.at("placement")), chain.at("lease_seconds").get<double>(), etcd_lines(chain),
                     nodes.text(), links.text());
}

std::string render_path(const Json& path) {
  if (path.at("reachable") == false)
    return fmt::format("there is no way to {}, the home of {}\n", cell(path.at("home")),
                       cell(path.at("volume")));
  std::string text;
  for (const Json& node : path.at("path")) text += cell(node) + " -> ";
  return fmt::format("{}origin  (cost {:g})\n", text, path.at("cost").get<double>());
}

}  // namespace splaygate::ctl
