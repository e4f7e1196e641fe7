#include "gateway/daemon/metrics/volume_metrics.h"

#include "base/text.h"

namespace splaygate::metrics {
namespace {

using Volumes = std::vector<VolumeFigures>;

Labels labels_of(const VolumeFigures& volume, Labels more = {}) {
  more.insert(more.begin(), {"volume", printable(volume.name)});
  return more;
}

void add_conditions(Families& out, const Volumes& volumes) {
  Family& info = out.gauge("splaygate_volume_info", "A volume's write mode.");
  Family& healthy = out.gauge("splaygate_volume_healthy", "1 unless the volume is degraded or offline.");
  Family& size = out.gauge("splaygate_volume_size_bytes", "The size of the volume.");
  Family& local = out.gauge("splaygate_volume_local_bytes", "How much of the volume this node holds.");
  Family& pinned =
      out.gauge("splaygate_volume_pinned", "1 while the volume is pinned in this node's disk tier.");
  Family& failover =
      out.gauge("splaygate_volume_failover_ready", "1 while another node would take over from the home.");
  Family& origin_up = out.gauge("splaygate_origin_up", "1 while the home can use the volume's origin.");
  Family& part_up =
      out.gauge("splaygate_origin_part_up", "1 while the home can use this part of the origin.");
  for (const VolumeFigures& volume : volumes) {
    if (!volume.condition) continue;
    const Condition& condition = *volume.condition;
    info.add(
        labels_of(volume,
                  {{"mode", std::string(blockcache::kWriteModeNames[static_cast<size_t>(condition.mode)])}}),
        1);
    healthy.add(labels_of(volume), condition.healthy);
    if (condition.size_bytes) size.add(labels_of(volume), *condition.size_bytes);
    local.add(labels_of(volume), condition.local_bytes);
    pinned.add(labels_of(volume), condition.pinned);
    if (condition.failover_ready) failover.add(labels_of(volume), *condition.failover_ready);
    if (condition.origin_up) origin_up.add(labels_of(volume), *condition.origin_up);
    for (size_t i = 0; i < condition.parts_up.size(); ++i)
      part_up.add(labels_of(volume, {{"part", std::to_string(i + 1)}}), condition.parts_up[i]);
  }
}

void add_dirty_data(Families& out, const Volumes& volumes) {
  Family& dirty = out.gauge("splaygate_dirty_bytes", "Written data that the origin does not have yet.");
  Family& age = out.gauge("splaygate_dirty_age_seconds", "How long the oldest dirty data has waited.");
  Family& destaged =
      out.counter("splaygate_destaged_bytes_total", "Data moved from the journal to the origin.");
  Family& blanked =
      out.gauge("splaygate_dirty_blanked_bytes", "What the discards and fills in the journal cover.");
  Family& mirrored = out.gauge("splaygate_mirror_current", "1 while the volume's mirror could take over.");
  Family& owners =
      out.gauge("splaygate_owner_dirty_bytes", "The owner's dirty data, as it last told the home.");
  Family& owners_age =
      out.gauge("splaygate_owner_dirty_age_seconds", "How long the oldest of that had waited.");
  Family& report_age =
      out.gauge("splaygate_owner_report_age_seconds", "How long ago the owner told the home.");
  for (const VolumeFigures& volume : volumes) {
    if (!volume.condition) continue;
    const Condition& condition = *volume.condition;
    if (condition.mirror_current) mirrored.add(labels_of(volume), *condition.mirror_current);
    if (const auto& heard = condition.owner_report) {
      const Labels labels = labels_of(volume, {{"owner", printable(heard->report.owner)}});
      owners.add(labels, heard->report.bytes);
      owners_age.add(labels, seconds_of(heard->report.age));
      report_age.add(labels, seconds_of(heard->ago));
    }
    if (!condition.dirt) continue;
    dirty.add(labels_of(volume), condition.dirt->dirty_bytes);
    age.add(labels_of(volume), seconds_of(condition.dirt->oldest_age));
    destaged.add(labels_of(volume), condition.dirt->destaged_bytes);
    blanked.add(labels_of(volume), condition.dirt->dirty_blanked_bytes);
  }
}

struct Traffic {
  void add(const VolumeFigures& volume, const blockcache::Meter::Counts& counts) const {
    for (const auto& [name, tally] : {std::pair{"read", &counts.reads},
                                      {"write", &counts.writes},
                                      {"discard", &counts.discards},
                                      {"flush", &counts.flushes}}) {
      durations.add_histogram(labels_of(volume, {{"operation", name}}), *tally);
      if (tally != &counts.flushes) bytes.add(labels_of(volume, {{"operation", name}}), tally->bytes);
    }
    errors.add(labels_of(volume), counts.errors);
  }

