#include "tests/chain/storm.h"

#include <set>

#include "base/text.h"
#include "chain/failover/role_transfer.h"
#include "tests/chain/data_centre.h"
#include "tests/chain/random_chain.h"
#include "tests/support/history.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

constexpr Duration kLease = 400ms;
constexpr Duration kStormTime = 10 * kLease;
constexpr uint64_t kSpots = 5;
constexpr uint64_t kSpotBytes = 24 * kKiB;

// The load falls on a few places, each across a boundary between keepers, in a tracked region of its own.
Extent spot(uint64_t number) {
  return {number * kMiB + chain::Sites::kChunkBytes - kSpotBytes / 2, kSpotBytes};
}

// This one is written only behind the gateways' backs.
constexpr Extent kPublished{2 * kMiB + 640 * kKiB, 96 * kKiB};

World::Setup setup_for(Random& random, StormKind kind) {
  World::Setup setup = random_chain(random, kLease, kSpots * kMiB);
  if (kind.owner_outages) {
    setup.owner = setup.options.topology.nodes.back().name;
    setup.exporters = setup.with_disk_tier = {setup.owner};
    setup.cache_bytes = 64 * kKiB;
  }
  return kind.moving_roles ? with_moving_roles(random, setup) : setup;
}

class Storm {
 public:
  Storm(uint64_t seed, StormKind kind)
      : with_reloads_(kind.reloads),
        with_owner_outages_(kind.owner_outages),
        seeding_(seed),
        world_(setup_for(seeding_, kind), ~seed),
        history_(kSpots * kMiB, 512) {
    if (kind.moving_roles) centre_.emplace(world_, !world_.setup().homes.empty());
    if (seed % 2 == 1) world_.hints = random_hints(world_.random);
  }

  StormReport run() {
    world_.on_started = [this](World::Run& run) {
      for (int client = 0; client < 2 && run.volume != nullptr && run.volume->options().exported; ++client)
        run.clients.spawn(use(run));
      if (run.volume != nullptr && run.name == world_.setup().owner) run.clients.spawn(read_offline(run));
    };
    world_.on_logging = [this](const chain::Name& node) {
      if (!stopping_ && world_.random.percent(3))
        world_.after(some_time(100us), [this, node] { restart(node); });
    };
    const auto& nodes = world_.setup().options.topology.nodes;
    for (const auto& node : nodes)
      world_.after(some_time(kLease / 4), [this, &node] { world_.start(node.name); });
    const Duration calm = (with_owner_outages_ ? 32 : seeding_.between(1, 12)) * kLease / (centre_ ? 4 : 8);
    for (const Time end = world_.now() + kStormTime * (centre_ || with_owner_outages_ ? 2 : 1);
         world_.now() < end && report_.fault.empty(); strike())
      world_.run_for(some_time(calm));

    stopping_ = true;
    // A node hears of a new member's links with its next report.
    world_.run_for(5 * kLease + (with_reloads_ ? 3s : 0s));
    await_relistings();
    if (report_.fault.empty()) check_recovery();
    return report_;
  }

 private:
  void check_recovery() {
    std::vector<chain::Name> exporters = world_.setup().exporters;
    if (centre_) catch_up_files();
    if (centre_ && !world_.setup().owner.empty()) exporters = {exporters[seeding_.below(exporters.size())]};
    for (const chain::Name& name : exporters)
      world_.on(name, [this](World::Run& run) { run.clients.spawn(check_all(run)); });
    for (int i = 0; i < 32 && checked_ < exporters.size(); ++i) world_.run_for(kLease / 4);
    if (checked_ < exporters.size()) fail("the chain did not recover:" + problems());
    if (centre_) report_.generations = world_.run_of("n0")->volume->roles().generation;
    const Data& at_origin = centre_ ? centre_->contents : world_.origin_contents();
    for (uint64_t i = 0; i < kSpots; ++i)
      check(history_.begin_read(), spot(i), part_of(at_origin, spot(i)), "the origin");
    for (const Data& token : tokens_refused_) {
      if (tokens_seen_.contains(token)) fail("a write that miscompared has landed");
    }
    report_.disk_tier_hits = world_.disk_tier_hits();
    for (const chain::Name& name : exporters) {
      const World::Run& run = *world_.run_of(name);
      report_.hinted_bytes_read += hinted_counts(run).read_bytes;
      if (run.volume != nullptr) report_.revalidated_bytes += run.volume->revalidator().counts().kept_bytes;
    }
  }

