// The whole stack of several volumes, with and without a chain, under power cuts and other faults.
// For other seeds than CI's:  SPLAYGATE_SEEDS=1-10000 build/bin/stack_tests

#include "tests/chain/broken_rule.h"
#include "tests/stack/checkpointer.h"
#include "tests/stack/initiator.h"
#include "tests/support/seeds.h"
#include "tests/support/text.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

class StackStorm {
 public:
  // It adds to the report's counts.
  StackStorm(uint64_t seed, bool has_mirrors, bool is_managed, StackReport& report)
      : report_(report),
        has_mirrors_(has_mirrors),
        is_managed_(is_managed),
        deployment_(seed, has_mirrors, is_managed),
        world_(deployment_.setup, ~seed) {
    world_.install = [this](World::Run& run) {
      return std::make_unique<SimulatedGateway>(
          run, deployment_.machines[run.name], deployment_.origins, deployment_.settings_of(run.name),
          [this](SimulatedGateway& gateway) { connect_initiators(gateway); });
    };
  }

  void run() {
    for (const auto& node : nodes()) world_.after(some_time(kLease / 4), [this, &node] { start(node.name); });
    const Duration calm = world_.random.between(1, 8) * kLease / 3;
    for (const Time end = world_.now() + (has_mirrors_ ? 30 : 15) * kLease;
         world_.now() < end && report_.fault.empty(); strike())
      run_for(some_time(calm));
    recover();
    over_ = true;
    for (const auto& node : nodes()) cut_power(node.name);
    for (Deployment::SharedVolume& volume : deployment_.volumes) check_origin(volume);
    if (!report_.fault.empty()) report_.fault += '\n' + world_.log.text;
  }

 private:
  static constexpr Duration kLease = Deployment::kLease;

  const std::vector<chain::Topology::Node>& nodes() const { return world_.setup().options.topology.nodes; }
  Duration some_time(Duration longest) {
    return Duration(1 + world_.random.below(static_cast<uint64_t>(longest.count())));
  }
  static SimulatedGateway& gateway_of(World::Run& run) {
    return static_cast<SimulatedGateway&>(*run.software);
  }
  void note(std::string_view event, std::string_view subject) {
    world_.log.info("at {}: {} {}", format_duration(world_.now().time_since_epoch()), event, subject);
  }

  void start(const chain::Name& node) {
    if (!over_) world_.start(node);
  }

  // A gateway that has stopped is started again, as by a service manager.
  void run_for(Duration duration) {
    for (const Time end = world_.now() + duration; world_.now() < end;) {
      world_.run_for(std::min<Duration>(end - world_.now(), 100ms));
      for (const auto& node : nodes()) {
        World::Run* run = world_.run_of(node.name);
        if (run == nullptr || !gateway_of(*run).has_stopped()) continue;
        kill(node.name, true);
        start(node.name);
      }
    }
  }

  void connect_initiators(SimulatedGateway& gateway) {
    report_.encrypted_runs += gateway.storage().is_encrypted(MediumKind::kJournal) ? 1 : 0;
    for (Deployment::SharedVolume& volume : deployment_.volumes) {
      if (std::ranges::count(volume.exporters, gateway.run.name) == 0) continue;
      CheckingInitiator& initiator = initiators_[gateway.run.name].emplace_back(gateway, volume, report_);
      for (int client = 0; client < 2; ++client) gateway.run.clients.spawn(initiator.use_at_random(calm_));
    }
  }

