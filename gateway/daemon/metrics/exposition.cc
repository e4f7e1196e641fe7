#include "gateway/daemon/metrics/exposition.h"

#include <sys/resource.h>

#include <filesystem>
#include <fstream>

#include "gateway/daemon/metrics/fleet_metrics.h"
#include "gateway/daemon/metrics/link_metrics.h"
#include "gateway/daemon/metrics/volume_metrics.h"

namespace splaygate::metrics {
namespace {

void add_memory(Families& out, const Figures& figures) {
  out.gauge("splaygate_memory_policy_info", "The eviction policy in force.")
      .add({{"policy", std::string(blockcache::kPolicyNames[static_cast<size_t>(figures.policy)])}}, 1);
  out.gauge("splaygate_memory_size_bytes", "The size of the memory cache.")
      .add({}, figures.cache.arena_bytes);
  out.gauge("splaygate_memory_used_bytes", "The part of the memory cache that holds blocks.")
      .add({}, figures.cache.used_bytes);
  out.gauge("splaygate_memory_spare_bytes", "The part of that which holds spares for other nodes.")
      .add({}, figures.cache.spare_bytes);
  out.gauge("splaygate_memory_blocks", "Blocks in the memory cache.").add({}, figures.cache.blocks);
  out.counter("splaygate_memory_evictions_total", "Blocks evicted from memory.")
      .add({}, figures.cache.evictions);
}

void add_medium(const std::optional<MediumFigures>& medium, Family& up, Family& size, Family& used) {
  if (!medium) return;
  up.add({}, medium->up);
  size.add({}, medium->size_bytes);
  used.add({}, medium->used_bytes);
}

void add_media(Families& out, const Figures& figures) {
  Family& tier_up = out.gauge("splaygate_tier_up", "1 while the disk tier works.");
  Family& tier_size = out.gauge("splaygate_tier_size_bytes", "What the disk tier can hold.");
  add_medium(figures.disk, tier_up, tier_size,
             out.gauge("splaygate_tier_used_bytes", "What the disk tier holds."));
  Family& damaged = out.counter("splaygate_tier_damaged_blocks_total",
                                "Blocks of the disk tier that failed their checksum.");
  if (figures.disk) damaged.add({}, figures.disk->damaged_blocks);

  Family& journal_up = out.gauge("splaygate_journal_up", "1 while the journal works.");
  Family& journal_size = out.gauge("splaygate_journal_size_bytes", "What the journal can hold.");
  add_medium(figures.journal, journal_up, journal_size,
             out.gauge("splaygate_journal_used_bytes", "What the journal holds."));
}

void add_jobs(Families& out, const std::vector<JobTable::Listed>& jobs) {
  Family& left = out.gauge("splaygate_job_left_bytes", "What a volume's jobs of one kind have yet to do.");
  std::map<std::pair<std::string, JobTable::Kind>, uint64_t> sums;
  for (const JobTable::Listed& job : jobs)
    sums[{job.volume, job.kind}] += job.progress.total_bytes - job.progress.done_bytes;
  for (const auto& [key, bytes] : sums)
    left.add({{"volume", printable(key.first)},
              {"kind", std::string(JobTable::kKindNames[static_cast<size_t>(key.second)])}},
             bytes);
}

void add_connections(Families& out, const Figures& figures) {
  Family& sessions = out.gauge("splaygate_sessions", "Initiators' sessions.");
  Family& commands = out.gauge("splaygate_commands_in_flight", "Initiators' commands that await an answer.");
  for (const auto& [name, target] : figures.targets) {
    sessions.add({{"target", name}}, target.sessions);
    commands.add({{"target", name}}, target.commands_in_flight);
  }
  Family& up = out.gauge("splaygate_peer_up", "1 while the link to a neighbour works.");
  Family& round_trip =
      out.gauge("splaygate_peer_round_trip_seconds", "The latest round trip to a neighbour.");
  for (const PeerFigures& peer : figures.peers) {
    up.add({{"peer", peer.name}}, peer.round_trip.has_value());
    if (peer.round_trip > Duration()) round_trip.add({{"peer", peer.name}}, seconds_of(*peer.round_trip));
  }
}

void add_etcd(Families& out, const std::optional<EtcdFigures>& etcd) {
  const auto add = [&](Family& family, auto EtcdFigures::*figure) {
    if (etcd) family.add({}, (*etcd).*figure);
  };
  add(out.gauge("splaygate_etcd_up", "1 while etcd answers this node."), &EtcdFigures::up);
  add(out.counter("splaygate_etcd_requests_total", "Requests to etcd."), &EtcdFigures::requests);
  add(out.counter("splaygate_etcd_unanswered_total", "Requests that no member of etcd answered."),
      &EtcdFigures::unanswered);
  add(out.gauge("splaygate_topology_serial", "The number of the topology in force; 0 for the file's."),
      &EtcdFigures::topology_serial);
  add(out.gauge("splaygate_topology_usable", "0 while this node cannot use the topology in etcd."),
      &EtcdFigures::topology_usable);
  add(out.gauge("splaygate_topology_has_node", "1 while the topology has this node."),
      &EtcdFigures::has_this_node);
}

// Under the names that Prometheus's own libraries use.
void add_process(Families& out, std::chrono::system_clock::time_point started) {
  out.gauge("process_start_time_seconds", "When the process started, in Unix time.")
      .add({}, seconds_of(started.time_since_epoch()));
  out.counter("process_cpu_seconds_total", "Processor time used.")
      .add({}, static_cast<double>(std::clock()) / CLOCKS_PER_SEC);

  Family& resident = out.gauge("process_resident_memory_bytes", "Memory in use.");
  uint64_t mapped_pages = 0;
  uint64_t resident_pages = 0;
  if (std::ifstream("/proc/self/statm") >> mapped_pages >> resident_pages)
    resident.add({}, resident_pages * static_cast<uint64_t>(getpagesize()));

  Family& open = out.gauge("process_open_fds", "Open file descriptors.");
  std::error_code error;
  uint64_t count = 0;
  for (std::filesystem::directory_iterator entry("/proc/self/fd", error); !error && entry != end(entry);
       entry.increment(error))
    ++count;
  if (!error) open.add({}, count);
  Family& most = out.gauge("process_max_fds", "The limit on open file descriptors.");
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) most.add({}, files.rlim_cur);
}

void add_tracking(Families& out, const std::optional<chain::Tracking::Usage>& tracking) {
  Family& sessions =
      out.gauge("splaygate_tracking_sessions", "Children that are tracked, once for each volume.");
  Family& grain = out.gauge("splaygate_tracking_grain_bytes", "The coarsest grain at which one is tracked.");
  if (!tracking) return;
  sessions.add({}, tracking->sessions);
  grain.add({}, tracking->grain_bytes);
}

}  // namespace

std::string exposition_of(const Figures& figures, std::chrono::system_clock::time_point started) {
  Families out;
  out.gauge("splaygate_build_info", "The version that runs.").add({{"version", SPLAYGATE_VERSION}}, 1);
  out.gauge("splaygate_node_info", "This node's name.").add({{"name", figures.node}}, 1);
  add_memory(out, figures);
  add_media(out, figures);
  add_jobs(out, figures.jobs);
  add_connections(out, figures);
  add_links(out, figures.links);
  add_security(out, figures);
  add_fleet(out, figures.fleet);
  add_etcd(out, figures.etcd);
  add_tracking(out, figures.tracking);
  add_volumes(out, figures.volumes);
  add_process(out, started);
  return std::move(out).text();
}

}  // namespace splaygate::metrics
