// Elections and moves at the moments that a seed seldom finds, in simulated time.

#include "chain/failover/election.h"
#include "chain/failover/role_transfer.h"
#include "tests/chain/data_centre.h"
#include "tests/support/text.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

// Every node has a link to every other, which is longer than its way to the origin and the election store.
struct Mesh {
  static constexpr Duration kLeaseTime = 1s;
  static constexpr std::array kNodes{"a", "b", "c", "east", "west"};

  explicit Mesh(std::vector<chain::Name> homes, chain::Name owner = {})
      : world(setup(std::move(homes), std::move(owner)), 1), centre(world, !world.setup().homes.empty()) {
    world.distance = [](const chain::Name& from, const chain::Name& to) {
      return std::ranges::count(kNodes, from) > 0 && std::ranges::count(kNodes, to) > 0 ? 20ms : 1ms;
    };
    for (const char* node : kNodes) world.start(node);
  }

  static World::Setup setup(std::vector<chain::Name> homes, chain::Name owner) {
    World::Setup made{.options = {.node = {}, .topology = {}, .lease = kLeaseTime},
                      .home = "a",
                      .owner = std::move(owner),
                      .exporters = {"east"},
                      .disk_bytes = kMiB,
                      .cache_bytes = 256 * kKiB,
                      .longest_delay = 4ms,
                      .homes = std::move(homes)};
    if (made.owner.empty()) made.exporters.emplace_back("west");
    chain::Topology& topology = made.options.topology;
    for (const char* node : kNodes) {
      for (const auto& earlier : topology.nodes) topology.links.push_back({node, earlier.name, 1});
      topology.nodes.push_back({node});
    }
    return made;
  }

  chain::Volume& at(const chain::Name& node) { return *world.run_of(node)->volume; }
  void settle() { world.run_for(5 * kLeaseTime); }
  bool reaches(const std::function<bool()>& state) {
    for (const Time end = world.now() + 10 * kLeaseTime; !state() && world.now() < end;) world.run_for(1ms);
    return state();
  }
  // The nodes that serve as the home.
  std::string serving() {
    std::string names;
    for (const char* node : kNodes) {
      const World::Run* run = world.run_of(node);
      if (run != nullptr && run->volume != nullptr && run->volume->home() && run->volume->source().current())
        names += node;
    }
    return names;
  }
  void cut(const chain::Name& a, const chain::Name& b, Duration duration) {
    world.stall(a, b, std::nullopt, duration);
    world.stall(b, a, std::nullopt, duration);
  }

  using Verb = Task<chain::TransferReply>(chain::Volume&, chain::Name, bool);
  const std::optional<chain::TransferReply>& begin(Verb& verb, const chain::Name& requester,
                                                   const chain::Name& node, bool force = false) {
    std::optional<chain::TransferReply>& outcome = outcomes.emplace_back();
    world.on(requester,
             [&](World::Run& run) { run.clients.spawn(note(verb(*run.volume, node, force), outcome)); });
    return outcome;
  }
  // Yields why it failed, or nothing.
  std::string move(Verb& verb, const chain::Name& node, bool force = false) {
    const std::optional<chain::TransferReply>& outcome = begin(verb, "east", node, force);
    return reaches([&] { return outcome.has_value(); }) ? outcome->text : "it does not end";
  }
  static Task<> note(Task<chain::TransferReply> task, std::optional<chain::TransferReply>& outcome) {
    outcome = co_await task;
  }

  // Two reloads: one without the volume, and one with it as it was.
  static Task<> list_anew(World::Run& run) {
    const chain::VolumeOptions options = run.volume->options();
    co_await run.node->volumes().close_volume(World::kVolume);
    co_await run.equipment->abandon_origin();
    run.node->volumes().unlist_volume(World::kVolume);
    run.equipment->discard_origin();
    run.volume = &run.node->volumes().add_volume(options, nullptr, run.equipment.get());
  }

  std::list<std::optional<chain::TransferReply>> outcomes;
  World world;
  DataCentre centre;
};

TEST(ForcedMove, StandsWhenTheOldHomeComesBackWithoutTheVolumeInItsFile) {
  Mesh mesh({}, "east");
  mesh.settle();
  mesh.world.crash("a", true);
  mesh.settle();
  ASSERT_EQ(mesh.move(chain::move_home, "b", true), "");
  mesh.world.without_volume = {"a"};
  mesh.world.start("a");
  mesh.settle();
  EXPECT_EQ(mesh.serving(), "b");
}

TEST(ForcedMove, StandsAgainstAMoveThatTheOldHomeHadStoredAndNobodyHeardOf) {
  Mesh mesh({});
  mesh.settle();
  mesh.begin(chain::move_home, "a", "b");
  bool stored = false;
  mesh.world.on_sent = [&](const chain::Name& from, const chain::Name& to, const chain::Message&, size_t) {
    if (from != "a" || mesh.at("a").roles().home != "b") return;
    mesh.cut(from, to, 5 * Mesh::kLeaseTime);
    stored = true;
  };
  ASSERT_TRUE(mesh.reaches([&] { return stored; }));
  mesh.world.on_sent = nullptr;
  mesh.world.crash("a", false);
  mesh.settle();
  ASSERT_EQ(mesh.move(chain::move_home, "c", true), "");
  mesh.world.start("a");
  mesh.settle();
  EXPECT_EQ(mesh.serving(), "c");
}