  void strike() {
    Random& random = world_.random;
    Deployment::SharedVolume& volume = deployment_.volumes[random.below(deployment_.volumes.size())];
    const chain::Name exporter = volume.exporters[random.below(volume.exporters.size())];
    const std::array candidates{volume.settings.home, exporter, nodes()[random.below(nodes().size())].name};
    const chain::Name& node = candidates[random.below(candidates.size())];
    const Duration length = some_time(random.percent(60) ? kLease / 4 : 3 * kLease);
    const auto restart = [this, node] { start(node); };
    if (random.percent(15)) take_a_checkpoint(candidates[random.below(candidates.size())]);
    if (is_managed_ && random.percent(40)) {
      change_media(node);
      run_for(some_time(random.percent(50) ? kLease / 8 : kLease));
    }
    if (has_mirrors_ && random.percent(35)) return strike_at_the_office(exporter, length);
    switch (random.below(deployment_.is_chain() ? 12 : 8)) {
      case 0:
      case 1: cut_power(node); return world_.after(length, restart);
      case 2: kill(node, true); return world_.after(length, restart);
      case 3:
        note("stop of", node);
        return world_.on(node, [](World::Run& run) { gateway_of(run).begin_stopping(); });
      case 4: return random.percent(40) ? fail_a_sync(volume) : world_.pause(node, length);
      case 5:
      case 6:
      case 7: return switch_mode(random.percent(80) ? exporter : node, volume);
      case 8: return restart_offline(exporter, length + 2 * kLease);
      default: return strike_at_a_link(length);
    }
  }

  void change_media(const chain::Name& node) {
    world_.on(node, [this](World::Run& run) {
      SimulatedGateway& gateway = gateway_of(run);
      if (!gateway.is_serving() || calm_) return;
      note("reload of", run.name);
      gateway.change_media(deployment_.with_other_media(run.name), [this, &gateway] {
        note("change of the media of", gateway.run.name);
        deployment_.note_media(gateway.volumes().context().settings);
        ++report_.media_changes;
      });
    });
  }

  void take_a_checkpoint(const chain::Name& node) {
    note("checkpoint at", node);
    world_.on(node, [this](World::Run& run) {
      if (gateway_of(run).is_serving() && !calm_)
        run.clients.spawn(take_checked_checkpoint(gateway_of(run), deployment_, report_));
    });
  }

  static chain::Name partner_of(const chain::Name& node) { return node == "east" ? "west" : "east"; }

  void separate(const chain::Name& a, const chain::Name& b, Duration length) {
    world_.stall(a, b, std::nullopt, length);
    world_.stall(b, a, std::nullopt, length);
  }

  void cut_the_offices_line(Duration length) {
    note("outage of", "the office");
    for (const auto& other : nodes()) {
      if (other.name == "east" || other.name == "west") continue;
      separate("east", other.name, length);
      separate("west", other.name, length);
    }
  }

  void strike_at_the_office(const chain::Name& node, Duration length) {
    switch (world_.random.below(5)) {
      case 0: return cut_the_offices_line(2 * length);
      case 1: note("partition of", "the pair"); return separate(node, partner_of(node), length);
      case 2:
        for (const char* each : {"east", "west"}) {
          cut_power(each);
          world_.after(some_time(length), [this, each] { start(each); });
        }
        return;
      case 3: note("freeze of", node); return world_.pause(node, length);
      default: return lose_the_disks_of(node, length);
    }
  }

  // Whether each volume has one owner and a mirror that is current.
  bool is_all_mirrored() {
    std::map<std::string, int> owners;
    for (const char* node : {"east", "west"}) {
      World::Run* run = world_.run_of(node);
      if (run == nullptr || !gateway_of(*run).is_serving()) return false;
      for (const VolumeStack& stack : gateway_of(*run).volumes().all()) {
        if (!stack.pair()->figures().is_current || !stack.pair()->problem().empty()) return false;
        owners[stack.settings().name] += stack.pair()->acts_as_owner() ? 1 : 0;
      }
    }
    return std::ranges::all_of(owners, [](const auto& entry) { return entry.second == 1; });
  }

  // Not even an unflushed write may go with them. No vote is left on its way, since one from a node that has
  // lost its state calls for an operator.
  void lose_the_disks_of(const chain::Name& node, Duration length) {
    run_for(7 * kLease);
    if (!is_all_mirrored()) return;
    const bool is_line_down = world_.random.percent(50);
    if (is_line_down) cut_the_offices_line(length + 4 * kLease);
    run_for(some_time(kLease / 2));
    if (!is_all_mirrored()) return;
    kill(node, world_.random.percent(50));
    note("loss of the disks of", node);
    deployment_.machines[node].devices.clear();
    deployment_.machines[node].state_files.clear();
    world_.lose_state(node);
    ++report_.disks_lost;
    world_.after(length, [this, node] { start(node); });
    if (!is_line_down) return;
    world_.on(partner_of(node), [this](World::Run& run) {
      for (VolumeStack& stack : gateway_of(run).volumes().all()) run.clients.spawn(force(stack));
    });
  }

