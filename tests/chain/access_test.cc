// A dishonest node, which sends what no release would, in simulated time. Each test also runs in a chain that
// does not check identities, to show that the message would have had its effect.

#include "tests/chain/world.h"
#include "tests/support/text.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

// The owner, east, and the thief each reach the home through region. The thief has a costly link to east too.
class DishonestNode : public testing::TestWithParam<bool> {
 protected:
  static constexpr Extent kPage{0, 4096};

  static bool checks() { return GetParam(); }

  static World::Setup setup() {
    World::Setup made{.options = {.node = {}, .topology = {}, .lease = 1s, .checks_identity = checks()},
                      .home = "dc",
                      .owner = "east",
                      .exporters = {"east"},
                      .disk_bytes = kMiB,
                      .cache_bytes = 256 * kKiB,
                      .longest_delay = 2ms};
    made.options.topology = {
        {{"dc"}, {"region"}, {"east"}, {"thief"}},
        {{"region", "dc", 1}, {"east", "region", 1}, {"thief", "region", 1}, {"thief", "east", 9}}};
    return made;
  }

  DishonestNode() {
    for (const char* node : {"dc", "region", "east", "thief"}) world.start(node);
    world.run_for(5s);
    for (const char* node : {"dc", "region", "east"}) link(node);
    world.on("east", [this](World::Run& run) { run.clients.spawn(read_a_page(run)); });
    world.run_for(1s);
  }

  static Task<> read_a_page(World::Run& run) {
    SliceList data;
    const ReadRequest request(kPage, 0, IoClass::kDemand);
    const Status status = co_await run.volume->cached().read(request, data);
    EXPECT_EQ(status, Status::kOk);
  }

  chain::LinkPtr link(const chain::Name& to) {
    chain::LinkPtr found;
    world.on("thief", [&](World::Run& run) { found = run.node->peers().link_to(to); });
    return found;
  }

  template <class Request>
  static Task<> call(chain::LinkPtr over, Request request, typename Request::Reply& reply) {
    reply = co_await over->call(std::move(request));
  }

  template <class Request>
  typename Request::Reply ask(const chain::Name& node, Request request) {
    typename Request::Reply reply;
    const chain::LinkPtr over = link(node);
    world.on("thief", [&](World::Run& run) { run.clients.spawn(call(over, std::move(request), reply)); });
    world.run_for(400ms);
    EXPECT_TRUE(world.run_of("thief")->clients.empty());
    return reply;
  }

  void tell(const chain::Name& node, const chain::Gossip& gossip) {
    const chain::LinkPtr over = link(node);
    world.on("thief", [&](World::Run&) { over->send(gossip); });
    world.run_for(100ms);
  }

  const chain::Roles& roles_at(const chain::Name& node) {
    return world.run_of(node)->node->volumes().find(World::kVolume)->roles();
  }

  static chain::SessionId session() { return {World::kVolume, 7}; }

  World world{setup(), 1};
};

TEST_P(DishonestNode, CannotJoinAtTheHomeOrThroughARelayAndTheRelayKeepsItsLease) {
  const chain::Volume& relayed = *world.run_of("region")->node->volumes().find(World::kVolume);
  const uint64_t term = relayed.source().term();
  for (const char* node : {"region", "dc", "east"}) {
    const chain::Joined joined = ask(node, chain::Join{session(), {"thief"}});
    EXPECT_EQ(joined.lease_grant.status == Status::kOk, !checks()) << node;
    EXPECT_EQ(ask(node, chain::Read{session(), kPage}).data.empty(), checks()) << node;
  }
  EXPECT_EQ(relayed.source().term(), term);
  EXPECT_EQ(static_cast<bool>(contains(world.log.text, "refused node thief, which tried to use it")),
            checks());
}

TEST_P(DishonestNode, CannotBorrowOrProbeWhatOthersHold) {
  for (const char* node : {"region", "dc", "east"}) {
    EXPECT_EQ(ask(node, chain::Borrow{World::kVolume, kPage, chain::Borrow::As::kDescendant}).data.empty(),
              checks())
        << node;
  }
  EXPECT_EQ(ask("east", chain::Probe{World::kVolume, kPage}).status == Status::kOk, !checks());
}