TEST(ForcedMove, TwoAtOnceNeverMakeTwoHomesServe) {
  for (const Duration later : {0ms, 10ms, 30ms, 50ms, 200ms}) {
    Mesh mesh({});
    mesh.settle();
    mesh.world.crash("a", true);
    mesh.settle();
    mesh.begin(chain::move_home, "b", "b", true);
    mesh.world.run_for(later);
    mesh.begin(chain::move_home, "c", "c", true);
    EXPECT_FALSE(mesh.reaches([&] { return mesh.serving().size() > 1; })) << later / 1ms;
    EXPECT_EQ(mesh.serving().size(), 1U);
  }
}

TEST(PlannedMove, IsRefusedWhileTheElectionStoreAnswersButStoresNothing) {
  Mesh mesh({"a", "b"});
  mesh.settle();
  mesh.centre.election_store_is_full = true;
  EXPECT_TRUE(contains(mesh.move(chain::move_home, "b"), "it is full"));
  EXPECT_EQ(mesh.serving(), "a");
}

TEST(PlannedMove, ToANodeThatHasForgottenTheDiskEndsWhenItsFileNamesItAsTheHome) {
  Mesh mesh({});
  mesh.settle();
  ASSERT_EQ(mesh.move(chain::move_home, "b"), "");
  mesh.world.on("b", [](World::Run& run) { run.clients.spawn(Mesh::list_anew(run)); });
  mesh.settle();
  EXPECT_TRUE(contains(mesh.at("b").problem(), "set 'home: b'"));
  mesh.world.on("b", [](World::Run& run) { run.volume->relist(run.volume_options()); });
  EXPECT_TRUE(mesh.reaches([&] { return mesh.serving() == "b"; }));
}

// The owner may write back from then on, and no invalidation would tell of that.
TEST(PlannedMove, ToAFirstOwnerEndsOnlyOnceNoOtherNodeServesTheVolume) {
  Mesh mesh({});
  mesh.settle();
  for (const char* node : Mesh::kNodes) mesh.cut("west", node, 5 * Mesh::kLeaseTime);
  ASSERT_EQ(mesh.move(chain::move_owner, "east"), "");
  EXPECT_FALSE(mesh.at("west").source().current());
  EXPECT_TRUE(mesh.reaches([&] { return mesh.at("east").source().is_owner(); }));
}

// Two owners of one generation would tie, and no node would give way.
TEST(PlannedMove, ToAFirstOwnerLeavesOneWhenAnotherClaimsItAndTheHomeCrashes) {
  for (Duration later = 0ms; later < 60ms; later += 1ms) {
    Mesh mesh({});
    mesh.settle();
    mesh.begin(chain::move_owner, "a", "east");
    mesh.world.run_for(later);
    mesh.world.on("west", [](World::Run& run) {
      chain::VolumeOptions options = run.volume_options();
      options.owner = "west";
      run.volume->relist(options);
    });
    ASSERT_TRUE(mesh.reaches([&] { return !mesh.at("a").roles().owner.empty(); }));
    mesh.world.run_for(3ms);
    mesh.world.crash("a", false);
    mesh.world.start("a");
    mesh.settle();
    for (const char* node : Mesh::kNodes)
      ASSERT_EQ(mesh.at(node).roles().owner, mesh.at("a").roles().owner) << node << ' ' << later / 1ms;
  }
}

TEST(Election, PassesOverANodeThatCannotWriteItsStateFile) {
  Mesh mesh({"a", "b", "c"});
  mesh.settle();
  mesh.world.unable_to_save = {"b"};
  mesh.world.crash("a", true);
  EXPECT_TRUE(mesh.reaches([&] { return mesh.serving() == "c"; }));
  EXPECT_TRUE(contains(mesh.at("c").home_role().election()->outlook().obstacle, "node b: it cannot write"));
}

// Only the home has the writes that the origin may have lost.
TEST(Election, LeavesTheHomeTimeToComeBackAfterAnOutageOfBothElectionStoreAndOrigin) {
  Mesh mesh({"a", "b"});
  mesh.settle();
  for (const char* server : {DataCentre::kElectionStore, DataCentre::kOrigin}) {
    mesh.cut("a", server, 4 * Mesh::kLeaseTime + Mesh::kLeaseTime / 2);
    mesh.cut("b", server, 4 * Mesh::kLeaseTime);
  }
  mesh.settle();
  mesh.settle();
  EXPECT_EQ(mesh.serving(), "a");
}

TEST(Election, AHomeThatMayBeSucceededKnowsSoAfterACrashWhateverItsFileSays) {
  Mesh mesh({"a", "b"});
  ASSERT_TRUE(mesh.reaches([&] { return mesh.centre.leader.has_value(); }));
  mesh.world.crash("a", true);
  mesh.world.start("a");
  EXPECT_FALSE(mesh.world.run_of("a")->node->volumes().is_home_of({.name = World::kVolume, .home = "a"}));
}

}  // namespace
}  // namespace splaygate::test