  Task<> force(VolumeStack& stack) {
    const VolumeStack::Hold hold(stack);
    chain::Pair& pair = *stack.pair();
    if (pair.acts_as_owner()) co_await stack.scheduler().sleep(kLease / 2);
    // An operator forces nothing beside a partner that is running.
    if (world_.run_of(partner_of(stack.chained()->context().options.node)) != nullptr) co_return;
    Task<std::optional<Failure>> forcing = pair.acts_as_owner() ? pair.go_on_alone() : pair.take_over(true);
    co_await forcing;
    if (pair.is_forced()) ++report_.forced;
  }

  void restart_offline(const chain::Name& node, Duration length) {
    note("outage of", node);
    for (const auto& other : nodes()) separate(node, other.name, length);
    world_.random.percent(50) ? cut_power(node) : kill(node, false);
    world_.after(kLease / 8, [this, node] { start(node); });
  }

  void strike_at_a_link(Duration length) {
    const auto& links = world_.setup().options.topology.links;
    const chain::Topology::Edge& link = links[world_.random.below(links.size())];
    note("fault on the link from", link.a);
    if (world_.random.percent(30)) return world_.reset_links(link.a, link.b);
    world_.stall(link.a, link.b, std::nullopt, length);
    if (world_.random.percent(70)) world_.stall(link.b, link.a, std::nullopt, length);
  }

  void switch_mode(const chain::Name& node, const Deployment::SharedVolume& volume) {
    const auto mode = static_cast<blockcache::WriteMode>(world_.random.below(4));
    world_.on(node, [this, mode, name = volume.settings.name](World::Run& run) {
      if (!gateway_of(run).is_serving() || calm_ || gateway_of(run).volumes().find(name)->set_mode(mode))
        return;
      note(blockcache::kWriteModeNames[static_cast<size_t>(mode)], name + " on " + run.name);
      ++report_.mode_switches;
    });
  }

  // The origin loses its cache under a running home, and says so.
  void fail_a_sync(Deployment::SharedVolume& volume) {
    world_.on(volume.settings.home, [this, &volume](World::Run& run) {
      if (!gateway_of(run).is_serving() || calm_) return;
      note("failed sync of", volume.settings.name);
      OriginDisk& disk = *deployment_.parts_of(volume).back();
      disk.lose_cache(world_.random);
      volume.model.note_loss();
      volume.origin_is_faulty = true;
      gateway_of(run).report_loss_at(disk);
    });
  }

  void kill(const chain::Name& node, bool noticed) {
    World::Run* run = world_.run_of(node);
    if (run == nullptr) return;
    note("end of", node);
    for (CheckingInitiator& initiator : initiators_[node]) count_work(initiator.stack(), gateway_of(*run));
    world_.crash(node, noticed);
    initiators_[node].clear();
  }

  void cut_power(const chain::Name& node) {
    kill(node, false);
    note("power cut at", node);
    deployment_.machines[node].cut_power(world_.random);
    for (Deployment::SharedVolume& volume : deployment_.volumes) {
      const bool is_home = volume.settings.home == node;
      if (is_home || deployment_.may_write_back(node, volume)) volume.model.note_loss();
      for (OriginDisk* disk : deployment_.parts_of(volume)) {
        if (is_home) disk->lose_cache(world_.random);
      }
    }
  }

  void count_work(VolumeStack& stack, SimulatedGateway& gateway) {
    const blockcache::Cache& cache = gateway.volumes().context().memory.cache;
    report_.prefetched_bytes += cache.prefetch_ledger(stack.cache_volume()).counts().read_bytes;
    if (const blockcache::DiskCache* tier = cache.disk_cache_of(stack.cache_volume()))
      report_.tier_hits += tier->counts().hits;
    if (stack.write_back() != nullptr) report_.destaged_bytes += stack.write_back()->figures().destaged_bytes;
  }

