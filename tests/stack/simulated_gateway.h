#pragma once

#include "gateway/daemon/volume_set.h"
#include "tests/chain/world.h"
#include "tests/stack/simulated_origin.h"
#include "tests/support/simulated_device.h"

namespace splaygate::test {

// What a machine keeps from one run to the next, by path.
struct MachineStorage {
  void cut_power(Random& random);

  Scheduler idle;
  std::map<std::string, std::unique_ptr<SimulatedDevice>> devices;
  std::map<std::string, std::string> state_files;
};

// The daemon from its volumes down, as the software of one run: journal, caches, chain and origins.
class SimulatedGateway final : public World::Software, private Platform, private chain::Host {
 public:
  using Origins = std::map<std::string, OriginDisk>;  // by path

  // `on_started` is called once initiators would be let in.
  SimulatedGateway(World::Run& run, MachineStorage& machine, Origins& origins, config::Settings settings,
                   std::function<void(SimulatedGateway&)> on_started);
  ~SimulatedGateway() override;

  void begin_stopping();
  void wind_down() override;

  // Whether what it tells an initiator now would get there.
  bool is_serving() const { return serving_ && !stopping_ && run.is_alive(); }
  bool has_stopped() const { return life_.empty(); }
  VolumeSet& volumes() { return *volumes_; }
  const LocalStorage& storage() const { return storage_; }
  // As a reload does. `on_prepared` is called once a restart would be safe with the new places.
  void change_media(const config::Settings& wanted, std::function<void()> on_prepared);
  void report_loss_at(const OriginDisk& disk);

  World::Run& run;

 private:
  Task<> live();
  Task<> serve();
  Task<> reload(config::Settings next, std::function<void()> on_prepared);

  Scheduler& scheduler() override { return run.scheduler; }
  blockcache::Meter::Clock clock() override {
    return [] { return Duration(); };
  }
  uint64_t random_number() override { return run.world.random.between(1, UINT64_MAX - 1); }
  Task<int> run_blocking(std::function<void()> work) override;
  std::unique_ptr<origin::Origin> iscsi_origin(Log& log, origin::IscsiSession::Options options,
                                               Budget& unflushed_memory) override;
  std::unique_ptr<blockcache::Layout> open_layout(std::string /*volume*/,
                                                  std::function<Device*()> /*source*/) override {
    return std::make_unique<SimulatedLayout>(run.scheduler, random_hints(run.world.random));
  }
  std::unique_ptr<StateFile> state_file(std::string path) override;
  io::FileDevice::Opened open_device(const io::FileDevice::Options& options) override;
  std::unique_ptr<origin::Origin> file_origin(Log& log, origin::FileOrigin::Options options) override;

  Task<std::string> dial(chain::Name peer) override { return run.dial(std::move(peer)); }
  Workers* workers() override { return &run; }
  Task<bool> save(chain::State state) override { return run.save(std::move(state)); }
  blockcache::DiskCache* disk_cache_for(const chain::Name& volume, bool is_home) override {
    return storage_.disk_cache_for(volume, is_home);
  }
  std::unique_ptr<StateFile> change_log_file(const chain::Name& volume) override {
    return storage_.change_log_file(volume);
  }
  void release_disk_cache(const chain::Name& volume) override { storage_.release_disk_cache(volume); }

  MachineStorage& machine_;
  Origins& origins_;
  config::Settings settings_;
  std::function<void(SimulatedGateway&)> on_started_;
  std::map<std::string, std::unique_ptr<SimulatedDevice>> devices_;
  LinkedList<SimulatedOrigin> open_origins_;
  LocalStorage storage_;
  blockcache::Memory memory_;
  Budget unflushed_memory_;
  Budget scratch_memory_;
  std::optional<VolumeSet> volumes_;
  bool serving_ = false;
  bool stopping_ = false;
  Signal stop_wanted_;
  Gate reloading_{run.scheduler};
  Gate life_;
};

}  // namespace splaygate::test
