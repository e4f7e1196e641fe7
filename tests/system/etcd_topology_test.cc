#include <csignal>

#include "tests/system/chain_fixture.h"
#include "tests/system/reload_fixture.h"
#include "tools/rig/etcd.h"

namespace splaygate::test {
namespace {

constexpr const char* kTopologyKey = "/splaygate/topology";

// A node's file with its nodes and links left to etcd.
std::string without_topology(const std::string& settings) {
  return settings.substr(0, settings.find(", nodes: [")) + "}\n";
}

testing::AssertionResult comes_to_say(const rig::Gateway& node, const std::string& part) {
  rig::eventually([&] { return contains(node.ctl({"status"}).output, part); });
  return contains(node.ctl({"status"}).output, part);
}

class EtcdTopology : public testing::Test {
 protected:
  void SetUp() override {
    for (const char* node : {"dc", "branch"}) ASSERT_TRUE(comes_to_say(chain[node], "number 1, from etcd"));
  }

  void set_cost(const std::string& node, int cost) const {
    const rig::Outcome outcome =
        chain[node].ctl({"chain", "link", "dc", "branch", "--cost", std::to_string(cost)});
    EXPECT_EQ(outcome.status, 0) << outcome.output;
  }
  bool has_cost(const std::string& node, int cost) const {
    return rig::eventually(
        [&] { return std::stod(chain[node].query("chain show", "/links/0/cost")) == cost; });
  }
  bool etcd_gets(const std::string& part) const {
    return rig::eventually([&] { return contains(etcd.get(kTopologyKey), part); });
  }

  rig::Etcd etcd;
  const rig::Tgt tgt{{.bytes = 4 * kMiB}};
  TestChain chain{{.origin = tgt.lun().url(),
                   .nodes = {{"dc", true}, {"branch", true}},
                   .links = {{"branch", "dc", {}, 5}},
                   .chain_keys = "lease: 2s, " + etcd.chain_keys(),
                   .memory_bytes = kMiB}};
};

class EtcdTopologyUnderLoad : public EtcdTopology {
 protected:
  void TearDown() override {
    load.drain();
    expect_settled(history, tgt.file(), chain["branch"].lun());
  }

  template <class Work>
  auto meanwhile(Work work) {
    auto result = std::async(std::launch::async, work);
    load.run_until([&] { return result.wait_for(0s) == std::future_status::ready; });
    return result.get();
  }
  std::string ctl(const std::string& node, const rig::Words& words) {
    return meanwhile([&] { return chain[node].ctl(words).output; });
  }
  bool parent_becomes(const std::string& parent) {
    return meanwhile([&] {
      return rig::eventually(
          [&] { return chain["branch"].query("status", "/volumes/0/chain/parent") == parent; });
    });
  }