  // With the faults over, everything must work again.
  void recover() {
    calm_ = true;
    // A pair's link that takes longer than a lease for one message is a fault too.
    if (has_mirrors_) world_.widen_links();
    for (auto& entry : deployment_.origins) entry.second.error_percent = 0;
    const auto is_ready = [this](const chain::Topology::Node& node) {
      World::Run* run = world_.run_of(node.name);
      return run != nullptr && gateway_of(*run).is_serving() && run->clients.empty();
    };
    run_for(4 * kLease);
    if (!await([&] { return std::ranges::all_of(nodes(), is_ready); }))
      return report_.fail("a node has not come back");
    run_for(3 * kLease);
    const auto is_held = [this](const chain::Topology::Node& node) {
      return std::ranges::any_of(gateway_of(*world_.run_of(node.name)).volumes().all(),
                                 [](const VolumeStack& stack) { return stack.holds().any(); });
    };
    if (!await([&] { return std::ranges::none_of(nodes(), is_held); }))
      return report_.fail("a hold never ends");
    if (has_mirrors_ && !await([this] { return is_all_mirrored(); }))
      return report_.fail("a mirror has not caught up:" + problems());
    for (auto& [node, initiators] : initiators_) {
      for (CheckingInitiator& initiator : initiators)
        world_.on(node,
                  [this, &initiator](World::Run& run) { run.clients.spawn(check_and_drain(initiator)); });
    }
    if (!await([&] { return std::ranges::all_of(nodes(), is_ready); }))
      report_.fail("the last check never ends");
  }

  std::string problems() {
    std::string text;
    for (const auto& node : nodes()) {
      for (const VolumeStack& stack : gateway_of(*world_.run_of(node.name)).volumes().all())
        text += fmt::format("\n{} on {}: {}", stack.settings().name, node.name, stack.problem());
    }
    return text;
  }

  bool await(const std::function<bool()>& condition) {
    for (const Time end = world_.now() + 60s; !condition() && world_.now() < end;) run_for(100ms);
    return condition();
  }

  Task<> check_and_drain(CheckingInitiator& initiator) {
    VolumeStack& stack = initiator.stack();
    if (has_mirrors_ && !stack.pair()->acts_as_owner()) co_return;
    // Until it has drained, no flush gets to the origin.
    if (stack.write_back() != nullptr && !stack.write_back()->enabled())
      co_await stack.write_back()->disable(stack.scheduler().now() + 20s);
    // These may report an earlier loss: each flush that is under way at the origin then can hear of it.
    co_await initiator.flush();
    co_await stack.scheduler().sleep(200ms);
    co_await initiator.flush();
    const bool has_read = co_await initiator.read({0, Deployment::kVolumeBytes});
    const bool has_written = co_await initiator.write({0, 512});
    const bool has_flushed = co_await initiator.flush();
    Status drained = Status::kOk;
    if (stack.write_back() != nullptr)
      drained = co_await stack.write_back()->disable(stack.scheduler().now() + 30s);
    if (stack.settings().pinned && has_read) co_await await_pin(stack);
    if (has_read && has_written && has_flushed && drained == Status::kOk) co_return;
    report_.fail(fmt::format("volume {} has not recovered (read {}, write {}, flush {}, drain {}): {}",
                             stack.settings().name, has_read, has_written, has_flushed, describe(drained),
                             stack.problem()));
  }

  Task<> await_pin(VolumeStack& stack) {
    const blockcache::DiskCache* tier = stack.cached().disk_cache();
    const auto is_whole = [&] {
      return tier->is_pinned() && tier->counts().held_bytes == Deployment::kVolumeBytes;
    };
    for (int second = 0; second < 20 && !is_whole(); ++second) co_await stack.scheduler().sleep(1s);
    if (!is_whole())
      report_.fail(fmt::format("volume {} is pinned, and its tier has only {}: {}", stack.settings().name,
                               format_size(tier->counts().held_bytes), stack.ailment()));
    ++report_.pins_filled;
  }

  // With every journal drained and every machine off, the origin alone has all that was made durable.
  void check_origin(Deployment::SharedVolume& volume) {
    History& history = volume.model.history;
    uint64_t offset = 0;
    for (const OriginDisk* disk : deployment_.parts_of(volume)) {
      if (const auto verdict = history.check_read(history.begin_read(), offset, disk->contents); !verdict)
        report_.fail(fmt::format("the origin of {}: {}", volume.settings.name, verdict.message()));
      offset += disk->contents.size();
    }
    report_.writes_recovered += volume.model.recovered;
  }

