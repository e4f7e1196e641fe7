#include "tests/chain/world.h"

#include <cmath>
#include <list>

#include "chain/protocol/wire.h"

namespace splaygate::test {

using chain::Lane;
using chain::Name;

// One node's end of a link.
struct World::End final : chain::Connection {
  End(World& its_world, Name node, uint64_t run)
      : world(its_world), name(std::move(node)), incarnation(run) {}

  void write(Lane lane, const SliceList& frame, Grant /*memory*/) override {
    if (!world.is_running(name, incarnation)) return;
    const Slice bytes = flatten(frame);
    if (world.on_sent || features != chain::kAllFeatures) observe(bytes);
    world.bytes_sent_[static_cast<size_t>(lane)] += bytes.size();
    world.deliver(*this, lane, chain::with_framing(bytes.size()), [bytes, lane](End& end, Run& run) {
      const auto index = static_cast<size_t>(lane);
      end.heard[index] = run.scheduler.now();
      end.arrived[index].push_back(bytes);
      if (end.arrived[index].size() == 1) run.receivers.spawn(end.pass_on(lane));
    });
  }

  void observe(const Slice& frame) const {
    const Result<chain::Envelope> envelope = chain::decode(frame, features);
    ASSERT_TRUE(envelope) << envelope.reason();
    const chain::Features needed =
        std::visit([](const auto& message) { return chain::features_for(message); }, envelope->message);
    EXPECT_EQ(needed & features, needed);
    if (world.on_sent) world.on_sent(name, other->name, envelope->message, frame.size());
  }

  Task<> pass_on(Lane lane) {
    const chain::ChannelPtr kept = channel.lock();
    for (std::list<Slice>& frames = arrived[static_cast<size_t>(lane)]; !frames.empty(); frames.pop_front())
      co_await kept->receive(lane, frames.front());
  }

  Time last_heard(Lane lane) const override { return heard[static_cast<size_t>(lane)]; }

  // The other end sees the last of the three connections close, so all that was sent still arrives.
  void close() override {
    if (!world.is_running(name, incarnation)) return;
    last_arrival[0] = *std::max_element(last_arrival.begin(), last_arrival.end());
    world.deliver(*this, Lane::kControl, 0,
                  [](End& end, Run&) { end.link->close("the connection was lost"); });
  }

  World& world;
  Name name;
  uint64_t incarnation;
  End* other = nullptr;
  chain::Features features = chain::kAllFeatures;
  chain::LinkPtr link;
  std::weak_ptr<chain::Channel> channel;
  std::array<std::list<Slice>, chain::kLanes> arrived;
  std::array<Time, chain::kLanes> heard{};
  std::array<Time, chain::kLanes> last_arrival{};  // of what this end has sent
};

struct World::Dial {
  Signal* answered = nullptr;  // null once the dialler has given up
};

namespace {

class ChangeLogFile final : public StateFile {
 public:
  explicit ChangeLogFile(World::Run& run) : run_(run), texts_(run.world.change_logs) {}

  std::string location() const override { return "the change log"; }
  std::optional<std::string> load() const override {
    return texts_.contains(run_.name) ? std::optional(texts_.at(run_.name)) : std::nullopt;
  }
  Task<bool> save(std::string text) override {
    run_.world.on_logging(run_.name);
    co_await take_time();
    if (!run_.is_alive() || run_.world.unable_to_save.contains(run_.name)) co_return false;
    texts_[run_.name] = std::move(text);
    run_.world.on_logging(run_.name);
    co_await take_time();
    co_return true;
  }

 private:
  Wait take_time() {
    const auto longest = static_cast<uint64_t>(run_.world.setup().longest_delay.count());
    return run_.scheduler.sleep(Duration(run_.world.distance ? 0 : run_.world.random.below(longest / 2 + 1)));
  }