  History history{tgt.options.bytes, 512};
  CheckedLoad load{
      history, {chain["dc"].lun(), chain["branch"].lun()}, {.depth = 4, .longest_bytes = 64 * kKiB}};
};

TEST_F(EtcdTopologyUnderLoad, ANodeIsAddedAndRemovedWithoutAnError) {
  const std::string first_file = chain.settings_of("branch", "branch");
  chain.options().links.push_back({"region", "dc"});
  chain.add({"region"});
  rig::Gateway& region = chain["region"];
  ASSERT_TRUE(reloaded(region.reload(without_topology(chain.settings_of("region", "region")))));
  EXPECT_TRUE(comes_to_say(region, "node region is not in the chain's topology"));
  EXPECT_FALSE(region.healthy());

  const std::string address = fmt::format("127.0.0.1:{}", chain.peer_port("region"));
  EXPECT_TRUE(contains(ctl("dc", {"chain", "add-node", "region", address, "--link", "dc", "--cost", "1"}),
                       "added node region"));
  EXPECT_TRUE(contains(ctl("region", {"--json", "chain", "link", "branch", "region", "--cost", "1"}),
                       "\"serial\": 3"));
  EXPECT_TRUE(parent_becomes("region"));
  EXPECT_TRUE(region.healthy());
  EXPECT_EQ(rig::run({rig::program("splayctl"), "--complete", "--socket", region.admin_socket(), "chain",
                      "unlink", "dc", "r"})
                .output,
            "region\n");

  const std::string answer = reload_under(load, chain["branch"], first_file);
  EXPECT_TRUE(contains(answer, "differ from the topology in etcd, which wins"));
  EXPECT_TRUE(contains(answer, R"("applied":[])"));
  EXPECT_EQ(chain["branch"].query("chain path disk", "/path/1"), "region");

  EXPECT_TRUE(contains(ctl("branch", {"chain", "unlink", "branch", "dc"}), "unlinked branch and dc"));
  EXPECT_TRUE(
      contains(ctl("region", {"chain", "remove-node", "region"}), "node branch has no way to the home dc"));
  EXPECT_TRUE(contains(ctl("region", {"chain", "remove-node", "dc"}), "node dc is the home of volume disk"));
  EXPECT_TRUE(contains(ctl("dc", {"chain", "link", "branch", "dc", "--cost", "5"}), "number 5"));
  EXPECT_TRUE(contains(ctl("dc", {"chain", "link", "dc", "branch", "--cost", "5"}), "already"));
  EXPECT_TRUE(contains(ctl("region", {"chain", "remove-node", "region"}), "removed node region"));
  EXPECT_TRUE(parent_becomes("dc"));
  load.run(100);
  EXPECT_TRUE(comes_to_say(region, "UNHEALTHY"));
  EXPECT_TRUE(contains(region.ctl({"chain", "show"}).output, "it was removed"));
  EXPECT_EQ(region.stop(), 0);
  EXPECT_TRUE(rig::eventually([&] { return chain["dc"].healthy() && chain["branch"].healthy(); }));
}

// SPLAYGATE_OUTAGE_SECONDS makes each of the two outages longer.
TEST_F(EtcdTopologyUnderLoad, AnEtcdThatHangsOrStopsDisturbsNoIo) {
  const char* seconds = secure_getenv("SPLAYGATE_OUTAGE_SECONDS");
  const Duration outage = std::chrono::seconds(seconds != nullptr ? std::stoi(seconds) : 3);
  const auto carry_on = [&](const char* state) {
    Duration longest{};
    uint64_t commands = 0;
    for (const Time end = rig::now() + outage; rig::now() < end; ++commands) {
      const Time before = rig::now();
      load.run(1);
      longest = std::max(longest, rig::now() - before);
      std::this_thread::sleep_for(1ms);
    }
    fmt::print("etcd {}: {} commands or more; the longest wait for one was {:.3f} s\n", state, commands,
               seconds_of(longest));
  };
  etcd.freeze();
  carry_on("frozen");
  etcd.stop();
  carry_on("stopped");
  for (const char* node : {"dc", "branch"}) {
    EXPECT_TRUE(comes_to_say(chain[node], "etcd: DOWN"));
    EXPECT_TRUE(chain[node].healthy());
  }
  EXPECT_TRUE(
      contains(ctl("dc", {"chain", "link", "dc", "branch", "--cost", "6"}), "refused; nothing changed"));

  etcd.start();
  EXPECT_TRUE(comes_to_say(chain["branch"], "etcd: up"));
  set_cost("dc", 7);
  EXPECT_TRUE(has_cost("branch", 7));
}

TEST_F(EtcdTopology, ANodeStartsFromItsMemoryWhileEtcdIsDownAndStopsWhileItHangs) {
  set_cost("dc", 7);
  ASSERT_TRUE(has_cost("branch", 7));
  etcd.freeze();
  auto waiting = std::async([&] { return chain["branch"].ctl({"chain", "unlink", "dc", "branch"}); });
  std::this_thread::sleep_for(200ms);
  ASSERT_EQ(chain["branch"].stop(), 0);
  EXPECT_EQ(waiting.get().status, 1);
  EXPECT_FALSE(contains(chain["branch"].log(), "no answer in time")) << "the stop has waited for etcd";
  ASSERT_EQ(chain["dc"].stop(), 0);
  etcd.kill();

  chain["branch"].configure(without_topology(chain.settings_of("branch", "branch")));
  chain["dc"].start();
  chain["branch"].start();
  chain.await_health();
  EXPECT_TRUE(comes_to_say(chain["dc"], "number 2, from state_dir; the file has another"));
  EXPECT_TRUE(has_cost("dc", 7) && has_cost("branch", 7));
  Initiator(chain["branch"].lun()).write(0, filled(512, 1));
  EXPECT_EQ(rig::read_range(tgt.file(), {0, 512}), filled(512, 1));
}

TEST_F(EtcdTopology, WhatEtcdLosesIsPutBackAndWhatItSpoilsIsNotTaken) {
  etcd.kill();
  etcd.back_up();
  etcd.start();
  set_cost("dc", 7);
  ASSERT_TRUE(has_cost("branch", 7));
  etcd.kill();
  etcd.restore();
  etcd.start();
  EXPECT_TRUE(etcd_gets(R"("serial":2)"));
  EXPECT_TRUE(rig::eventually([&] { return contains(chain.logs(), "etcd had an earlier topology"); }));
  etcd.kill();
  etcd.wipe();
  etcd.start();
  EXPECT_TRUE(etcd_gets(R"("cost":7.0)"));

  const std::string good = etcd.get(kTopologyKey);
  etcd.ctl({"put", kTopologyKey, replaced(good, R"("version":1)", R"("version":2)")});
  EXPECT_TRUE(comes_to_say(chain["branch"], "has version 2, from a later release of splaygate; upgrade"));
  etcd.ctl({"put", kTopologyKey, replaced(good, "7.0", "-1")});
  EXPECT_TRUE(comes_to_say(chain["branch"], "is damaged: '-1' is not a positive number"));
  EXPECT_TRUE(
      contains(chain["dc"].ctl({"chain", "link", "dc", "branch", "--cost", "9"}).output, "is damaged"));
  EXPECT_TRUE(has_cost("branch", 7) && chain["branch"].healthy());
  etcd.ctl({"del", kTopologyKey});
  EXPECT_TRUE(etcd_gets(good));

  // By hand, with no higher serial.
  etcd.ctl({"put", kTopologyKey, replaced(good, "7.0", "8")});
  EXPECT_TRUE(has_cost("dc", 8) && has_cost("branch", 8));
  EXPECT_EQ(chain["branch"].query("status", "/etcd/topology/problem"), "null");
}

TEST_F(EtcdTopology, ChangesThatRaceAreAllKept) {
  constexpr int kChanges = 12;
  std::vector<std::future<rig::Outcome>> outcomes;
  outcomes.reserve(kChanges);
  const std::array<rig::Port, kChanges> ports;
  for (size_t i = 0; i < ports.size(); ++i) {
    outcomes.push_back(std::async(std::launch::async, [&, i] {
      return chain[i % 2 == 0 ? "dc" : "branch"].ctl(
          {"chain", "add-node", fmt::format("n{}", i), ports.at(i).address(), "--link", "dc", "--cost", "1"});
    }));
  }
  for (auto& outcome : outcomes) EXPECT_TRUE(contains(outcome.get().output, "added node"));
  EXPECT_EQ(occurrences(etcd.get(kTopologyKey), "\"name\""), kChanges + 2U);

  // A possible home that only etcd knows of.
  etcd.ctl({"put", "/splaygate/volumes/other/candidates/n0", R"({"version":1,"obstacle":""})"});
  EXPECT_TRUE(
      contains(chain["dc"].ctl({"chain", "remove-node", "n0"}).output, "a possible home of volume other"));
}

TEST_F(EtcdTopology, ANodeWhoseVolumeIsGoneCanRemoveItselfAndOneOutsideRemovesNone) {
  rig::Gateway& dc = chain["dc"];
  const std::string settings = chain.settings_of("dc", "dc");
  ASSERT_TRUE(reloaded(dc.reload("node: dc\n" + settings.substr(settings.find("chain: {")))));
  EXPECT_TRUE(contains(chain["branch"].ctl({"chain", "remove-node", "dc"}).output, "ask dc itself"));
  EXPECT_TRUE(contains(dc.ctl({"chain", "remove-node", "dc"}).output, "removed node dc"));

  const rig::Port port;
  EXPECT_EQ(dc.ctl({"chain", "add-node", "far", port.address(), "--link", "branch", "--cost", "1"}).status,
            0);
  EXPECT_TRUE(contains(dc.ctl({"chain", "remove-node", "far"}).output, "cannot know all homes"));
}

TEST(EtcdAccess, AWrongAuthorityOrPasswordIsNamedAndTheSecretIsNot) {
  const rig::Etcd etcd({.tls = true, .auth = true});
  const rig::Port port;
  const auto settings = [&](const std::string& keys) {
    return fmt::format("node: a\nchain: {{nodes: [{{name: a, address: '{}'}}], {}}}\n", port.address(), keys);
  };
  for (const auto& [keys, said] : std::vector<std::pair<std::string, std::string>>{
           {replaced(etcd.chain_keys(), "ca.pem", "other-ca.pem"), "check chain.etcd_tls.ca_file"},
           {replaced(etcd.chain_keys(), "s3cret", "s3cret-not"),
            "invalid user ID or password; check chain.etcd_auth"},
           {etcd.chain_keys(), "etcd at " + etcd.url() + ": connected"}}) {
    const TestGateway gateway(settings(keys));
    EXPECT_TRUE(gateway.logs(said));
    EXPECT_TRUE(comes_to_say(gateway, said.ends_with("connected") ? "number 1, from etcd" : said));
    const rig::Outcome verb =
        gateway.ctl({"chain", "add-node", "b", "b.localhost", "--link", "a", "--cost", "1"});
    EXPECT_TRUE(
        contains(verb.output, said.ends_with("connected") ? "off loopback need chain.key_file" : said));
    EXPECT_FALSE(contains(gateway.log() + gateway.ctl({"--json", "status"}).output + verb.output, "s3cret"));
  }

  const TestGateway without(settings(""));
  const rig::Outcome outcome = without.ctl({"chain", "remove-node", "a"});
  EXPECT_EQ(outcome.status, 1);
  EXPECT_TRUE(contains(outcome.output, "edit the file on every node, and run 'splayctl reload'"));
}

}  // namespace
}  // namespace splaygate::test