  Duration some_time(Duration longest) {
    return Duration(1 + world_.random.below(static_cast<uint64_t>(longest.count())));
  }
  void fail(const std::string& what) {
    if (report_.fault.empty())
      report_.fault = fmt::format("at {}: {}\n{}", format_duration(world_.now().time_since_epoch()), what,
                                  world_.log.text);
  }
  // A volume closes only after any move, which gives a new home 15 s to open its origin.
  void await_relistings() {
    const auto is_relisting = [this](const chain::Topology::Node& node) {
      const World::Run* run = world_.run_of(node.name);
      return run != nullptr && relisting_.contains(run->incarnation);
    };
    for (const Time end = world_.now() + 20s;
         std::ranges::any_of(world_.setup().options.topology.nodes, is_relisting);) {
      if (world_.now() >= end) return fail("a volume is still being removed:" + problems());
      world_.run_for(5 * kLease);
    }
  }
  // With the moves, as an operator does.
  void catch_up_files() {
    world_.run_for(3 * kLease);
    for (const auto& node : world_.setup().options.topology.nodes) {
      world_.on(node.name, [this](World::Run& run) {
        if (!relisting_.contains(run.incarnation)) run.volume->relist(run.volume_options());
      });
    }
    world_.run_for(2 * kLease);
  }
  std::string problems() {
    std::string text;
    for (const auto& node : world_.setup().options.topology.nodes) {
      const World::Run* run = world_.run_of(node.name);
      if (run != nullptr && run->volume != nullptr)
        text += fmt::format(" {}: {};", node.name, run->volume->problem());
    }
    return text;
  }
  void check(History::Moment began, Extent range, Bytes data, const std::string& where) {
    if (data.size() != range.length) fail(where + ": a read came short");
    if (const auto verdict = history_.check_read(began, range.offset, data); !verdict)
      fail(where + ": " + verdict.message());
  }

  void restart(const chain::Name& node) {
    world_.crash(node, true);
    world_.after(some_time(kLease / 8), [this, node] { world_.start(node); });
  }

  void strike() {
    Random& random = world_.random;
    const chain::Topology& topology = world_.setup().options.topology;
    const chain::Name node =
        random.percent(40) ? "n0" : topology.nodes[random.below(topology.nodes.size())].name;
    const chain::Topology::Edge& link =
        topology.links[random.percent(40) ? 0 : random.below(topology.links.size())];
    if (with_reloads_ && random.percent(50)) return random.percent(60) ? change_topology() : relist(node);
    if (centre_ && random.percent(65)) return strike_at_roles(node);
    const Duration length = some_time(random.percent(50) ? kLease / 2 : 3 * kLease);
    if (!world_.setup().owner.empty() && random.percent(with_owner_outages_ ? 60 : 10))
      return restart_the_owner_offline(std::max(length, 2 * kLease));
    switch (random.below(9)) {
      case 0:
        world_.crash(node, random.percent(50));
        return world_.after(length / (random.percent(60) ? 20 : 1), [this, node] { world_.start(node); });
      case 1: return world_.pause(node, length);
      case 2:
        if (random.percent(50)) return world_.reset_links(link.a, link.b);
        // The other end hears of it late, behind what is held up.
        world_.stall(link.b, link.a, chain::Lane::kBackground, kLease + length);
        return world_.after(kLease / 6, [this, &link] { world_.reset_links(link.b, link.a); });
      case 3:
        return world_.stall(link.b, link.a, static_cast<chain::Lane>(random.below(chain::kLanes)), length);
      case 4:
        // Writes are held up on their way, and their senders go looking for another.
        world_.stall(link.a, link.b, chain::Lane::kDemand, length);
        return world_.after(length / 16, [this, &link, length] { cut_off_from_below(link, length); });
      case 5: return world_.stall(link.a, link.b, std::nullopt, length);
      case 6:
        world_.stall(link.a, link.b, std::nullopt, length);
        return world_.stall(link.b, link.a, std::nullopt, length);
      case 7:
        // A node is back before those that cannot hear it have missed it.
        partition(length);
        world_.crash(node, false);
        return world_.after(length / 100, [this, node] { world_.start(node); });
      default: return partition(length);
    }
  }