  World::Run& run_;
  std::map<Name, std::string>& texts_;
};

}  // namespace

std::unique_ptr<StateFile> World::Run::change_log_file(const Name& /*volume*/) {
  return std::make_unique<ChangeLogFile>(*this);
}

World::Run::Run(World& its_world, Name node_name)
    : world(its_world),
      name(std::move(node_name)),
      incarnation(world.random.between(1, UINT64_MAX - 1)),
      cache(world.setup_.cache_bytes, blockcache::kDefaultPolicy) {
  if (world.hints) layout.emplace(scheduler, std::ref(world.hints));
}

Task<std::string> World::Run::dial(Name peer) {
  Signal answered(scheduler);
  const auto attempt = std::make_shared<Dial>(Dial{&answered});
  if (is_alive()) world.connect(name, incarnation, peer, attempt);
  const bool in_time = co_await answered.wait_for(world.setup_.options.lease / 2);
  attempt->answered = nullptr;
  co_return in_time ? "" : "it does not answer";
}

Task<> World::Run::run(const std::function<void()>& work) {
  if (!world.distance) co_await scheduler.sleep(world.delay() / 8);
  work();
}

Task<bool> World::Run::save(chain::State state) {
  co_await scheduler.sleep(world.delay());
  if (!is_alive() || world.unable_to_save.contains(name)) co_return false;
  world.machines_.at(name).stored = std::move(state);
  co_return true;
}

blockcache::DiskCache* World::Run::disk_cache_for(const Name& /*volume*/, bool /*is_home*/) {
  std::optional<ModelDiskCache>& disk_cache = world.machines_.at(name).disk_cache;
  if (disk_cache) disk_cache->restart(scheduler);
  return disk_cache ? &*disk_cache : nullptr;
}

void World::Run::release_disk_cache(const Name& /*volume*/) {
  std::optional<ModelDiskCache>& disk_cache = world.machines_.at(name).disk_cache;
  if (disk_cache) disk_cache.emplace(world.random);
}

Task<bool> World::Run::ask(Name server, Time deadline, std::function<void()> action) {
  Signal answered(scheduler);
  const auto call = std::make_shared<Dial>(Dial{&answered});
  const auto reply = [&world = world, name = name, run = incarnation, call] {
    world.on_run(name, run, [call](Run&) {
      if (call->answered != nullptr) call->answered->notify();
    });
  };
  world.after(world.arrival_time(name, server, Lane::kControl) - world.now_,
              [&world = world, name = name, server, action, reply] {
                action();
                world.after(world.arrival_time(server, name, Lane::kControl) - world.now_, reply);
              });
  const bool in_time = co_await answered.wait_until(deadline);
  call->answered = nullptr;
  co_return in_time;
}

chain::VolumeOptions World::Run::volume_options() const {
  const Setup& setup = world.setup_;
  // Where a home was moved, the file is edited late, but before the volume is listed anew.
  const auto& stored = world.machines_.at(name).stored.volumes;
  const bool edited = equipment && setup.homes.empty() &&
                      node->volumes().roles_of({.name = kVolume, .home = setup.home}).home == name &&
                      (started || !stored.contains(kVolume) || !stored.at(kVolume).disk);
  return {.name = kVolume,
          .home = edited ? name : setup.home,
          .owner = setup.owner,
          .exported = std::count(setup.exporters.begin(), setup.exporters.end(), name) > 0,
          .cache = {.timeout = 6 * setup.options.lease},
          .homes = setup.homes,
          .consistency = name == setup.home || equipment ? setup.consistency : blockcache::Consistency()};
}

chain::Node::Setup World::Run::node_setup() const {
  const Machine& machine = world.machines_.at(name);
  chain::Node::Setup setup{world.setup_.options,
                           {incarnation, static_cast<uint64_t>(world.now_.time_since_epoch().count())},
                           machine.stored};
  setup.options.node = name;
  setup.options.topology = machine.topology;
  return setup;
}

void World::Run::add_volume() {
  chain::VolumeOptions options = volume_options();
  options.change_log_entries = world.random.percent(20) ? 8U : 1024U;
  if (equipment) {
    std::optional<chain::OpenOrigin> disk;
    if (node->volumes().is_home_of(options)) disk.emplace(equipment->open_at_start());
    volume = &node->volumes().add_volume(options, disk ? &*disk : nullptr, equipment.get());
  } else if (origin) {
    const chain::OpenOrigin disk{.device = *origin, .layout = layout ? &*layout : nullptr};
    volume = &node->volumes().add_volume(options, &disk);
  } else if (options.exported) {
    volume = &node->volumes().add_volume(options, nullptr);
  }
}

World::World(Setup setup, uint64_t seed)
    : random(seed), setup_(std::move(setup)), contents_(setup_.disk_bytes) {
  for (const chain::Topology::Node& node : setup_.options.topology.nodes) {
    machines_[node.name].topology = setup_.options.topology;
    machines_[node.name].rate = 1 + setup_.largest_drift * (static_cast<double>(random.below(3)) - 1);
  }
  size_t rank = 0;
  for (auto& entry : machines_) entry.second.rank = rank++;
  for (const Name& name : setup_.with_disk_tier) machines_.at(name).disk_cache.emplace(random);
}

uint64_t World::disk_tier_hits() const {
  uint64_t hits = 0;
  for (const auto& entry : machines_)
    hits += entry.second.disk_cache ? entry.second.disk_cache->counts().hits : 0;
  return hits;
}

// No node may break the protocol.
World::~World() {
  EXPECT_EQ(log.text.find("link closed: "), std::string::npos) << log.text;
  for (auto& entry : machines_) entry.second.run.reset();
}

void World::start(const Name& name) {
  Machine& machine = machines_.at(name);
  if (machine.run) return;
  machine.run = std::make_unique<Run>(*this, name);
  machine.paused_until = {};
  step(machine, [&](Run& run) {
    if (install) {
      run.software = install(run);
      return;
    }
    if (equip) run.equipment = equip(run);
    run.node.emplace(run.scheduler, log, run.cache, run.prefetches, run, run.node_setup());
    if (name == setup_.home && !equip) {
      run.origin.emplace(run.scheduler, 0);
      run.origin->contents = std::move(contents_);
      run.origin->info.bytes = setup_.disk_bytes;
      run.origin->delay = [this] { return delay() / 4; };
    }
    if (!without_volume.contains(name)) run.add_volume();
    run.clients.spawn(boot(run));
  });
}

Task<> World::boot(Run& run) const {
  co_await run.node->start();
  run.started = true;
  run.node->set_topology(machines_.at(run.name).topology);
  on_started(run);
}

void World::set_topology(const Name& name, const chain::Topology& topology) {
  machines_.at(name).topology = topology;
  on(name, [this](Run& run) {
    if (run.started) run.node->set_topology(machines_.at(run.name).topology);
  });
}

void World::crash(const Name& name, bool noticed) {
  Machine& machine = machines_.at(name);
  if (!machine.run) return;
  for (const auto& end : ends_) {
    if (noticed && end->incarnation == machine.run->incarnation && end->link && end->link->open())
      end->close();
  }
  if (machine.run->origin) contents_ = std::move(machine.run->origin->contents);
  const std::unique_ptr<Run> dead = std::move(machine.run);
  if (dead->software) dead->software->wind_down();
  reschedule(machine);
}

bool World::is_running(const Name& name, uint64_t incarnation) const {
  const std::unique_ptr<Run>& run = machines_.at(name).run;
  return run && run->incarnation == incarnation;
}

void World::pause(const Name& name, Duration duration) {
  Machine& machine = machines_.at(name);
  if (machine.paused_until < now_)
    machine.paused_until = std::chrono::ceil<std::chrono::microseconds>(now_ + duration);
  reschedule(machine);
}

void World::stall(const Name& from, const Name& to, std::optional<Lane> lane, Duration duration) {
  for (const Lane each : {Lane::kControl, Lane::kDemand, Lane::kBackground}) {
    Time& until = stalled_until_[{from, to, each}];
    if (lane.value_or(each) == each) until = std::max(until, now_ + duration);
  }
}

void World::reset_links(const Name& a, const Name& b) {
  for (const auto& end : ends_) {
    if (end->name != a || end->other->name != b || !end->link || !end->link->open()) continue;
    after(delay(), [this, reset = end.get()] {
      on_run(reset->name, reset->incarnation, [reset](Run&) { reset->link->close("it was reset"); });
    });
  }
}

Data& World::origin_contents() {
  Run* home = run_of(setup_.home);
  return home != nullptr ? home->origin->contents : contents_;
}

void World::connect(const Name& from, uint64_t incarnation, const Name& to,
                    const std::shared_ptr<Dial>& dial) {
  after(arrival_time(from, to, Lane::kControl) - now_, [=, this] {
    on(to, [=, this](Run& acceptor) {
      if (acceptor.software && !acceptor.started) return;
      if (dial->answered == nullptr && random.percent(80)) return;
      End& accepting = *ends_.emplace_back(std::make_unique<End>(*this, to, acceptor.incarnation));
      End& dialling = *ends_.emplace_back(std::make_unique<End>(*this, from, incarnation));
      accepting.other = &dialling;
      dialling.other = &accepting;
      const Time welcome = arrival_time(to, from, Lane::kControl);
      accepting.last_arrival.fill(welcome);
      after(welcome - now_, [=, this, &dialling] {
        on_run(from, incarnation, [=, this, &dialling](Run& dialler) {
          if (dial->answered == nullptr) return dialling.close();
          attach(dialling, dialler, true);
          dial->answered->notify();
        });
      });
      attach(accepting, acceptor, false);
    });
  });
}

void World::attach(End& end, Run& run, bool dialled) const {
  end.heard.fill(run.scheduler.now());
  const bool old = end.name == setup_.old_node || end.other->name == setup_.old_node;
  if (old) end.features = chain::features_of_version(1);
  const Result<chain::ChannelPtr> channel =
      run.node->attach({end.other->name, end.other->incarnation, dialled, end.features}, end);
  if (!channel) return;
  end.link = (*channel)->link();
  end.channel = *channel;
}

Time World::pass_through(Modem& modem, uint64_t bytes) const {
  modem.bytes += bytes;
  if (modem.rate == 0) return now_;
  modem.longest_queue = std::max(modem.longest_queue, modem.free_at - now_);
  modem.free_at =
      std::max(modem.free_at, now_) + traffic::time_to_send(bytes, static_cast<double>(modem.rate));
  return modem.free_at;
}

void World::deliver(End& from, Lane lane, uint64_t bytes, const std::function<void(End&, Run&)>& arrival) {
  End& to = *from.other;
  Time& time = from.last_arrival[static_cast<size_t>(lane)];
  const auto queued =
      std::chrono::ceil<std::chrono::microseconds>(pass_through(modem(from.name, to.name), bytes) - now_);
  time = std::max(time, arrival_time(from.name, to.name, lane) + queued);
  after(time - now_, [this, &to, arrival] {
    on_run(to.name, to.incarnation, [&to, arrival](Run& run) {
      if (to.link && to.link->open()) arrival(to, run);
    });
  });
}

void World::on(const Name& name, const std::function<void(Run&)>& action) {
  if (const Run* run = run_of(name)) on_run(name, run->incarnation, action);
}

// What a paused node misses reaches it just after its timers, in order.
void World::on_run(const Name& name, uint64_t incarnation, const std::function<void(Run&)>& action) {
  Machine& machine = machines_.at(name);
  if (!machine.run || machine.run->incarnation != incarnation) return;
  if (now_ > machine.paused_until) return step(machine, action);
  events_.emplace(machine.paused_until + Duration(1), [=, this, &machine] {
    if (machine.run && machine.run->incarnation == incarnation) step(machine, action);
  });
}

void World::step(Machine& machine, const std::function<void(Run&)>& action) {
  Run& run = *machine.run;
  run.scheduler.advance(
      Time(Duration(std::llround(static_cast<double>(now_.time_since_epoch().count()) * machine.rate))));
  if (action) action(run);
  run.scheduler.run();
  reschedule(machine);
}

void World::reschedule(Machine& machine) {
  Time due = machine.run ? machine.run->scheduler.next_deadline() : kNever;
  if (due != kNever) {
    const Time own(
        Duration(std::llround(static_cast<double>(due.time_since_epoch().count()) / machine.rate) + 2));
    due = std::max(own, machine.paused_until);
  }
  if (due == machine.due) return;
  timers_.erase(&machine);
  machine.due = due;
  if (due != kNever) timers_.insert(&machine);
}

void World::run_for(Duration duration) {
  const Time end = now_ + duration;
  // The caller may have started something on a node.
  for (auto& entry : machines_) reschedule(entry.second);
  while (true) {
    Machine* next = nullptr;
    Time time = events_.empty() ? kNever : events_.begin()->first;
    if (!timers_.empty() && std::max(now_, (*timers_.begin())->due) < time) {
      next = *timers_.begin();
      time = std::max(now_, next->due);
    }
    if (time > end) break;
    now_ = time;
    if (next != nullptr) {
      step(*next, {});
    } else {
      events_.extract(events_.begin()).mapped()();
    }
  }
  now_ = end;
}

void World::after(Duration delay, std::function<void()> event) {
  events_.emplace(now_ + delay, std::move(event));
}

// In whole microseconds, so that nothing arrives at the instant at which a pause ends.
Time World::arrival_time(const Name& from, const Name& to, Lane lane) {
  const auto stalled = stalled_until_.find({from, to, lane});
  return std::chrono::ceil<std::chrono::microseconds>(
      (stalled != stalled_until_.end() ? std::max(now_, stalled->second) : now_) +
      (distance ? distance(from, to) : delay()));
}

Duration World::delay() {
  const auto longest = static_cast<uint64_t>(setup_.longest_delay.count());
  return Duration(1000 + random.below(random.percent(90) ? longest / 4 : longest));
}

void show_to_layout_predictor(chain::Volume& volume, Extent range) {
  using blockcache::Outcome;
  chain::CachedVolume& cached = volume.cached();
  const Outcome unless_cached = cached.fetches().is_prefetching(range) ? Outcome::kLate : Outcome::kMiss;
  blockcache::PrefetchBudget& budget = cached.cache().prefetch_budget(cached.id());
  if (budget.note_read(range.length, true)) budget.update(volume.context().now(), 0);
  volume.upstream().layout_predictor()->observe(
      {.volume = cached.id(),
       .extent = range,
       .outcome = cached.has_locally(range) ? Outcome::kHit : unless_cached},
      0);
}

blockcache::PrefetchLedger::Counts hinted_counts(const World::Run& run) {
  if (run.volume == nullptr) return {};
  return run.cache.prefetch_ledger(run.volume->cached().id()).counts(blockcache::PredictorKind::kLayout);
}

}  // namespace splaygate::test
