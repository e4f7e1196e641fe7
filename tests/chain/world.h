#pragma once

#include <functional>
#include <map>
#include <set>

#include "chain/node/node.h"
#include "tests/chain/model_disk_cache.h"
#include "tests/chain/simulated_layout.h"
#include "tests/support/memory_disk.h"
#include "tests/support/random.h"
#include "tests/support/simulated_time.h"

namespace splaygate::test {

// Real chain::Nodes on a simulated network, each with a clock of its own. Messages go through the real
// codec. All that happens follows from the seed.
class World : Immovable {
 public:
  static constexpr const char* kVolume = "disk";

  struct Setup {
    chain::Options options;  // but for the node
    chain::Name home;
    chain::Name owner{};
    std::vector<chain::Name> exporters;
    uint64_t disk_bytes = 0;
    uint64_t cache_bytes = 0;
    Duration longest_delay{};  // of a message, or of the origin
    double largest_drift = 0;
    chain::Name old_node{};  // speaks only version 1
    std::vector<chain::Name> with_disk_tier{};
    std::vector<chain::Name> homes{};       // as the files list them, where runs are equipped
    blockcache::Consistency consistency{};  // in the files of the homes
    traffic::Rate rate = 0;                 // of each link, each way; 0 for no limit
  };

  // What a run has of a DataCentre.
  struct Equipment : chain::VolumeHost {
    virtual ~Equipment() = default;
    virtual chain::ElectionStore* election_store() = 0;
    virtual chain::OpenOrigin open_at_start() = 0;
  };

  // What a run has in place of a bare node. It makes the run's node, if it wants one.
  struct Software {
    virtual ~Software() = default;
    // The world hears nothing of the run any more. It has to end all that it does, by its own clock.
    virtual void wind_down() = 0;
  };

  // One run of one node.
  struct Run final : chain::Host, Workers {
    Run(World& its_world, chain::Name node_name);

    Task<std::string> dial(chain::Name peer) override;
    Task<bool> save(chain::State state) override;
    blockcache::DiskCache* disk_cache_for(const chain::Name& volume, bool is_home) override;
    void release_disk_cache(const chain::Name& volume) override;
    std::unique_ptr<StateFile> change_log_file(const chain::Name& volume) override;
    chain::ElectionStore* election_store() override {
      return equipment ? equipment->election_store() : nullptr;
    }
    Workers* workers() override { return this; }
    Task<> run(const std::function<void()>& work) override;
    traffic::LocalTime local_time() const override { return world.local_time; }

    // Has `action` done by something that is no node, and yields whether word of that came back in time.
    Task<bool> ask(chain::Name server, Time deadline, std::function<void()> action);
    chain::VolumeOptions volume_options() const;
    chain::Node::Setup node_setup() const;
    bool is_alive() const { return world.is_running(name, incarnation); }
    // Lists the volume, if its file does.
    void add_volume();

    World& world;
    chain::Name name;
    uint64_t incarnation;
    Scheduler scheduler;
    blockcache::Cache cache;
    blockcache::PrefetchQueue prefetches{scheduler};
    std::optional<MemoryDisk> origin;
    std::optional<SimulatedLayout> layout;
    std::unique_ptr<Equipment> equipment;
    std::optional<chain::Node> node;
    chain::Volume* volume = nullptr;  // null if its file does not list it
    bool started = false;
    std::unique_ptr<Software> software;
    Gate receivers{scheduler};
    Gate clients{scheduler};
  };

  World(Setup setup, uint64_t seed);
  ~World();

  void run_for(Duration duration);
  void after(Duration delay, std::function<void()> event);
  Time now() const { return now_; }

  // Null while it is down.
  Run* run_of(const chain::Name& name) { return machines_.at(name).run.get(); }
  // Runs `action` on a node as soon as it is not paused, unless it has crashed by then.
  void on(const chain::Name& name, const std::function<void(Run&)>& action);
  void start(const chain::Name& name);
  // Changes its file, and has it reload that if it is running.
  void set_topology(const chain::Name& name, const chain::Topology& topology);
  // Of a node that is down.
  void lose_state(const chain::Name& name) {
    machines_.at(name).stored = {};
    change_logs.erase(name);
  }
  // With `noticed` its connections are reset, as when a process dies. Without, they go silent.
  void crash(const chain::Name& name, bool noticed);
  void pause(const chain::Name& name, Duration duration);
  // What is sent meanwhile arrives afterwards, as with TCP. Without a lane, all three.
  void stall(const chain::Name& from, const chain::Name& to, std::optional<chain::Lane> lane,
             Duration duration);
  // Each end notices in its own time.
  void widen_links() {
    setup_.rate = 0;
    for (auto& entry : modems_) entry.second.rate = 0;
  }
  void reset_links(const chain::Name& a, const chain::Name& b);

