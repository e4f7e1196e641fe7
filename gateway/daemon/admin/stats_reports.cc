#include "gateway/daemon/admin/reports.h"
#include "gateway/daemon/metrics/figures.h"

namespace splaygate::admin {
namespace {

using blockcache::Latencies;

Json tally_report(const blockcache::Meter::Tally& tally) {
  const double mean =
      tally.requests == 0 ? 0 : seconds_of(tally.waited) * 1e6 / static_cast<double>(tally.requests);
  Json buckets = Json::object();
  for (size_t i = 0; i < Latencies::kBuckets; ++i) {
    if (const uint64_t count = tally.waits.in_bucket(i))
      buckets[std::to_string(Latencies::kBounds[i].count())] = count;
  }
  const auto wait = [&](double share) {
    const std::optional<Duration> found = tally.waits.quantile(share);
    return found ? Json(static_cast<double>(found->count()) / 1000) : Json();
  };
  return {{"requests", tally.requests},          {"bytes", tally.bytes},
          {"mean_wait_us", to_tenths(mean)},     {"p50_wait_us", wait(0.5)},
          {"p99_wait_us", wait(0.99)},           {"p999_wait_us", wait(0.999)},
          {"waits_up_to_ns", std::move(buckets)}};
}

Json traffic_report(const blockcache::Meter::Counts& counts) {
  return {{"reads", tally_report(counts.reads)},
          {"writes", tally_report(counts.writes)},
          {"discards", tally_report(counts.discards)},
          {"flushes", tally_report(counts.flushes)},
          {"errors", counts.errors}};
}

Json accuracy_report(const blockcache::PrefetchLedger::Counts& counts) {
  return {{"bytes", counts.prefetched_bytes},
          {"read_bytes", counts.read_bytes},
          {"wasted_bytes", counts.wasted_bytes()},
          {"accuracy_percent", percent(counts.read_bytes, counts.prefetched_bytes)}};
}

Json prefetch_report(const metrics::VolumeFigures& volume) {
  Json report = accuracy_report(volume.prefetch);
  report["throttled"] = volume.prefetch_throttled;
  report["budget_left_bytes"] = volume.prefetch_budget_left_bytes;
  for (size_t i = 0; i < volume.predictors.size(); ++i) {
    Json predictor = accuracy_report(volume.predictors[i].counts);
    predictor["allowance_bytes"] = volume.predictors[i].allowance_bytes;
    report["predictors"][std::string(blockcache::kPredictorNames[i])] = std::move(predictor);
  }
  return report;
}

Json consistency_report(const metrics::Freshness& freshness) {
  Json regions;
  if (const auto& counts = freshness.expiry) {
    regions = {{"tracked", counts->tracked},
               {"checks", counts->checks},
               {"changed", counts->changed},
               {"expired", counts->expired},
               {"unused", counts->unused}};
  }
  return {{"mode", freshness.consistency ? Json(*freshness.consistency) : Json()},
          {"ttl_seconds", freshness.ttl > Duration() ? Json(seconds_of(freshness.ttl)) : Json()},
          {"regions", std::move(regions)},
          {"refreshed_bytes", freshness.stale.refreshed_bytes},
          {"dropped_bytes", freshness.stale.dropped_bytes},
          {"revalidated_bytes", freshness.revalidated.kept_bytes},
          {"outdated_bytes", freshness.revalidated.dropped_bytes}};
}

Json tracking_report(const chain::Node* node) {
  if (node == nullptr) return {};
  const chain::Tracking::Usage usage = node->tracking().usage();
  return {{"sessions", usage.sessions},
          {"bytes", usage.bytes},
          {"limit_bytes", usage.limit_bytes},
          {"grain_bytes", usage.grain_bytes}};
}

Json sources_report(const std::vector<metrics::SourceFigures>& sources) {
  Json report = Json::array();
  for (const metrics::SourceFigures& source : sources) {
    report.push_back({{"level", source.level},
                      {"node", text_or_null(source.node)},
                      {"requests", source.requests},
                      {"bytes", source.bytes}});
  }
  return report;
}

Json volume_stats(const Daemon& daemon, const metrics::VolumeFigures& volume) {
  const blockcache::CachedVolume::Counts memory =
      volume.memory.value_or(blockcache::CachedVolume::Counts{.misses = volume.served.reads.requests});
  const uint64_t delivered = volume.delivered_bytes;
  return {
      {"name", printable(volume.name)},
      {"hit_percent", percent(memory.hits, memory.hits + memory.misses)},
      {"delivered_bytes", delivered},
      {"saved_bytes", delivered - std::min(delivered, volume.sources.back().bytes)},
      {"sources", sources_report(volume.sources)},
      {"served", traffic_report(volume.served)},
      {"memory",
       {{"hits", memory.hits},
        {"misses", memory.misses},
        {"hit_bytes", memory.hit_bytes},
        {"shared_fetches", memory.shared_fetches}}},
      {"disk",
       {{"hits", volume.disk.hits},
        {"hit_bytes", volume.disk.hit_bytes},
        {"used_bytes", volume.disk.held_bytes}}},
      {"prefetch", prefetch_report(volume)},
      {"consistency", consistency_report(volume.freshness)},
      {"origin", traffic_report(volume.origin)},
      {"chain", volume.sharing ? sharing_report(*daemon.node()->volumes().all().at(volume.name)) : Json()}};
}

}  // namespace

Json stats_report(const Daemon& daemon, const std::string& only) {
  // When it started, on the clock that starts with the machine.
  const Time run = daemon.scheduler().now() - daemon.uptime();
  Json report = {{"run_id", std::to_string(run.time_since_epoch().count())},
                 {"uptime_seconds", seconds_of(daemon.uptime())},
                 {"cache", cache_report(daemon)},
                 {"tracking", tracking_report(daemon.node())},
                 {"volumes", Json::array()}};
  for (const metrics::VolumeFigures& volume : metrics::volume_figures(daemon)) {
    if (only.empty() || only == volume.name) report["volumes"].push_back(volume_stats(daemon, volume));
  }
  return report;
}

}  // namespace splaygate::admin
