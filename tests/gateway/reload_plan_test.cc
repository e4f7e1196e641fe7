#include "gateway/daemon/reload/plan.h"
#include "tests/support/text.h"

namespace splaygate::test {
namespace {

config::Settings listening_on(const char* host) {
  config::Settings settings;
  settings.node = "branch";
  settings.listen = {*io::Address::numeric({host, 3260})};
  settings.targets.push_back({"iqn.test", {}, {}});
  return settings;
}

TEST(ReloadPlan, AWildcardOnTheSamePortNeedsARestart) {
  const Result<reload::Plan> plan = reload::plan(listening_on("127.0.0.1"), listening_on("0.0.0.0"));
  ASSERT_TRUE(plan);
  EXPECT_EQ(plan->needs_restart, std::vector<std::string>{"listen"});
  EXPECT_TRUE(plan->settings.listen.front().is_loopback());
  EXPECT_TRUE(reload::plan(listening_on("127.0.0.1"), listening_on("127.0.0.2"))->needs_restart.empty());
}

TEST(ReloadPlan, WhatIsMeantForLoopbackIsNotOpenedToTheAddressThatStays) {
  config::Settings in_force = listening_on("0.0.0.0");
  in_force.targets[0].access.initiators = {"iqn.friend"};
  const Result<reload::Plan> open_target = reload::plan(in_force, listening_on("127.0.0.1"));
  ASSERT_FALSE(open_target);
  EXPECT_TRUE(contains(open_target.reason(), "target iqn.test would be open to all on 0.0.0.0:3260"));
  EXPECT_FALSE(reload::plan(in_force, listening_on("10.1.1.5")));

  in_force.chain =
      config::ChainSettings{{}, {}, *io::Address::numeric({"0.0.0.0", 3270}), {.keys = {{"a key"}}}};
  config::Settings keyless = in_force;
  keyless.chain = config::ChainSettings{{}, {}, *io::Address::numeric({"127.0.0.1", 3270}), {}};
  const Result<reload::Plan> open_chain = reload::plan(in_force, keyless);
  ASSERT_FALSE(open_chain);
  EXPECT_TRUE(contains(open_chain.reason(), "without a key"));
}

}  // namespace
}  // namespace splaygate::test