TEST_P(DishonestNode, CannotGetTheOwnersFencingToken) {
  ask("dc", chain::Join{session(), {"thief"}});
  EXPECT_EQ(ask("dc", chain::Enrol{session(), {"east"}}).fencing_token == 0, checks());
}

TEST_P(DishonestNode, CannotPlantBlocks) {
  const chain::ChangeVersion version = world.run_of("east")->volume->source().version();
  ask("east", chain::Deposit{World::kVolume, version, {64 * kKiB, {Slice::copy_of(filled(4096, 66))}}});
  EXPECT_EQ(world.run_of("east")->volume->cached().has_locally({64 * kKiB, 4096}), !checks());
}

TEST_P(DishonestNode, CannotNameItselfOwnerOrHomeByGossip) {
  const chain::Roles roles = roles_at("dc");
  chain::Roles as_owner = roles;
  as_owner.owner = "thief";
  ++as_owner.owner_generation;
  chain::Roles as_founder = as_owner;
  as_founder.founded = 0;
  chain::Roles as_home = as_founder;
  as_home.home = "thief";
  ++as_home.generation;
  for (const chain::Roles& forged : {as_owner, as_founder, as_home}) {
    for (const char* node : {"east", "region", "dc"}) {
      tell(node, {.roles = {{World::kVolume, forged}}});
      EXPECT_EQ(roles_at(node), checks() ? roles : forged) << node;
    }
  }
}

TEST_P(DishonestNode, CannotVoteItselfOwnerOrDisownTheOwner) {
  using Kind = chain::RoleTransfer::Kind;
  const chain::Roles roles = roles_at("dc");
  for (const char* node : {"east", "region"})
    ask(node, chain::RoleTransfer{World::kVolume, "east", 0, Kind::kDisown, {}, false, roles});
  EXPECT_EQ(world.run_of("east")->volume->is_owner(), checks());
  for (const char* node : {"region", "dc"})
    ask(node, chain::RoleTransfer{World::kVolume, "dc", 0, Kind::kVote, "thief", false, roles});
  EXPECT_EQ(roles_at("dc").owner, checks() ? "east" : "thief");
}

TEST_P(DishonestNode, CannotHaveTheOwnersDirtyDataDiscarded) {
  for (const char* node : {"east", "region", "dc"}) {
    const chain::AdminRequest request{World::kVolume, "east", 0, chain::AdminRequest::Kind::kDiscardDirty};
    EXPECT_TRUE(
        contains(ask(node, request).text, checks() ? "does not let node thief" : "does not list the volume"));
  }
}

TEST_P(DishonestNode, CannotMakeItselfARelayByReportingAnothersLinkAsDown) {
  chain::LinkStates& states = world.run_of("region")->node->peers().states();
  const chain::LinkPtr over = link("region");
  world.on("thief", [&](World::Run&) {
    over->send(chain::Gossip{{{"east", uint64_t{1} << 50, {{"thief"}}}}});
  });
  bool has_been = false;
  for (int step = 0; step < 1000; ++step, world.run_for(100us))
    has_been |= states.is_on_way("thief", "east", "dc");
  EXPECT_EQ(has_been, !checks());
}

TEST_P(DishonestNode, RelaysOnlyWhileTheOwnersWayLeadsThroughIt) {
  const chain::Access& at_home = world.run_of("dc")->volume->access();
  world.stall("east", "region", std::nullopt, 10s);
  world.stall("region", "east", std::nullopt, 10s);
  world.run_for(6s);
  EXPECT_EQ(world.run_of("east")->volume->source().parent(), "thief");
  EXPECT_TRUE(world.run_of("east")->volume->source().current());
  world.run_for(10s);
  EXPECT_EQ(world.run_of("east")->volume->source().parent(), "region");
  EXPECT_EQ(at_home.admits("thief"), !checks());
}

INSTANTIATE_TEST_SUITE_P(, DishonestNode, testing::Bool(),
                         [](const auto& run) { return run.param ? "WithCertificates" : "WithASharedKey"; });

}  // namespace
}  // namespace splaygate::test
