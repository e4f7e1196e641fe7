#include "chain/failover/election.h"
#include "gateway/daemon/admin/reports.h"
#include "gateway/daemon/admin/topology_verbs.h"
#include "gateway/daemon/metrics/figures.h"

namespace splaygate::admin {
namespace {

double cost_of(chain::Cost cost) { return static_cast<double>(cost) / chain::kCostScale; }
double microseconds(Duration duration) { return to_tenths(seconds_of(duration) * 1e6); }

// A node that is down has left its last report behind, so only a live one's word counts.
const chain::NodeReport::Reached* working(chain::LinkStates& states, const chain::Name& from,
                                          const chain::Name& to) {
  return states.alive(from) ? states.reach(from, to) : nullptr;
}

// As either end has last said, this node first.
Json security_report(const Daemon& daemon, const std::vector<FleetReporter::Member>& members,
                     chain::Topology::Edge ends) {
  if (ends.b == daemon.settings().node) std::swap(ends.a, ends.b);
  for (int end = 0; end < 2; ++end, std::swap(ends.a, ends.b)) {
    const auto member = std::ranges::find(members, ends.a, &FleetReporter::Member::name);
    if (member == members.end() || !member->summary) continue;
    const auto link = std::ranges::find(member->summary->links, ends.b, &chain::NodeSummary::Link::peer);
    if (link != member->summary->links.end() && !link->secured_by.empty())
      return {{"secured_by", printable(link->secured_by)}, {"key", text_or_null(link->key)}};
  }
  return {{"secured_by", nullptr}, {"key", nullptr}};
}

Json link_report(chain::LinkStates& states, const chain::Topology::Edge& link) {
  const chain::NodeReport::Reached* reached = working(states, link.a, link.b);
  if (reached == nullptr) reached = working(states, link.b, link.a);
  return {{"between", Json::array({link.a, link.b})},
          {"cost", cost_of(link.cost)},
          {"up", reached != nullptr},
          {"round_trip_us", reached != nullptr && reached->round_trip > Duration()
                                ? Json(microseconds(reached->round_trip))
                                : Json()}};
}

// Null for a volume with one home.
Json failover_report(const chain::Volume& volume) {
  const chain::Election* election = volume.home_role().election();
  if (election == nullptr || volume.options().homes.size() < 2) return {};
  const chain::Election::Outlook outlook = election->outlook();
  return {{"homes", volume.options().homes},
          {"automatic", !outlook.successors.empty()},
          {"successors", outlook.successors},
          {"obstacle", text_or_null(outlook.obstacle)}};
}

}  // namespace

Json certificate_report(const Daemon& daemon) {
  const std::optional<peer::IdentityFacts> identity = metrics::identity_of(daemon);
  if (!identity) return {};
  const auto left = identity->first_expiry() - peer::calendar_now();
  return {
      {"fingerprint", identity->fingerprint},
      {"expires", peer::format_calendar_time(identity->expiry)},
      {"authority_expires",
       identity->authority_expiry ? Json(peer::format_calendar_time(*identity->authority_expiry)) : Json()},
      {"days_left", std::chrono::floor<std::chrono::days>(left).count()},
      {"expires_soon", left < peer::kExpiryWarning},
      {"problem", text_or_null(identity->fault)}};
}

Json peers_report(const Daemon& daemon) {
  Json peers = Json::array();
  for (const metrics::PeerFigures& peer : metrics::peer_figures(daemon)) {
    const peer::Security security = peer.security.value_or(peer::Security());
    peers.push_back({{"name", peer.name},
                     {"healthy", peer.round_trip.has_value()},
                     {"problem", text_or_null(daemon.node()->peers().problem_with(peer.name))},
                     {"round_trip_us", peer.round_trip ? Json(microseconds(*peer.round_trip)) : Json()},
                     {"secured_by", peer.security ? Json(peer::name_of(security.kind)) : Json()},
                     {"key", text_or_null(security.short_fingerprint())},
                     {"key_file", text_or_null(security.key_file)},
                     {"certificate_expires",
                      security.peer ? Json(peer::format_calendar_time(security.peer->expiry())) : Json()}});
  }
  return peers;
}

Json topology_report(const Daemon& daemon) {
  chain::Node& node = *daemon.node();
  chain::LinkStates& states = node.peers().states();
  const chain::Options& options = node.options();
  Json report = {{"node", options.node},
                 {"lookup", chain::kLookupNames[static_cast<size_t>(options.lookup)]},
                 {"placement", chain::kPlacementNames[static_cast<size_t>(options.placement)]},
                 {"lease_seconds", seconds_of(options.lease)},
                 {"nodes", Json::array()},
                 {"links", Json::array()},
                 {"etcd", etcd_report(daemon)}};
  for (const chain::Topology::Node& member : options.topology.nodes) {
    Json homes = Json::array();
    for (const auto& [name, volume] : node.volumes().all()) {
      if (volume->roles().home == member.name) homes.push_back(printable(name));
    }
    const auto figures = states.reports().find(member.name);
    const bool has_read = figures != states.reports().end() && figures->second.reads > 0;
    report["nodes"].push_back(
        {{"name", member.name},
         {"address", daemon.member()->addresses().at(member.name).text()},
         {"site", text_or_null(member.site)},
         {"up", states.alive(member.name)},
         {"hit_percent", has_read ? Json(percent(figures->second.hits, figures->second.reads)) : Json()},
         {"home_of", homes}});
  }
  const std::vector<FleetReporter::Member> members = daemon.fleet().members();
  for (const chain::Topology::Edge& link : options.topology.links) {
    Json entry = link_report(states, link);
    entry.update(security_report(daemon, entry["up"] == true ? members : decltype(members)(), link));
    report["links"].push_back(std::move(entry));
  }
  return report;
}

Json path_report(chain::Node& node, const chain::Volume& volume) {
  Json path = Json::array({node.options().node});
  chain::Cost total = 0;
  for (const chain::Step& step : node.peers().states().path_to(volume.roles().home)) {
    path.push_back(step.next);
    total += step.cost;
  }
  return {{"volume", printable(volume.options().name)},
          {"home", printable(volume.roles().home)},
          {"reachable", path.back() == volume.roles().home},
          {"path", path},
          {"cost", cost_of(total)}};
}

Json roles_report(const chain::Volume& volume) {
  return {{"home", text_or_null(volume.roles().home)}, {"owner", text_or_null(volume.roles().owner)},
          {"generation", volume.roles().generation},   {"parent", text_or_null(volume.source().parent())},
          {"children", volume.lease_table().names()},  {"failover", failover_report(volume)}};
}

Json sharing_report(const chain::Volume& volume) {
  Json nodes = Json::object();
  Json origin = {{"requests", 0}, {"bytes", 0}};
  for (const auto& [name, tally] : volume.served_by()) {
    (name.empty() ? origin : nodes[printable(name)]) = {{"requests", tally.requests}, {"bytes", tally.bytes}};
  }
  const chain::RequestHandler::Counts& peers = volume.peer_counts();
  const chain::Migration::Counts& migration = volume.migration().counts();
  return {{"from_nodes", nodes},
          {"from_origin", origin},
          {"for_nodes", {{"reads", peers.reads}, {"hits", peers.hits}, {"bytes", peers.bytes}}},
          {"migration",
           {{"sent_bytes", migration.sent_bytes},
            {"received_bytes", migration.received_bytes},
            {"skipped_bytes", migration.skipped_bytes}}}};
}

}  // namespace splaygate::admin
