#include <csignal>

#include "tests/system/chain_fixture.h"
#include "tests/system/checked_load.h"
#include "tools/rig/etcd.h"

namespace splaygate::test {
namespace {

// east - dc - middle - dc2 - west, and with `ring` east - dc2 too. dc reaches the origin through a relay, and
// dc and east reach etcd through another.
struct TwoHomes {
  static constexpr Duration kLease = 2s;

  explicit TwoHomes(bool ring, bool with_chap = true)
      : tgt({.chap_user = with_chap ? "homes" : "", .chap_secret = with_chap ? "origin-secret-1" : ""}),
        chain(options(ring, with_chap)) {
    if (with_chap) await_successor("dc", "dc2");
  }

  rig::Chain::Options options(bool ring, bool with_chap) const {
    rig::Lun relayed = tgt.lun();
    relayed.port = to_origin.port();
    const std::string chap = with_chap ? ", origin_chap: {user: homes, secret: origin-secret-1}" : "";
    const std::string keys = "home: [dc, dc2], prefetch: off" + chap;
    rig::Chain::Options made{.origin = tgt.lun().url(),
                             .nodes = {{.name = "dc",
                                        .origin = relayed.url(),
                                        .chain_keys = "lease: 2s, " + etcd.chain_keys(to_etcd.port())},
                                       {.name = "dc2", .volume_keys = keys},
                                       {"middle"},
                                       {"east", true},
                                       {"west", true}},
                             .links = {{"east", "dc"}, {"dc", "middle"}, {"middle", "dc2"}, {"dc2", "west"}},
                             .volume_keys = keys,
                             .chain_keys = "lease: 2s, " + etcd.chain_keys(),
                             .memory_bytes = 4 * kMiB};
    made.nodes[3].chain_keys = made.nodes[0].chain_keys;
    if (ring) made.links.push_back({"east", "dc2", {}, 5});
    return made;
  }

  std::string role_at(const std::string& node, const std::string& field) const {
    return chain[node].query("status", "/volumes/0/chain/" + field);
  }
  void await_successor(const std::string& node, const std::string& successor) const {
    EXPECT_TRUE(rig::eventually([&] {
      return role_at(node, "failover/successors") == "[\"" + successor + "\"]";
    })) << role_at(node, "failover");
  }
  bool serves_under(const std::string& node, const std::string& home) const {
    return role_at(node, "home") == home && chain[node].query("status", "/volumes/0/state") == "online";
  }
  Data at_origin() const { return rig::read_range(tgt.file(), {0, tgt.options.bytes}); }