  // One direction of the way between two nodes: a rate, and a queue with no end that all lanes share.
  struct Modem {
    traffic::Rate rate = 0;
    Time free_at{};
    uint64_t bytes = 0;
    Duration longest_queue{};
  };
  Modem& modem(const chain::Name& from, const chain::Name& to) {
    return modems_.try_emplace({from, to}, Modem{setup_.rate}).first->second;
  }
  // Returns when those bytes have left it.
  Time pass_through(Modem& modem, uint64_t bytes) const;

  Data& origin_contents();
  uint64_t bytes_sent(chain::Lane lane) const { return bytes_sent_[static_cast<size_t>(lane)]; }
  uint64_t disk_tier_hits() const;
  const Setup& setup() const { return setup_; }

  Random random;
  KeptLog log;
  // Called for each run once it has started.
  std::function<void(Run&)> on_started = [](Run&) {};
  // If it is set, it gives the time that a message takes, instead of the seed.
  std::function<Duration(const chain::Name& from, const chain::Name& to)> distance;
  std::function<void(const chain::Name& from, const chain::Name& to, const chain::Message&, size_t bytes)>
      on_sent;
  // If it is set, every node lists the volume and can reach its origin.
  std::function<std::unique_ptr<Equipment>(Run&)> equip;
  // If it is set, it starts each run instead.
  std::function<std::unique_ptr<Software>(Run&)> install;
  // If it is set, homes have a layout.
  SimulatedLayout::Oracle hints;
  std::set<chain::Name> without_volume;  // in their files, from their next start
  std::set<chain::Name> unable_to_save;
  // By node. They are stored at the same pace as its state, and not while that cannot be.
  std::map<chain::Name, std::string> change_logs;
  // Called before and after each is replaced.
  std::function<void(const chain::Name&)> on_logging = [](const chain::Name&) {};
  traffic::LocalTime local_time;

 private:
  struct End;
  struct Dial;

  struct Machine {
    size_t rank = 0;  // by name
    Time due = kNever;
    double rate = 1;
    Time paused_until{};
    chain::Topology topology;
    chain::State stored;
    std::optional<ModelDiskCache> disk_cache;
    std::unique_ptr<Run> run;
  };

  struct Sooner {
    bool operator()(const Machine* a, const Machine* b) const {
      return std::tie(a->due, a->rank) < std::tie(b->due, b->rank);
    }
  };

  bool is_running(const chain::Name& name, uint64_t incarnation) const;
  Task<> boot(Run& run) const;
  void connect(const chain::Name& from, uint64_t incarnation, const chain::Name& to,
               const std::shared_ptr<Dial>& dial);
  void attach(End& end, Run& run, bool dialled) const;
  void deliver(End& from, chain::Lane lane, uint64_t bytes, const std::function<void(End&, Run&)>& arrival);
  void on_run(const chain::Name& name, uint64_t incarnation, const std::function<void(Run&)>& action);
  void step(Machine& machine, const std::function<void(Run&)>& action);
  void reschedule(Machine& machine);
  Time arrival_time(const chain::Name& from, const chain::Name& to, chain::Lane lane);
  Duration delay();

  Setup setup_;
  Time now_{std::chrono::seconds(1)};
  Data contents_;
  std::multimap<Time, std::function<void()>> events_;
  std::map<std::tuple<chain::Name, chain::Name, chain::Lane>, Time> stalled_until_;
  std::array<uint64_t, chain::kLanes> bytes_sent_{};
  std::map<std::pair<chain::Name, chain::Name>, Modem> modems_;
  std::vector<std::unique_ptr<End>> ends_;
  std::map<chain::Name, Machine> machines_;
  std::set<Machine*, Sooner> timers_;  // those that wait for a time
};

// As the stage above a volume's cache does with each read.
void show_to_layout_predictor(chain::Volume& volume, Extent range);
blockcache::PrefetchLedger::Counts hinted_counts(const World::Run& run);

}  // namespace splaygate::test
