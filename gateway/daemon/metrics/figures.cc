#include "gateway/daemon/metrics/figures.h"

#include "base/text.h"
#include "chain/failover/election.h"
#include "gateway/etcd/shared_topology.h"

namespace splaygate::metrics {
namespace {

Condition condition_of(const VolumeStack& volume) {
  Condition condition;
  condition.healthy = volume.ailment().empty();
  condition.mode = volume.mode();
  condition.pinned = volume.cached().is_pinned();
  const DiskInfo* disk = volume.known_disk();
  if (disk != nullptr) condition.size_bytes = disk->bytes;
  if (const origin::Origin* origin = volume.origin()) {
    condition.origin_up = origin->problem().empty();
    for (const origin::Origin::Part& part : origin->parts())
      condition.parts_up.push_back(part.problem.empty());
  }
  const chain::Election* election =
      volume.chained() != nullptr ? volume.chained()->home_role().election() : nullptr;
  if (election != nullptr && volume.settings().homes.size() > 1)
    condition.failover_ready = !election->outlook().successors.empty();
  if (volume.write_back() != nullptr) condition.dirt = volume.dirt();
  condition.owner_report = volume.dirty_reports().last();
  if (volume.unit().port_groups()) condition.mirror_current = volume.pair()->figures().is_current;
  return condition;
}

void add_caches(VolumeFigures& volume, const blockcache::CachedVolume& cached) {
  volume.memory = cached.counts();
  volume.sources.push_back({"memory", {}, volume.memory->hits, volume.memory->hit_bytes});
  if (const blockcache::DiskCache* disk_cache = cached.disk_cache()) {
    volume.disk = disk_cache->counts();
    volume.sources.push_back({"disk", {}, volume.disk.hits, volume.disk.hit_bytes});
  }
  const blockcache::PrefetchLedger& ledger = cached.cache().prefetch_ledger(cached.id());
  volume.prefetch = ledger.counts();
  for (size_t i = 0; i < volume.predictors.size(); ++i) {
    const auto kind = static_cast<blockcache::PredictorKind>(i);
    volume.predictors[i] = {ledger.counts(kind), ledger.allowance(kind)};
  }
  volume.prefetch_budget_left_bytes = ledger.budget().left();
  volume.prefetch_throttled = ledger.throttled();
}

Freshness freshness_of(const blockcache::CachedVolume& cached, const chain::Volume* chained,
                       const blockcache::Expiry* expiry) {
  Freshness freshness;
  freshness.stale = cached.refresher().counts();
  if (chained != nullptr) freshness.revalidated = chained->revalidator().counts();
  std::optional<chain::Ageing> ageing = chained != nullptr ? chained->source().ageing() : std::nullopt;
  if (expiry != nullptr) {
    ageing = {static_cast<uint8_t>(expiry->consistency().kind), expiry->consistency().longest_ttl()};
    if (expiry->consistency().expires()) freshness.expiry = expiry->counts();
  }
  if (!ageing || ageing->kind >= blockcache::kConsistencyNames.size()) return freshness;
  freshness.consistency = blockcache::kConsistencyNames[ageing->kind];
  freshness.ttl = ageing->ttl;
  return freshness;
}

void add_sources_beyond(VolumeFigures& volume, const chain::Volume* chained) {
  volume.delivered_bytes = volume.served.reads.bytes;
  SourceFigures origin{"origin", {}, volume.origin.reads.requests, volume.origin.reads.bytes};
  if (chained != nullptr) {
    volume.sharing = {chained->peer_counts(), chained->migration().counts()};
    volume.delivered_bytes += chained->peer_counts().bytes;
    for (const auto& [name, tally] : chained->served_by()) {
      if (name.empty()) {
        origin = {"origin", {}, tally.requests, tally.bytes};
      } else {
        volume.sources.push_back({"node", printable(name), tally.requests, tally.bytes});
      }
    }
  }
  volume.sources.push_back(origin);
}

}  // namespace

std::vector<PeerFigures> peer_figures(const Daemon& daemon) {
  std::vector<PeerFigures> peers;
  if (daemon.node() == nullptr) return peers;
  for (const chain::Name& name : daemon.node()->peers().neighbours()) {
    const chain::LinkPtr link = daemon.node()->peers().any_link(name);
    peers.push_back(
        {name, link ? std::optional(link->round_trip) : std::nullopt, daemon.member()->security_of(name)});
  }
  return peers;
}

std::vector<LinkFigures> link_figures(const Daemon& daemon) {
  std::vector<LinkFigures> links;
  if (daemon.node() != nullptr) {
    std::map<chain::Name, chain::LinkFigures> peers = daemon.node()->link_figures();
    for (const chain::Name& name : daemon.node()->peers().neighbours()) peers.try_emplace(name);
    for (const auto& [name, figures] : peers) links.push_back({printable(name), {}, figures});
  }
  for (const VolumeStack& volume : daemon.volumes()) {
    const auto traffic = volume.origin() != nullptr ? volume.origin()->link_figures() : std::nullopt;
    if (traffic)
      links.push_back({{}, volume.settings().name, {true, {traffic->sent, {}}, {traffic->received, {}}}});
  }
  return links;
}

const char* state_of(const VolumeStack& volume) {
  if (!volume.ailment().empty()) return volume.stages().disk() != nullptr ? "degraded" : "offline";
  if (volume.unit().port_groups().value_or(scsi::PortGroups()).refusal()) return "standby";
  return volume.chained() == nullptr || volume.chained()->source().current() ? "online" : "idle";
}

std::vector<VolumeFigures> volume_figures(const Daemon& daemon) {
  std::vector<VolumeFigures> all;
  for (const VolumeStack& volume : daemon.volumes()) {
    VolumeFigures& figures = all.emplace_back();
    figures.name = volume.settings().name;
    figures.condition = condition_of(volume);
    figures.condition->local_bytes = daemon.census().local_bytes(volume.cache_volume());
    figures.served = volume.stages().served();
    if (volume.origin_meter() != nullptr) figures.origin = volume.origin_meter()->counts();
    if (volume.mode() != blockcache::WriteMode::kPassThrough) add_caches(figures, volume.cached());
    add_sources_beyond(figures, volume.chained());
    figures.freshness = freshness_of(volume.cached(), volume.chained(), volume.expiry());
  }
  if (daemon.node() == nullptr) return all;
  for (const auto& [name, volume] : daemon.node()->volumes().all()) {
    if (!volume->options().home.empty()) continue;
    VolumeFigures& figures = all.emplace_back();
    figures.name = name;
    add_caches(figures, volume->cached());
    add_sources_beyond(figures, volume.get());
    figures.freshness = freshness_of(volume->cached(), volume.get(), nullptr);
  }
  return all;
}

std::optional<peer::IdentityFacts> identity_of(const Daemon& daemon) {
  return daemon.settings().chain ? daemon.settings().chain->identity_facts : std::nullopt;
}

Figures figures_of(const Daemon& daemon) {
  Figures figures;
  figures.node = daemon.settings().node;
  figures.policy = daemon.settings().policy;
  figures.cache = daemon.cache().usage();
  if (daemon.settings().disk) {
    const tier::Tier* tier = daemon.storage().tier();
    const tier::Tier::Usage usage = tier != nullptr ? tier->usage() : tier::Tier::Usage();
    figures.disk = {daemon.storage().tier_problem().empty(), usage.capacity_bytes, usage.held_bytes,
                    usage.damaged_blocks};
  }
  if (const journal::Journal* journal = daemon.storage().journal())
    figures.journal = {journal->problem().empty(), journal->capacity_bytes(), journal->used_bytes()};
  figures.volumes = volume_figures(daemon);
  figures.jobs = daemon.jobs().list();
  figures.peers = peer_figures(daemon);
  figures.links = link_figures(daemon);
  figures.identity = identity_of(daemon);
  const auto is_home = [](const VolumeStack& volume) { return volume.origin() != nullptr; };
  if (daemon.node() != nullptr && std::ranges::any_of(daemon.volumes(), is_home))
    figures.fleet = daemon.fleet().members();
  if (daemon.node() != nullptr) figures.tracking = daemon.node()->tracking().usage();
  if (const etcd::SharedTopology* shared = daemon.shared_topology()) {
    figures.etcd = {.up = shared->condition().etcd_problem.empty(),
                    .requests = shared->cluster().counts().requests,
                    .unanswered = shared->cluster().counts().unanswered,
                    .topology_serial = shared->serial(),
                    .topology_usable = shared->condition().topology_problem.empty(),
                    .has_this_node = shared->exclusion().empty()};
  }
  for (const config::TargetSettings& target : daemon.settings().targets) figures.targets[target.iqn];
  for (const iscsi::Server::SessionSummary& session : daemon.server().sessions()) {
    const auto target = figures.targets.find(session.target);
    if (target == figures.targets.end()) continue;
    ++target->second.sessions;
    target->second.commands_in_flight += session.commands_in_flight;
  }
  return figures;
}

std::string ailments_of(const Daemon& daemon) {
  const etcd::SharedTopology* shared = daemon.shared_topology();
  std::string lines =
      shared != nullptr && !shared->exclusion().empty() ? "this node: not in the topology\n" : "";
  if (const auto identity = identity_of(daemon); identity && identity->first_expiry() < peer::calendar_now())
    lines += "this node: its certificate has expired\n";
  for (const VolumeStack& volume : daemon.volumes()) {
    if (!volume.ailment().empty())
      lines += fmt::format("volume {}: {}\n", volume.settings().name, state_of(volume));
  }
  for (const PeerFigures& peer : peer_figures(daemon)) {
    if (!peer.round_trip) lines += fmt::format("peer {}: down\n", peer.name);
  }
  return lines;
}

}  // namespace splaygate::metrics
