#include "tools/splayctl/topology_verbs.h"

#include <fmt/core.h>

#include "tools/splayctl/cells.h"

namespace splaygate::ctl {
namespace {

std::string render_topology_change(const Json& result) {
  std::string text = cell(result.at("summary")) + (result.at("changed") == true ? "\n" : " already\n");
  for (const Json& warning : result.at("warnings")) text += fmt::format("Warning: {}\n", cell(warning));
  return text + fmt::format("Every node follows topology number {} in etcd. This outlasts a restart.\n",
                            cell(result.at("serial")));
}

int change_topology(const Call& call) {
  return call.show(call.ask({{"node", call.text("NODE")},
                             {"address", call.text("ADDRESS")},
                             {"site", call.text("--site")},
                             {"neighbour", call.text(call.has("--link") ? "--link" : "OTHER")},
                             {"cost", call.text("--cost")}}),
                   render_topology_change);
}

}  // namespace

std::vector<Verb> topology_verbs() {
  using enum Parameter::Kind;
  const Parameter node{"NODE", kNode, "One of those in 'splayctl chain show'", true};
  const Parameter other{"OTHER", kNode, "The link's other end", true};
  const Parameter cost{"--cost", kText, "About the link's round trip in ms", true};
  return {{"chain add-node",
           "Add a node, with its first link, for all nodes; needs etcd",
           "chain add-node lyon 10.4.0.5:3270 --link region --cost 12 --site europe/lyon",
           {{"NODE", kText, "The 'node' in its file", true},
            {"ADDRESS", kText, "Where the others reach it: a host, with a port or 3270", true},
            {"--link", kNode, "Its first neighbour", true},
            cost,
            {"--site", kText, "Nodes of one site act as one cache"}},
           change_topology},
          {"chain remove-node",
           "Remove a node and its links, for all nodes; needs etcd",
           "chain remove-node lyon",
           {node},
           change_topology},
          {"chain link",
           "Link two nodes, or change their link's cost, for all nodes; needs etcd",
           "chain link lyon dc --cost 25",
           {node, other, cost},
           change_topology},
          {"chain unlink",
           "Remove a link, for all nodes; needs etcd",
           "chain unlink lyon dc",
           {node, other},
           change_topology}};
}

std::string etcd_lines(const Json& report) {
  const Json etcd = newer(report, "etcd");
  if (etcd.is_null()) return {};
  const Json& topology = etcd.at("topology");
  std::string text = etcd.at("healthy") == true
                         ? fmt::format("etcd: up, at {}\n", cell(etcd.at("url")))
                         : fmt::format("etcd: DOWN, so neither the topology nor a home can change: {}\n",
                                       cell(etcd.at("problem")));
  if (topology.at("serial") != 0) {
    text += fmt::format("topology: number {}, from {}{}\n", cell(topology.at("serial")),
                        cell(topology.at("source")),
                        topology.at("differs_from_file") == true ? "; the file has another" : "");
  }
  for (const char* field : {"problem", "exclusion"}) {
    if (!topology.at(field).is_null()) text += fmt::format("topology: {}\n", cell(topology.at(field)));
  }
  return text;
}

}  // namespace splaygate::ctl
