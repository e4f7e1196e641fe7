#include "tests/stack/simulated_gateway.h"

#include "gateway/daemon/reload/media_change.h"

namespace splaygate::test {
namespace {

Duration disk_delay(Random& random) {
  return std::chrono::microseconds(random.below(random.percent(97) ? 500 : 40'000));
}

class SimulatedStateFile final : public StateFile {
 public:
  SimulatedStateFile(World::Run& run, MachineStorage& machine, std::string path)
      : run_(run), files_(machine.state_files), path_(std::move(path)) {}

  std::string location() const override { return path_; }
  std::optional<std::string> load() const override {
    return files_.contains(path_) ? std::optional(files_.at(path_)) : std::nullopt;
  }
  Task<bool> save(std::string text) override {
    co_await run_.scheduler.sleep(disk_delay(run_.world.random));
    if (run_.is_alive()) files_[path_] = std::move(text);
    co_await run_.scheduler.sleep(disk_delay(run_.world.random));
    co_return true;
  }

 private:
  World::Run& run_;
  std::map<std::string, std::string>& files_;
  std::string path_;
};

// A device outlasts its being closed.
class OpenDevice final : public LocalDevice {
 public:
  explicit OpenDevice(LocalDevice& device) : device_(device) {}

  std::string location() const override { return device_.location(); }
  uint64_t bytes() const override { return device_.bytes(); }
  Task<Status> read(uint64_t offset, MutableBytes into) override { return device_.read(offset, into); }
  Task<Status> write(uint64_t offset, Bytes data, bool durable) override {
    return device_.write(offset, data, durable);
  }
  Task<Status> sync() override { return device_.sync(); }

 private:
  LocalDevice& device_;
};

}  // namespace

void MachineStorage::cut_power(Random& random) {
  for (auto& entry : devices)
    entry.second = std::make_unique<SimulatedDevice>(idle, entry.second->after_power_cut(random));
}

SimulatedGateway::SimulatedGateway(World::Run& its_run, MachineStorage& machine, Origins& origins,
                                   config::Settings settings,
                                   std::function<void(SimulatedGateway&)> on_started)
    : run(its_run),
      machine_(machine),
      origins_(origins),
      settings_(std::move(settings)),
      on_started_(std::move(on_started)),
      storage_(*this, run.world.log, settings_),
      memory_(run.scheduler, settings_.memory_bytes, settings_.policy),
      unflushed_memory_(run.scheduler, 256 * kKiB),
      scratch_memory_(run.scheduler, kMiB),
      stop_wanted_(run.scheduler),
      life_(run.scheduler) {
  life_.spawn(live());
}

SimulatedGateway::~SimulatedGateway() {
  volumes_.reset();
  run.node.reset();
}

Task<> SimulatedGateway::live() {
  const std::optional<Failure> refusal = co_await storage_.open();
  if (!refusal) co_await serve();
  EXPECT_FALSE(refusal && run.is_alive()) << refusal->reason;
  const bool idle = co_await storage_.close();
  EXPECT_TRUE(idle);
}

// In the daemon's order.
Task<> SimulatedGateway::serve() {
  Log& log = run.world.log;
  if (settings_.chain)
    run.node.emplace(run.scheduler, log, memory_.cache, memory_.queue, static_cast<chain::Host&>(*this),
                     run.node_setup());
  volumes_.emplace(VolumeContext{*this, log, settings_, memory_, storage_, unflushed_memory_, scratch_memory_,
                                 run.node ? &*run.node : nullptr});
  if (run.node) co_await run.node->start();
  run.started = true;
  co_await volumes_->start();
  serving_ = true;
  if (is_serving()) on_started_(*this);
  while (!stopping_) co_await stop_wanted_.wait();

  co_await reloading_.drained();
  co_await volumes_->stop_journaling();
  Gate stopping(run.scheduler);
  run.started = false;
  if (run.node) stopping.spawn(run.node->stop());
  stopping.spawn(volumes_->stop());
  co_await stopping.drained();
  co_await run.clients.drained();
  if (run.is_alive()) co_await storage_.save(memory_.cache);
}

void SimulatedGateway::change_media(const config::Settings& wanted, std::function<void()> on_prepared) {
  config::Settings next = settings_;
  next.disk = wanted.disk;
  if (!reload::is_tied_to_journal(*volumes_, wanted.journal)) next.journal = wanted.journal;
  if (reloading_.empty() &&
      (next.disk || std::ranges::count(next.volumes, true, &config::VolumeSettings::pinned) == 0))
    reloading_.spawn(reload(std::move(next), std::move(on_prepared)));
}

Task<> SimulatedGateway::reload(config::Settings next, std::function<void()> on_prepared) {
  reload::MediaChange change(*volumes_);
  const std::optional<Failure> failure = co_await change.prepare(next, stopping_);
  if (failure) co_return change.cancel();
  std::tie(settings_.disk, settings_.journal) = std::tie(next.disk, next.journal);
  if (run.is_alive()) on_prepared();
  std::vector<std::string> applied;
  std::vector<std::string> warnings;
  co_await change.commit(applied, warnings);
  for (const std::string& warning : warnings) run.world.log.warning("reload: {}", warning);
  for (VolumeStack& volume : volumes_->all()) volume.follow_settings();
}

void SimulatedGateway::begin_stopping() {
  stopping_ = true;
  stop_wanted_.notify();
}

// The machine keeps its devices as they are now. The run then stops on copies, cut off from all else.
void SimulatedGateway::wind_down() {
  for (const auto& [path, device] : devices_)
    machine_.devices[path] = std::make_unique<SimulatedDevice>(machine_.idle, *device);
  begin_stopping();
  for (int second = 0; second < 120 && !has_stopped(); ++second)
    run_clock(run.scheduler, run.scheduler.now() + std::chrono::seconds(1));
  EXPECT_TRUE(has_stopped()) << run.name << " never stops";
}

void SimulatedGateway::report_loss_at(const OriginDisk& disk) {
  for (SimulatedOrigin& origin : open_origins_) {
    if (origin.uses(disk)) origin.report_loss();
  }
}

Task<int> SimulatedGateway::run_blocking(std::function<void()> work) {
  work();
  co_await run.scheduler.sleep(disk_delay(run.world.random));
  co_return 0;
}

std::unique_ptr<origin::Origin> SimulatedGateway::iscsi_origin(Log& /*log*/,
                                                               origin::IscsiSession::Options /*options*/,
                                                               Budget& /*unflushed_memory*/) {
  throw std::logic_error("the simulation's origins are files");
}

std::unique_ptr<StateFile> SimulatedGateway::state_file(std::string path) {
  return std::make_unique<SimulatedStateFile>(run, machine_, std::move(path));
}

io::FileDevice::Opened SimulatedGateway::open_device(const io::FileDevice::Options& options) {
  std::unique_ptr<SimulatedDevice>& device = devices_[options.path];
  if (!device) {
    const auto earlier = machine_.devices.find(options.path);
    device = earlier != machine_.devices.end()
                 ? std::make_unique<SimulatedDevice>(run.scheduler, *earlier->second)
                 : std::make_unique<SimulatedDevice>(run.scheduler, Data(options.bytes));
    device->delay = [this] { return disk_delay(run.world.random); };
  }
  return {std::make_unique<OpenDevice>(*device)};
}

std::unique_ptr<origin::Origin> SimulatedGateway::file_origin(Log& /*log*/,
                                                              origin::FileOrigin::Options options) {
  auto origin = std::make_unique<SimulatedOrigin>(run.scheduler, origins_.at(options.path), run.world.random,
                                                  [this] { return run.is_alive(); });
  open_origins_.push_back(*origin);
  return origin;
}

}  // namespace splaygate::test
