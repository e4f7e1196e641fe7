#include "gateway/daemon/fleet_reporter.h"

#include <numeric>

#include "gateway/daemon/metrics/figures.h"

namespace splaygate {
namespace {

using chain::NodeSummary;

constexpr Duration kIntervalWithoutChain = std::chrono::seconds(2);
// A census takes long with much memory, and nobody waits for this one.
constexpr int kRestPerCensus = 500;
// A node behind NAT cannot be dialled, and is known only by its summaries.
constexpr Duration kFreshSummary = std::chrono::seconds(5);

// Empty if the node only lists it.
std::string role_in(const VolumeStack& volume, const config::Settings& settings) {
  const chain::Volume* chained = volume.chained();
  if (chained == nullptr || chained->roles().home == settings.node) return "home";
  if (chained->roles().owner == settings.node) return "owner";
  if (volume.pair() != nullptr && volume.pair()->is_in_use()) return "mirror";
  return settings.exports(volume.settings().name) ? "cache" : "";
}

}  // namespace

Task<> FleetReporter::stop() {
  stopping_ = true;
  stopped_.notify();
  return gate_.drained();
}

Task<> FleetReporter::keep_reporting() {
  chain::Node* node = daemon_.node();
  Time next_census{};
  for (Time last = scheduler_.now(); !stopping_;) {
    const Time began = scheduler_.now();
    measure_links(began - std::exchange(last, began));
    if (node != nullptr && began >= next_census) {
      co_await daemon_.census().take();
      next_census = scheduler_.now() + kRestPerCensus * (scheduler_.now() - began);
    }
    if (stopping_) break;
    const Duration interval = node != nullptr ? node->fleet().publish(summarise()) : kIntervalWithoutChain;
    co_await stopped_.wait_for(interval);
  }
}

void FleetReporter::measure_links(Duration since_last) {
  auto before = std::exchange(uses_, {});
  for (const auto& [peer, volume, figures] : metrics::link_figures(daemon_)) {
    Use& use = uses_[{peer, volume}];
    for (size_t way = 0; way < use.bytes.size(); ++way) {
      const auto& by_class = (way == 0 ? figures.sent : figures.received).traffic.bytes;
      use.bytes[way] = std::accumulate(by_class.begin(), by_class.end(), uint64_t{0});
      const uint64_t moved = use.bytes[way] - std::min(use.bytes[way], before[{peer, volume}].bytes[way]);
      if (since_last > Duration())
        use.per_second[way] = static_cast<uint64_t>(static_cast<double>(moved) / seconds_of(since_last));
    }
  }
}

NodeSummary FleetReporter::summarise() const {
  const config::Settings& settings = daemon_.settings();
  const std::string ailments = metrics::ailments_of(daemon_);
  NodeSummary summary{.node = settings.node,
                      .version = SPLAYGATE_VERSION,
                      .ailment = ailments.substr(0, ailments.find('\n'))};
  if (const auto identity = metrics::identity_of(daemon_)) {
    const peer::CalendarTime expiry = identity->first_expiry();
    summary.certificate_expiry =
        static_cast<uint64_t>(std::max<int64_t>(1, expiry.time_since_epoch().count()));
  }
  for (const VolumeStack& volume : daemon_.volumes()) {
    const std::string role = role_in(volume, settings);
    const DiskInfo* disk = volume.known_disk();
    if (role.empty()) continue;
    const journal::WriteBack::Figures dirt = volume.dirt();
    summary.volumes.push_back(
        {volume.settings().name, role, metrics::state_of(volume), disk != nullptr ? disk->bytes : 0,
         daemon_.census().local_bytes(volume.cache_volume()), dirt.dirty_bytes, dirt.oldest_age});
  }
  for (const auto& [peer, volume, figures] : metrics::link_figures(daemon_)) {
    NodeSummary::Link link{.peer = peer, .volume = volume};
    if (const auto use = uses_.find({peer, volume}); use != uses_.end()) {
      link.sent = {use->second.per_second[0], figures.sent.traffic.rate};
      link.received = {use->second.per_second[1], figures.received.traffic.rate};
    }
    if (const auto security = peer.empty() ? std::nullopt : daemon_.member()->security_of(peer)) {
      link.secured_by = peer::name_of(security->kind);
      link.key = security->short_fingerprint();
    }
    summary.links.push_back(std::move(link));
  }
  return summary;
}

std::vector<FleetReporter::Member> FleetReporter::members() const {
  const std::string& self = daemon_.settings().node;
  chain::Node* node = daemon_.node();
  if (node == nullptr) return {{self, true, summarise()}};
  chain::Peers& peers = node->peers();
  std::vector<Member> members;
  for (const chain::Topology::Node& each : node->options().topology.nodes) {
    const std::optional<NodeSummary> summary =
        each.name == self ? summarise() : node->fleet().summary_of(each.name);
    const bool is_heard = summary && summary->age < kFreshSummary && !peers.is_neighbour(each.name);
    members.push_back(
        {each.name, peers.states().alive(each.name) || peers.any_link(each.name) || is_heard, summary});
  }
  return members;
}

}  // namespace splaygate