  void restart_the_owner_offline(Duration length) {
    const auto& nodes = world_.setup().options.topology.nodes;
    separate(length, [&](size_t i) { return nodes[i].name == world_.setup().owner; });
    restart(world_.setup().owner);
  }

  void strike_at_roles(const chain::Name& requester) {
    Random& random = world_.random;
    const World::Setup& setup = world_.setup();
    const auto& nodes = setup.options.topology.nodes;
    const chain::Name home = centre_->leader ? centre_->leader->roles.home : requester;
    const Duration length = some_time(4 * kLease);
    const auto cut = [&](const chain::Name& a, const chain::Name& b) {
      world_.stall(a, b, std::nullopt, length);
      if (random.percent(80)) world_.stall(b, a, std::nullopt, length);
    };
    switch (setup.homes.empty() ? random.below(3) : random.below(9)) {
      case 0:
      case 1: {
        const bool of_owner = !setup.owner.empty() && random.percent(60);
        const chain::Name to = of_owner ? setup.exporters[random.below(setup.exporters.size())]
                                        : nodes[random.below(nodes.size())].name;
        return world_.on(requester,
                         [=, this](World::Run& run) { run.clients.spawn(move(run, of_owner, to)); });
      }
      case 2: return cut(home, DataCentre::kOrigin);
      case 3:
        world_.crash(home, random.percent(50));
        return world_.after(length, [this, home] { world_.start(home); });
      case 4: return world_.pause(home, length);
      case 5:
        for (const auto& node : nodes) cut(node.name, DataCentre::kElectionStore);
        return;
      case 6: return cut(requester, DataCentre::kElectionStore);
      default:
        // It keeps its children, and hears nothing of its successor.
        cut(home, DataCentre::kElectionStore);
        if (random.percent(50)) cut(home, DataCentre::kOrigin);
        const uint64_t stays = random.below(1 << nodes.size());
        separate(length, [&](size_t i) {
          return nodes[i].name == home ||
                 ((stays >> i & 1) != 0 && std::ranges::count(setup.homes, nodes[i].name) == 0);
        });
    }
  }

  Task<> move(World::Run& run, bool of_owner, chain::Name to) {
    if (!run.started || relisting_.contains(run.incarnation)) co_return;
    ++commands_[run.incarnation];
    Task<chain::TransferReply> moving =
        of_owner ? chain::move_owner(*run.volume, to, false) : chain::move_home(*run.volume, to, false);
    const chain::TransferReply outcome = co_await moving;
    if (outcome.status == Status::kOk) ++report_.moves;
    --commands_[run.incarnation];
  }

  // Other links, costs and sites, and perhaps not all of the nodes that only cache. Each gets it in its own
  // time.
  void change_topology() {
    Random& random = world_.random;
    const World::Setup& setup = world_.setup();
    latest_ = {};
    for (const chain::Topology::Node& node : setup.options.topology.nodes) {
      const bool needed = centre_ || node.name == setup.home ||
                          std::count(setup.exporters.begin(), setup.exporters.end(), node.name) > 0;
      if (!needed && random.percent(30)) continue;
      const uint64_t parent = random.below(std::max<uint64_t>(1, latest_.nodes.size()));
      for (uint64_t i = 0; i < latest_.nodes.size(); ++i) {
        if (i == parent || random.percent(30))
          latest_.links.push_back({node.name, latest_.nodes[i].name, random.between(1, 9)});
      }
      latest_.nodes.push_back({node.name, random.percent(20) ? "a" : node.site});
    }
    for (const chain::Topology::Node& node : latest_.nodes) {
      world_.after(some_time(random.percent(50) ? kLease / 8 : 3 * kLease), [this, name = node.name] {
        if (latest_.find(name) != nullptr) world_.set_topology(name, latest_);
      });
    }
    ++report_.topologies;
  }

  void relist(const chain::Name& node) {
    world_.on(node, [this](World::Run& run) {
      if (run.started && run.volume != nullptr && relisting_.insert(run.incarnation).second)
        run.clients.spawn(remove_and_add(run));
    });
  }