  StackReport& report_;
  bool has_mirrors_;
  bool is_managed_;
  Deployment deployment_;
  std::map<chain::Name, std::list<CheckingInitiator>> initiators_;
  bool calm_ = false;
  bool over_ = false;
  World world_;
};

#ifdef __SANITIZE_ADDRESS__
constexpr uint64_t kStackSeedsInCi = 6;
#else
constexpr uint64_t kStackSeedsInCi = 200;
#endif

StackReport run_storms(uint64_t first, uint64_t last, bool has_mirrors, bool is_managed = false) {
  StackReport report;
  for (uint64_t seed = first; seed <= last && !testing::Test::HasFailure(); ++seed) {
    StackStorm(seed, has_mirrors && (!is_managed || seed % 4 == 0), is_managed, report).run();
    EXPECT_TRUE(report.fault.empty() && !testing::Test::HasFailure())
        << "seed " << seed << ": " << report.fault;
  }
  fmt::print(
      "{} seeds: {} reads, {} writes, {} flushes, {} losses reported, {} writes confirmed after a loss, {} "
      "checkpoints\n",
      last - first + 1, report.reads, report.writes, report.flushes, report.losses_reported,
      report.writes_recovered, report.checkpoints);
  return report;
}

TEST(StackSimulation, OneOfAMirroredPairServesAndNoWriteIsLostWithTheOther) {
  const auto [first, last] = seeds_to_run(kStackSeedsInCi / 3);
  const StackReport report = run_storms(first, last, true);
  fmt::print("{} takeovers, {} nodes' disks lost, {} forced to go on alone\n", report.takeovers,
             report.disks_lost, report.forced);
  if (last - first + 1 < 50) return;
  for (const uint64_t count : {report.takeovers, report.disks_lost, report.forced, report.checkpoints})
    EXPECT_GE(count, (last - first) / 8);
}

// These take many seeds each.
#ifndef __SANITIZE_ADDRESS__
std::string first_fault_without(chain::Rule rule) {
  const BrokenRule broken(rule);
  StackReport report;
  for (uint64_t seed = 1; seed <= kStackSeedsInCi && report.fault.empty(); ++seed) {
    StackStorm(seed, true, false, report).run();
    if (!report.fault.empty()) fmt::print("seed {} finds it\n", seed);
  }
  return report.fault.substr(0, report.fault.find('\n'));
}

TEST(StackSimulation, NoticesAnOwnerThatServesWithoutALease) {
  EXPECT_TRUE(contains(first_fault_without(chain::Rule::kServeOnlyUnderTheMirrorsLease), "had taken over"));
}

TEST(StackSimulation, NoticesAnOwnerThatDoesNotWaitForItsPartner) {
  EXPECT_TRUE(contains(first_fault_without(chain::Rule::kAcknowledgeOnlyWhatIsMirrored), "which is stale"));
}
#endif

TEST(StackSimulation, NothingIsLostWhileDisksAreReplacedAndKeysChanged) {
  const auto [first, last] = seeds_to_run(std::max<uint64_t>(kStackSeedsInCi / 5, 4));
  const StackReport report = run_storms(first, last, true, true);
  fmt::print("{} changes of media, {} starts with an encrypted journal\n", report.media_changes,
             report.encrypted_runs);
  if (last - first + 1 < kStackSeedsInCi / 5) return;
  EXPECT_GE(std::min(report.media_changes, report.encrypted_runs), (last - first) / 4);
}

TEST(StackSimulation, ReadsAreFreshAndFlushedWritesSurviveThroughAnyFault) {
  const auto [first, last] = seeds_to_run(kStackSeedsInCi);
  const StackReport report = run_storms(first, last, false);
  if (last - first + 1 < kStackSeedsInCi) return;
  EXPECT_GE(std::min(report.pins_filled, report.checkpoints), (last - first) / 8);
  for (const uint64_t count : {report.swaps, report.mode_switches, report.prefetched_bytes, report.tier_hits,
                               report.destaged_bytes, report.writes_recovered})
    EXPECT_GE(count, last - first);
}

}  // namespace
}  // namespace splaygate::test
