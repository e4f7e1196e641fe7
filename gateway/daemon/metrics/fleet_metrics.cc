#include "gateway/daemon/metrics/fleet_metrics.h"

#include "base/text.h"

namespace splaygate::metrics {

void add_fleet(Families& out, const std::vector<FleetReporter::Member>& members) {
  Family& reachable =
      out.gauge("splaygate_fleet_reachable", "At a home: 1 while a node of the chain can be reached.");
  Family& healthy = out.gauge("splaygate_fleet_healthy", "1 while it can, and reports nothing wrong.");
  Family& age = out.gauge("splaygate_fleet_report_age_seconds", "The age of its last report.");
  Family& version = out.gauge("splaygate_fleet_version_info", "The version that it has reported.");
  Family& dirty = out.gauge("splaygate_fleet_dirty_bytes", "The dirty data that it has reported.");
  Family& dirty_age = out.gauge("splaygate_fleet_dirty_age_seconds", "The age of that data by now.");
  Family& local = out.gauge("splaygate_fleet_local_ratio", "The share of a volume that it holds.");
  for (const FleetReporter::Member& member : members) {
    reachable.add({{"member", member.name}}, member.is_reachable);
    healthy.add({{"member", member.name}}, member.is_healthy());
    if (!member.summary) continue;
    age.add({{"member", member.name}}, seconds_of(member.summary->age));
    version.add({{"member", member.name}, {"version", printable(member.summary->version)}}, 1);
    std::set<std::string> named;
    for (const chain::NodeSummary::Volume& volume : member.summary->volumes) {
      const Labels labels{{"member", member.name}, {"volume", printable(volume.name)}};
      if (!named.insert(labels.back().value).second) continue;
      dirty.add(labels, volume.dirty_bytes);
      dirty_age.add(labels, volume.dirty_bytes > 0 ? seconds_of(volume.dirty_age + member.summary->age) : 0);
      if (volume.size_bytes > 0)
        local.add(labels, static_cast<double>(volume.local_bytes) / static_cast<double>(volume.size_bytes));
    }
  }
}

void add_security(Families& out, const Figures& figures) {
  Family& expiry = out.gauge("splaygate_certificate_expiry_timestamp_seconds",
                             "When this node's certificate, or its authority, expires, in Unix time.");
  if (figures.identity) {
    expiry.add({{"certificate", "node"}}, figures.identity->expiry.time_since_epoch().count());
    if (figures.identity->authority_expiry)
      expiry.add({{"certificate", "authority"}},
                 figures.identity->authority_expiry->time_since_epoch().count());
  }
  Family& security = out.gauge("splaygate_peer_security_info", "How the link to a neighbour is secured.");
  for (const PeerFigures& peer : figures.peers) {
    if (!peer.security) continue;
    security.add({{"peer", peer.name},
                  {"secured_by", peer::name_of(peer.security->kind)},
                  {"key", peer.security->short_fingerprint()}},
                 1);
  }
}

}  // namespace splaygate::metrics