  Task<> remove_and_add(World::Run& run) {
    Gate closing(run.scheduler);
    closing.spawn(run.node->volumes().close_volume(World::kVolume));
    if (run.equipment) co_await run.equipment->abandon_origin();
    co_await closing.drained();
    while (commands_[run.incarnation] > 0) co_await run.scheduler.sleep(5ms);
    co_await run.node->volumes().close_volume(World::kVolume);
    run.node->volumes().unlist_volume(World::kVolume);
    if (run.equipment) run.equipment->discard_origin();
    run.volume = nullptr;
    co_await run.scheduler.sleep(some_time(world_.random.percent(70) ? 2ms : kLease));
    co_await run.node->volumes().make_way_for(World::kVolume,
                                              run.node->volumes().is_home_of(run.volume_options()));
    run.add_volume();
    relisting_.erase(run.incarnation);
    ++report_.relistings;
  }

  void cut_off_from_below(const chain::Topology::Edge& link, Duration length) {
    for (const chain::Name& other : world_.setup().options.topology.neighbours(link.a)) {
      if (other == link.b) continue;
      world_.reset_links(other, link.a);
      world_.stall(other, link.a, std::nullopt, length);
    }
  }

  void partition(Duration length) {
    const uint64_t side = world_.random.below(1 << world_.setup().options.topology.nodes.size());
    separate(length, [side](size_t i) { return (side >> i & 1) != 0; });
  }

  void separate(Duration length, const std::function<bool(size_t)>& side_of) {
    const auto& nodes = world_.setup().options.topology.nodes;
    for (size_t a = 0; a < nodes.size(); ++a) {
      for (size_t b = 0; b < nodes.size(); ++b) {
        if (side_of(a) != side_of(b)) world_.stall(nodes[a].name, nodes[b].name, std::nullopt, length);
      }
    }
  }

  Task<> use(World::Run& run) {
    Random& random = world_.random;
    const uint64_t write_percent = std::array<uint64_t, 3>{0, 15, 50}[random.below(3)];
    const uint64_t favourite = random.below(kSpots);
    while (!stopping_) {
      while (relisting_.contains(run.incarnation)) co_await run.scheduler.sleep(5ms);
      ++commands_[run.incarnation];
      Extent range = random.extent(kSpotBytes, 12 * kKiB);
      range.offset += spot(random.percent(60) ? favourite : random.below(kSpots)).offset;
      if (random.percent(write_percent)) {
        co_await write(run, range);
      } else if (random.percent(15)) {
        Extent part = random.extent(kPublished.length, random.percent(80) ? 12 * kKiB : kPublished.length);
        part.offset += kPublished.offset;
        if (random.percent(25)) {
          co_await publish(run, part.first(4 * kKiB));
        } else {
          co_await read(run, part);
        }
      } else if (random.percent(4)) {
        co_await swap_token(run);
      } else if (random.percent(10)) {
        run.volume->cached().prefetch(range, std::make_shared<blockcache::PrefetchHandle>(run.scheduler, 0));
      } else {
        co_await read(run, range);
      }
      --commands_[run.incarnation];
      co_await run.scheduler.sleep(some_time(random.percent(50) ? 2ms : 40ms));
    }
  }

  // The other clients soon wait for the link.
  Task<> read_offline(World::Run& run) {
    while (!stopping_) {
      co_await run.scheduler.sleep(some_time(10ms));
      if (relisting_.contains(run.incarnation) || run.volume->source().current()) continue;
      const Extent area = world_.random.percent(20) ? kPublished : spot(world_.random.below(kSpots));
      const Extent range{area.offset + world_.random.extent(area.length, 512).offset, 512};
      if (!run.volume->cached().is_local(range, false)) continue;
      ++commands_[run.incarnation];
      co_await read(run, range);
      --commands_[run.incarnation];
    }
  }

  Task<bool> read(World::Run& run, Extent range) {
    const History::Moment began = history_.begin_read();
    if (world_.hints) show_to_layout_predictor(*run.volume, range);
    SliceList data;
    const Status status = co_await run.volume->cached().read(range, data);
    if (status != Status::kOk) co_return false;
    ++report_.reads;
    if (!run.volume->home() && run.volume->source().fencing_token() == 0) ++report_.reads_offline;
    check(began, range, flatten(data).bytes(), run.name);
    co_return true;
  }

