#include "tests/gateway/etcd_fixture.h"

namespace splaygate::test {
namespace {

using Candidates = std::map<chain::Name, std::string>;

class EtcdSeats : public EtcdClients {
 protected:
  bool sees(const Candidates& expected) {
    return soon([&] {
      const Result<chain::ElectionStore::View> view = try_look(observer, 1s);
      return view && view->candidates == expected;
    });
  }
  // Of node a's candidacy.
  etcd::Client::Entry entry() {
    return value_of(await(observer.client.get("volumes/disk/candidates/a", in(20s)))).entries.at(0);
  }

  rig::Etcd server;
  User& observer = connect(server.url(), "observer");
};

TEST_F(EtcdSeats, OfTwoThatReplaceOneRevisionOnlyTheFirstSucceeds) {
  User& rival = connect(server.url(), "b");
  EXPECT_FALSE(look(observer).leader);
  chain::LeaderRecord first{
      {"a", "branch", 3, 1'798'000'000'000, 2}, false, true, 1500ms, {"iqn.x:y", UINT64_MAX - 1}};
  chain::LeaderRecord second{{"b"}};
  EXPECT_TRUE(value_of(replace(observer, first)));
  EXPECT_FALSE(value_of(replace(rival, second)));

  const chain::LeaderRecord stored = look(rival).leader.value();
  EXPECT_GT(stored.revision, 0U);
  first.revision = second.revision = stored.revision;
  EXPECT_EQ(stored, first);
  EXPECT_TRUE(value_of(replace(rival, second)));
  EXPECT_FALSE(value_of(replace(observer, first)));
  EXPECT_EQ(look(observer).leader->roles.home, "b");

  // Neither a name that it starts with nor another chain sees it.
  EXPECT_FALSE(value_of(await(observer.elections.look("dis", in(20s)))).leader);
  EXPECT_FALSE(look(connect({.urls = {server.url()}, .prefix = "/other/"})).leader);
}

TEST_F(EtcdSeats, TheSampleIsReadAndALaterOrDamagedSeatIsAFailureThatSaysSo) {
  const std::string sample = rig::read_text(SPLAYGATE_SOURCE_DIR "/tests/samples/etcd-seat-v1.json");
  const auto look_at = [&](const std::string& from, const std::string& to) {
    server.ctl({"put", "/splaygate/volumes/disk/seat",
                std::string(sample).replace(sample.find(from), from.size(), to)});
    return try_look(observer);
  };
  const chain::LeaderRecord leader = value_of(look_at("{", "{")).leader.value();
  EXPECT_EQ(leader, (chain::LeaderRecord{{"dc2", "branch", 4, 1'798'000'000'000, 1},
                                         true,
                                         true,
                                         5s,
                                         {"iqn.2026-12.local.splaygate:dc", 0x80a1b2c3d4e5},
                                         leader.revision}));
  EXPECT_TRUE(contains(failure_of(look_at("\"version\": 1", "\"version\": 2")),
                       "the seat /splaygate/volumes/disk/seat in etcd has version 2, from a later release"));
  EXPECT_TRUE(contains(failure_of(look_at("{", "")), "is damaged: it is not a JSON object"));
  EXPECT_TRUE(contains(failure_of(look_at(": 4", ": -4")), "is damaged: 'generation' is not a whole number"));
  EXPECT_TRUE(contains(failure_of(look_at("cleared", "x")), "is damaged: key 'cleared' not found"));

  server.ctl({"del", "/splaygate/volumes/disk/seat"});
  server.ctl({"put", "/splaygate/volumes/disk/candidates/new", R"({"version":2})"});
  server.ctl({"put", "/splaygate/volumes/disk/candidates/old",
              rig::read_text(SPLAYGATE_SOURCE_DIR "/tests/samples/etcd-candidacy-v1.json")});
  const Candidates candidates = look(observer).candidates;
  EXPECT_TRUE(contains(candidates.at("new"), "from a later release"));
  EXPECT_EQ(candidates.at("old"), "its origin cannot be reached");
}

TEST_F(EtcdSeats, ACandidacyLastsUntilItIsWithdrawnAndCostsNothingAfterwards) {
  User& a = connect(server.url());
  pass(100ms);
  EXPECT_EQ(a.requests(), 0U);
  for (int i = 0; i < 200; ++i) a.elections.stand("other" + std::to_string(i), "");
  a.elections.stand("disk", "no fence");
  EXPECT_TRUE(sees({{"a", "no fence"}}));
  a.elections.stand("disk", "");
  EXPECT_TRUE(sees({{"a", ""}}));
  const auto keys = [&] { return value_of(await(observer.client.list("volumes/", in(20s)))).entries.size(); };
  EXPECT_TRUE(soon([&] { return keys() == 201; }));

  a.elections.withdraw("disk");
  EXPECT_TRUE(sees({}));
  for (int i = 0; i < 200; ++i) a.elections.withdraw("other" + std::to_string(i));
  EXPECT_TRUE(soon([&] { return keys() == 0; }));
  const uint64_t requests = a.requests();
  pass(1s);
  EXPECT_EQ(a.requests(), requests);
}

TEST_F(EtcdSeats, ACandidacyIsKeptAliveAndComesBackWhenItWasLost) {
  User& a = connect(server.url(), "a", 5s);
  a.elections.stand("disk", "");
  ASSERT_TRUE(sees({{"a", ""}}));
  const etcd::Client::Entry first = entry();
  for (int i = 0; i < 30; ++i) {
    a.elections.stand("disk", "");
    pass(100ms);
  }
  EXPECT_EQ(entry().revision, first.revision);

  EXPECT_TRUE(value_of(await(observer.client.revoke(first.lease, in(20s)))));
  ASSERT_TRUE(sees({{"a", ""}}));
  EXPECT_NE(entry().lease, first.lease);

  server.ctl({"del", "/splaygate/volumes/disk/candidates/a"});
  look(a);
  EXPECT_TRUE(sees({{"a", ""}}));

  server.kill();
  server.wipe();
  server.start();
  EXPECT_TRUE(sees({{"a", ""}}));
}

TEST_F(EtcdSeats, ARestartedNodeTakesItsCandidacyOverAndADeadOneLosesIt) {
  User& earlier = connect(server.url(), "a", 60s);
  earlier.elections.stand("disk", "earlier");
  ASSERT_TRUE(sees({{"a", "earlier"}}));
  User& later = connect(server.url(), "a", 4s);
  later.elections.stand("disk", "later");
  ASSERT_TRUE(sees({{"a", "later"}}));
  loop.run(earlier.elections.stop());
  EXPECT_EQ(look(observer).candidates, (Candidates{{"a", "later"}}));
  loop.run(later.client.cluster().stop());
  EXPECT_TRUE(sees({}));
}

TEST_F(EtcdSeats, ANodeOutsideTheTopologyCannotBeElected) {
  User& a = connect(server.url());
  a.elections.stand("disk", "");
  a.elections.set_excluded(true);
  EXPECT_TRUE(sees({{"a", "it is not in the chain's topology"}}));
  EXPECT_TRUE(contains(failure_of(replace(a, {{"a"}})), "node a cannot change a seat"));
  a.elections.set_excluded(false);
  EXPECT_TRUE(sees({{"a", ""}}));
  EXPECT_TRUE(value_of(replace(a, {{"a"}})));
}

TEST_F(EtcdSeats, AStopRevokesTheLeaseAndDoesNotWaitForAnEtcdThatHangs) {
  User& a = connect(server.url(), "a", 10min);
  User& b = connect(server.url(), "b", 10min);
  a.elections.stand("disk", "");
  b.elections.stand("disk", "");
  ASSERT_TRUE(sees({{"a", ""}, {"b", ""}}));
  loop.run(a.elections.stop());
  a.elections.stand("disk", "too late");
  EXPECT_TRUE(sees({{"b", ""}}));

  server.freeze();
  b.elections.stand("other", "");
  const Time start = rig::now();
  loop.run(b.elections.stop());
  EXPECT_LT(rig::now() - start, 4s) << "it has waited for the write that was under way";
}

}  // namespace
}  // namespace splaygate::test