  rig::Etcd etcd;
  rig::Tgt tgt;
  rig::Relay to_origin{tgt.lun().port, {}};
  rig::Relay to_etcd{etcd.port(), {}};
  TestChain chain;
};

constexpr uint64_t kSomeCommands = kSanitized ? 100 : 600;

TEST(Failover, AKilledHomeIsReplacedUnderLoadAndCanSucceedItsSuccessor) {
  TwoHomes site(true);
  History history(site.tgt.options.bytes, 512);
  CheckedLoad load(history, {site.chain["east"].lun(), site.chain["west"].lun()}, {.depth = 8});
  load.run(kSomeCommands);
  const std::string serial = site.chain["east"].query("status", "/volumes/0/serial");

  const Time killed = rig::now();
  site.chain["dc"].kill();
  load.drain();
  load.run(100);
  fmt::print("I/O resumed after {:.2f} s, with a lease of 2 s\n", seconds_of(rig::now() - killed));
  EXPECT_TRUE(site.serves_under("east", "dc2"));
  EXPECT_EQ(site.role_at("east", "generation"), "2");
  EXPECT_EQ(site.chain["east"].query("status", "/volumes/0/serial"), serial);

  site.chain["dc"].start();
  load.run_until([&] { return site.role_at("dc2", "failover/automatic") == "true"; });
  EXPECT_EQ(site.role_at("dc", "home"), "dc2");
  site.chain["dc2"].kill();
  load.run_until([&] { return site.serves_under("east", "dc"); });
  site.chain["dc2"].start();
  load.drain();
  load.run(kSomeCommands);
  load.drain();
  for (const char* branch : {"east", "west"})
    expect_settled(history, site.tgt.file(), site.chain[branch].lun());
}

TEST(Failover, AFrozenHomeWithWritesInFlightChangesNothingOnceItIsReplacedAndThawed) {
  TwoHomes site(true);
  Initiator east(site.chain["east"].lun());
  // The home keeps the first to send again, and the second is on its way to the origin.
  east.write(0, filled(4096, 1));
  site.to_origin.set_state(rig::Relay::State::kSilent);
  std::string outcome;
  std::jthread writer([&] { outcome = east.try_write(4096, filled(4096, 2)); });
  std::this_thread::sleep_for(200ms);
  site.chain["dc"].process().signal(SIGSTOP);
  writer.join();
  EXPECT_EQ(outcome, "good");
  ASSERT_TRUE(site.serves_under("east", "dc2"));
  east.write(0, filled(8192, 3), true);
  const Data before = site.at_origin();

  // At first it reaches only the origin, so nobody tells it of its successor.
  site.chain.set_links_of("dc", rig::Relay::State::kCut);
  site.to_etcd.set_state(rig::Relay::State::kCut);
  site.to_origin.set_state(rig::Relay::State::kOpen);
  site.chain["dc"].process().signal(SIGCONT);
  EXPECT_TRUE(rig::eventually([&] {
    return contains(site.chain["dc"].log(), "only etcd can tell whether") || site.at_origin() != before;
  }));
  EXPECT_TRUE(same(site.at_origin(), before));

  site.chain.set_links_of("dc", rig::Relay::State::kOpen);
  site.to_etcd.set_state(rig::Relay::State::kOpen);
  EXPECT_TRUE(rig::eventually([&] { return site.serves_under("dc", "dc2"); }));
  site.await_successor("dc2", "dc");
  EXPECT_TRUE(same(site.at_origin(), before));
  EXPECT_EQ(east.read({0, 8192}), filled(8192, 3));
  EXPECT_EQ(site.chain["dc"].query("status", "/volumes/0/origin"), "null");
}

// It hears of its successor from nobody, and its child's hits are all that could be stale.
TEST(Failover, AHomeThatIsCutOffFromEtcdButNotFromItsChildServesNothingStale) {
  TwoHomes site(false);
  Initiator east(site.chain["east"].lun());
  Initiator west(site.chain["west"].lun());
  east.write(0, filled(4096, 1), true);
  site.to_etcd.set_state(rig::Relay::State::kSilent);
  site.chain["middle"].process().signal(SIGSTOP);

  std::atomic<bool> overwritten = false;
  std::atomic<bool> finished = false;
  std::jthread reader([&] {
    for (bool last = false; !last;) {
      last = overwritten;
      Data data;
      const std::string outcome = east.try_read({0, 4096}, data);
      EXPECT_TRUE(outcome == "good" && (!last || data == filled(4096, 2))) << outcome;
      std::this_thread::sleep_for(1ms);
    }
    finished = true;
  });
  ASSERT_TRUE(rig::eventually([&] { return site.role_at("west", "home") == "dc2"; }));
  west.write(0, filled(4096, 2));
  overwritten = true;
  std::this_thread::sleep_for(TwoHomes::kLease / 2);
  EXPECT_FALSE(finished);
  EXPECT_EQ(site.role_at("dc", "home"), "dc");
  EXPECT_TRUE(
      contains(site.chain["dc"].query("status", "/volumes/0/problem"), "neither etcd nor the origin"));
  site.chain["middle"].process().signal(SIGCONT);
}

TEST(Failover, AnOutageOfEtcdMovesNoHomeAndAPlannedMoveNeedsItBack) {
  TwoHomes site(true);
  History history(site.tgt.options.bytes, 512);
  CheckedLoad load(history, {site.chain["east"].lun(), site.chain["west"].lun()}, {.depth = 4});
  const char* seconds = secure_getenv("SPLAYGATE_OUTAGE_SECONDS");
  const Duration outage =
      seconds != nullptr ? std::chrono::seconds(std::stoi(seconds)) : 2 * TwoHomes::kLease;
  // It may have started out by the costlier link. If that join reached the home last, its first write makes
  // it join again.
  load.run_until([&] { return contains(site.chain["east"].log(), "online through node dc\n"); });
  load.run(kSomeCommands);
  const size_t logged = site.chain["east"].log().size();
  site.etcd.freeze();
  Duration longest_pause{};
  for (const Time end = rig::now() + outage; rig::now() < end; std::this_thread::sleep_for(20ms)) {
    const Time start = rig::now();
    load.run(16);
    longest_pause = std::max(longest_pause, rig::now() - start);
  }
  fmt::print("16 commands took at most {:.3f} s\n", seconds_of(longest_pause));
  EXPECT_FALSE(contains(site.chain["east"].log().substr(logged), "volume disk"));
  EXPECT_TRUE(contains(site.chain["east"].ctl({"volume", "move-home", "disk", "dc2"}).output, "etcd"));
  site.etcd.thaw();
  load.run_until([&] { return site.role_at("dc", "failover/automatic") == "true"; });
  EXPECT_EQ(site.role_at("dc2", "generation"), "1");

  EXPECT_TRUE(contains(site.chain["east"].ctl({"volume", "move-home", "disk", "west"}).output,
                       "does not list it among the volume's homes"));
  const rig::Outcome moved = site.chain["east"].ctl({"volume", "move-home", "disk", "dc2"});
  EXPECT_TRUE(contains(moved.output, "its home is node dc2, was dc")) << moved.output;
  load.run(kSomeCommands);
  load.drain();
  EXPECT_TRUE(site.serves_under("west", "dc2"));
  expect_settled(history, site.tgt.file(), site.chain["east"].lun());
}

TEST(Failover, WithoutAFenceStatusSaysSoBeforehandAndOnlyAnOperatorMovesTheHome) {
  TwoHomes site(true, false);
  for (const char* node : {"dc", "dc2", "east"}) {
    EXPECT_TRUE(rig::eventually([&] {
      return contains(site.chain[node].ctl({"status"}).output, "NONE: node dc2: the origin offers no fence");
    })) << node;
  }
  Initiator east(site.chain["east"].lun());
  east.write(0, filled(4096, 1));
  site.chain["dc"].kill();
  std::this_thread::sleep_for(TwoHomes::kLease + 500ms);
  EXPECT_EQ(site.role_at("dc2", "home"), "dc");
  EXPECT_TRUE(contains(site.chain["east"].ctl({"volume", "move-home", "disk", "dc2"}).output, "use --force"));

  const rig::Outcome forced = site.chain["east"].ctl({"volume", "move-home", "disk", "dc2", "--force"});
  EXPECT_EQ(forced.status, 0) << forced.output;
  EXPECT_EQ(east.read({0, 4096}), filled(4096, 1));
  site.chain["dc"].start();
  EXPECT_TRUE(rig::eventually([&] { return site.serves_under("dc", "dc2"); }));
}

}  // namespace
}  // namespace splaygate::test