  Task<bool> write(World::Run& run, Extent range) {
    if (run.volume->cached().disk() == nullptr) co_return false;
    const bool discard = world_.random.percent(10);
    const History::WriteId id = history_.begin_write(range, discard);
    WriteOp change = WriteOp::write(range.offset, Slice::copy_of(history_.contents(id)));
    if (discard) change = world_.random.percent(50) ? WriteOp::discard(range) : WriteOp::zero(range);
    // Only an owner destages, and nothing else writes then.
    const bool destages = !world_.setup().owner.empty() && world_.random.percent(50);
    std::vector<Epoch> epochs{{change.part(range.first(512))}};
    if (range.length > 512) epochs.push_back({change.part(range.from(range.offset + 512))});
    Status status = Status::kBusy;
    // A batch whose route changes under it is the destager's to send again.
    for (int attempt = 0; attempt < (destages ? 2 : 1) && status == Status::kBusy; ++attempt) {
      Task<Status> changing =
          destages ? run.volume->cached().destage(epochs) : run.volume->cached().change(change);
      status = co_await changing;
    }
    if (status != Status::kOk) co_return false;
    history_.end_write(id);
    ++report_.writes;
    if (world_.random.percent(20)) co_await run.volume->cached().flush();
    co_return true;
  }

  // Such a write counts as acknowledged once a refresh has ended. With an owner, that is the owner's to run.
  Task<> publish(World::Run& run, Extent range) {
    const auto is_entitled = [&] { return world_.setup().owner.empty() || run.volume->is_owner(); };
    if (!is_entitled()) co_return;
    const History::WriteId id = history_.begin_write(range);
    overwrite(centre_ ? centre_->contents : world_.origin_contents(), range.offset, history_.contents(id));
    const Status status =
        co_await run.volume->upstream().refresh(world_.random.percent(30) ? kWholeVolume : kPublished);
    if (status != Status::kOk || !is_entitled()) co_return;
    history_.end_write(id);
    ++report_.refreshes;
  }

  // Replaces the token in a sector of its own, if that is still the one that it has read. So no token is
  // replaced twice, and one that was refused is never seen.
  Task<> swap_token(World::Run& run) {
    SliceList seen;
    Status status = co_await run.volume->cached().read(Extent{0, 512}, seen);
    if (status != Status::kOk) co_return;
    Comparison condition{Slice::copy_of(flatten(seen).bytes())};
    const Data old = data_of(seen);
    const Data token = world_.random.bytes(512);
    tokens_seen_.insert(old);
    WriteOp change = WriteOp::write(0, Slice::copy_of(token));
    change.condition = &condition;
    status = co_await run.volume->cached().change(std::move(change));
    if (status == Status::kOk && !tokens_replaced_.insert(old).second) fail("a token was replaced twice");
    if (status == Status::kMiscompare) tokens_refused_.insert(token);
    report_.swaps += status == Status::kOk ? 1 : 0;
  }

  // With the faults over, everything must succeed.
  Task<> check_all(World::Run& run) {
    while (relisting_.contains(run.incarnation)) co_await run.scheduler.sleep(5ms);
    if (centre_) co_await run.volume->await_online(run.scheduler.now() + kLease);
    if (centre_ && !world_.setup().owner.empty()) co_await move(run, true, run.name);
    for (uint64_t i = 0; i < kSpots; ++i) {
      const bool has_read = co_await read(run, spot(i));
      const bool has_written = co_await write(run, spot(i).first(512));
      if (!has_read || !has_written)
        co_return fail(fmt::format("{} fails after the storm:{}", run.name, problems()));
    }
    const bool has_read = co_await read(run, kPublished);
    if (has_read) ++checked_;
  }

  bool with_reloads_;
  bool with_owner_outages_;
  Random seeding_;
  chain::Topology latest_;
  std::set<uint64_t> relisting_;      // by run
  std::map<uint64_t, int> commands_;  // under way
  StormReport report_;
  bool stopping_ = false;
  size_t checked_ = 0;
  std::set<Data> tokens_seen_;
  std::set<Data> tokens_replaced_;
  std::set<Data> tokens_refused_;
  World world_;
  std::optional<DataCentre> centre_;
  History history_;
};

}  // namespace

StormReport run_storm(uint64_t seed, StormKind kind) { return Storm(seed, kind).run(); }

}  // namespace splaygate::test
