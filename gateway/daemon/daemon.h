#pragma once

#include "gateway/daemon/admin/control_socket.h"
#include "gateway/daemon/fleet_reporter.h"
#include "gateway/daemon/job_table.h"
#include "gateway/daemon/reload/reloader.h"
#include "gateway/io/service_manager.h"
#include "gateway/io/signals.h"

namespace splaygate {

// All that runs on one loop, and the order in which it starts and stops.
class Daemon : Immovable {
 public:
  // Takes the memory, files and ports. Throws std::exception with a line that names what is in the way.
  // `storage` is open, and is to be closed before this goes.
  Daemon(io::Loop& loop, Platform& platform, Log& log, config::Settings settings, LocalStorage& storage);

  // Serves until SIGTERM or SIGINT.
  Task<> run(io::Signals& signals);
  // Whether every acknowledged write was durable at the end.
  bool stopped_cleanly() const { return volumes_.stopped_cleanly(); }

  // What is in force. Like the list of volumes, it can change whenever the caller waits.
  const config::Settings& settings() const { return settings_; }
  reload::Reloader& reloader() { return reloader_; }
  const blockcache::Cache& cache() const { return memory_.cache; }
  blockcache::Census& census() { return memory_.census; }
  const blockcache::Census& census() const { return memory_.census; }
  JobTable& jobs() { return jobs_; }
  const JobTable& jobs() const { return jobs_; }
  const FleetReporter& fleet() const { return fleet_; }
  const LocalStorage& storage() const { return storage_; }
  Scheduler& scheduler() const { return loop_.scheduler(); }
  // Null without a chain.
  chain::Node* node() const { return member_ ? &member_->node() : nullptr; }
  const ChainMember* member() const { return member_.get(); }
  // Null without etcd.
  etcd::SharedTopology* shared_topology() const { return member_ ? member_->shared_topology() : nullptr; }
  const std::list<VolumeStack>& volumes() const { return volumes_.all(); }
  VolumeSet& volume_set() { return volumes_; }
  // Null if there is none of that name.
  VolumeStack* find_volume(const std::string& name) { return volumes_.find(name); }
  const iscsi::Server& server() const { return server_; }
  Duration uptime() const { return loop_.scheduler().now() - started_; }

 private:
  void open_control_socket();
  Task<> start();
  Task<> stop();

  io::Loop& loop_;
  Log& log_;
  config::Settings settings_;
  LocalStorage& storage_;
  Time started_;
  blockcache::Memory memory_;
  Budget unflushed_memory_;
  Budget scratch_memory_;
  std::unique_ptr<ChainMember> member_;
  VolumeSet volumes_;
  JobTable jobs_{volumes_};
  iscsi::Server server_;
  std::optional<admin::ControlSocket> control_;
  io::ServiceManager service_manager_;
  reload::Reloader reloader_;
  FleetReporter fleet_{*this, loop_.scheduler()};
};

}  // namespace splaygate