  Family& durations;
  Family& bytes;
  Family& errors;
};

void add_traffic(Families& out, const Volumes& volumes) {
  const Traffic served{out.histogram("splaygate_request_duration_seconds",
                                     "How long the volume took over initiators' requests."),
                       out.counter("splaygate_request_bytes_total", "The data of initiators' requests."),
                       out.counter("splaygate_request_errors_total", "Initiators' requests that failed.")};
  const Traffic origin{
      out.histogram("splaygate_origin_request_duration_seconds",
                    "How long the origin took over the home's requests."),
      out.counter("splaygate_origin_request_bytes_total", "The data of requests to the origin."),
      out.counter("splaygate_origin_request_errors_total", "Requests to the origin that failed.")};
  for (const VolumeFigures& volume : volumes) {
    if (!volume.condition) continue;
    served.add(volume, volume.served);
    if (volume.condition->origin_up.has_value()) origin.add(volume, volume.origin);
  }
}

void add_sources(Families& out, const Volumes& volumes) {
  Family& reads =
      out.counter("splaygate_source_reads_total", "Hits in memory, and fetches from each further level.");
  Family& bytes = out.counter("splaygate_source_bytes_total", "The data that each level supplied.");
  Family& delivered =
      out.counter("splaygate_delivered_bytes_total", "Data read by initiators and by other nodes.");
  for (const VolumeFigures& volume : volumes) {
    for (const SourceFigures& source : volume.sources) {
      Labels labels = labels_of(volume, {{"level", source.level}});
      if (!source.node.empty()) labels.push_back({"peer", source.node});
      reads.add(labels, source.requests);
      bytes.add(labels, source.bytes);
    }
    delivered.add(labels_of(volume), volume.delivered_bytes);
  }
}

void add_caching(Families& out, const Volumes& volumes) {
  Family& hits = out.counter("splaygate_memory_hits_total", "Initiators' reads that memory had whole.");
  Family& misses =
      out.counter("splaygate_memory_misses_total", "Initiators' reads that needed a further level.");
  Family& fetched = out.counter("splaygate_prefetch_fetched_bytes_total", "Data fetched ahead.");
  Family& read = out.counter("splaygate_prefetch_read_bytes_total", "Prefetched data that was then read.");
  Family& wasted = out.counter("splaygate_prefetch_wasted_bytes_total",
                               "Prefetched data that was evicted or changed unread.");
  Family& throttled =
      out.gauge("splaygate_prefetch_throttled", "1 while a predictor has spent its share of the budget.");
  for (const VolumeFigures& volume : volumes) {
    if (!volume.memory) continue;
    hits.add(labels_of(volume), volume.memory->hits);
    misses.add(labels_of(volume), volume.memory->misses);
    fetched.add(labels_of(volume), volume.prefetch.prefetched_bytes);
    read.add(labels_of(volume), volume.prefetch.read_bytes);
    wasted.add(labels_of(volume), volume.prefetch.wasted_bytes());
    throttled.add(labels_of(volume), volume.prefetch_throttled);
  }
}

void add_predictors(Families& out, const Volumes& volumes) {
  Family& left =
      out.gauge("splaygate_prefetch_budget_left_bytes", "What the volume's predictors may still fetch.");
  Family& fetched =
      out.counter("splaygate_predictor_fetched_bytes_total", "Data that one predictor fetched.");
  Family& read =
      out.counter("splaygate_predictor_read_bytes_total", "A predictor's data that was then read.");
  Family& wasted = out.counter("splaygate_predictor_wasted_bytes_total",
                               "A predictor's data that was evicted or changed unread.");
  for (const VolumeFigures& volume : volumes) {
    if (!volume.memory) continue;
    left.add(labels_of(volume), volume.prefetch_budget_left_bytes);
    for (size_t i = 0; i < volume.predictors.size(); ++i) {
      const Labels labels = labels_of(volume, {{"predictor", std::string(blockcache::kPredictorNames[i])}});
      const blockcache::PrefetchLedger::Counts& counts = volume.predictors[i].counts;
      fetched.add(labels, counts.prefetched_bytes);
      read.add(labels, counts.read_bytes);
      wasted.add(labels, counts.wasted_bytes());
    }
  }
}

void add_freshness(Families& out, const Volumes& volumes) {
  Family& tracked = out.gauge("splaygate_expiry_regions", "Regions whose age the home tracks.");
  Family& checks = out.counter("splaygate_expiry_checks_total", "Regions compared with the origin.");
  Family& changed = out.counter("splaygate_expiry_changed_total", "Checks that found a change.");
  Family& expired = out.counter("splaygate_expiry_expired_total", "Regions whose time ran out.");
  Family& unused = out.counter("splaygate_expiry_unused_total", "Regions that were not worth a check.");
  Family& refreshed =
      out.counter("splaygate_stale_refreshed_bytes_total", "Stale data that was to be fetched again.");
  Family& dropped = out.counter("splaygate_stale_dropped_bytes_total", "Stale data that was only dropped.");
  Family& revalidated =
      out.counter("splaygate_revalidated_bytes_total", "Doubted data that has proved current.");
  Family& outdated = out.counter("splaygate_outdated_bytes_total", "Doubted data that has proved outdated.");
  for (const VolumeFigures& volume : volumes) {
    refreshed.add(labels_of(volume), volume.freshness.stale.refreshed_bytes);
    dropped.add(labels_of(volume), volume.freshness.stale.dropped_bytes);
    revalidated.add(labels_of(volume), volume.freshness.revalidated.kept_bytes);
    outdated.add(labels_of(volume), volume.freshness.revalidated.dropped_bytes);
    if (!volume.freshness.expiry) continue;
    const blockcache::Expiry::Counts& counts = *volume.freshness.expiry;
    tracked.add(labels_of(volume), counts.tracked);
    checks.add(labels_of(volume), counts.checks);
    changed.add(labels_of(volume), counts.changed);
    expired.add(labels_of(volume), counts.expired);
    unused.add(labels_of(volume), counts.unused);
  }
}

void add_sharing(Families& out, const Volumes& volumes) {
  Family& reads = out.counter("splaygate_relay_reads_total", "Reads by other nodes.");
  Family& hits = out.counter("splaygate_relay_hits_total", "Reads by other nodes that memory had whole.");
  Family& sent = out.counter("splaygate_migration_sent_bytes_total", "Evicted data sent to the next node.");
  Family& received =
      out.counter("splaygate_migration_received_bytes_total", "Evicted data taken from other nodes.");
  Family& skipped =
      out.counter("splaygate_migration_skipped_bytes_total", "Evicted data that was not sent on.");
  for (const VolumeFigures& volume : volumes) {
    if (!volume.sharing) continue;
    reads.add(labels_of(volume), volume.sharing->for_nodes.reads);
    hits.add(labels_of(volume), volume.sharing->for_nodes.hits);
    sent.add(labels_of(volume), volume.sharing->migration.sent_bytes);
    received.add(labels_of(volume), volume.sharing->migration.received_bytes);
    skipped.add(labels_of(volume), volume.sharing->migration.skipped_bytes);
  }
}

}  // namespace

void add_volumes(Families& out, const std::vector<VolumeFigures>& volumes) {
  add_conditions(out, volumes);
  add_dirty_data(out, volumes);
  add_traffic(out, volumes);
  add_sources(out, volumes);
  add_caching(out, volumes);
  add_predictors(out, volumes);
  add_freshness(out, volumes);
  add_sharing(out, volumes);
}

}  // namespace splaygate::metrics
