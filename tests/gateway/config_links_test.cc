#include "gateway/daemon/reload/plan.h"
#include "tests/gateway/config_fixture.h"

namespace splaygate::config {
namespace {

class ConfigOfLinks : public Config {
 protected:
  using Line = traffic::RateSchedule::Line;
  static constexpr traffic::Rate kOneMbit = 125'000;

  // The keys are on line 5.
  static std::string with(const std::string& keys, const std::string& node = "a") {
    return "node: " + node +
           "\nchain:\n  nodes: [{name: a, address: 127.0.0.1}, {name: b, address: 127.0.0.2}, {name: c, "
           "address: 127.0.0.3}]\n"
           "  links: [{between: [a, b], cost: 1,\n    " +
           keys + "}]\n";
  }
  chain::LinkPolicies policies(const std::string& text) const { return load(text).chain->options.links; }
  std::vector<std::string> changes(const std::string& before, const std::string& after) const {
    const Result<reload::Plan> plan = reload::plan(load(before), load(after));
    EXPECT_TRUE(plan->needs_restart.empty());
    return reload::describe_changes(load(before), plan->settings);
  }
};

TEST_F(ConfigOfLinks, EachNodeTakesTheLimitOnWhatItSends) {
  const std::string keys = "limit: {up: 5Mbit, down: 50Mbit}, background_limit: 1Mbit, compression: false";
  const traffic::RateSchedule always{{{.rate = kOneMbit}}};
  EXPECT_EQ(policies(with(keys, "a")), (chain::LinkPolicies{{"b", {{5 * kOneMbit, always}, false}}}));
  EXPECT_EQ(policies(with(keys, "b")), (chain::LinkPolicies{{"a", {{50 * kOneMbit, always}, false}}}));
  EXPECT_TRUE(policies(with(keys, "c")).empty());
  EXPECT_EQ(policies(with("limit: 20Mbit", "b")).at("a").limits.all, 20 * kOneMbit);
  for (const char* unlimited :
       {"", "limit: {down: 1Mbit}", "limit: None, background_limit: none, compression: auto"})
    EXPECT_EQ(policies(with(unlimited)).at("b"), chain::LinkPolicy()) << unlimited;
}

TEST_F(ConfigOfLinks, DaysAndHoursAreTakenAsPeopleWriteThemAndPrintedAsTheSame) {
  for (const auto& [keys, line] : std::vector<std::pair<std::string, Line>>{
           {"days: mon-fri, hours: 08:00-18:00, rate: 64kbit", {0x1f, 480, 1080, 8000}},
           {"days: sat,sun, rate: 100Gbit", {0x60, 0, 1440, 100'000 * kOneMbit}},
           {"days: mon, Wed, fri-sat, rate: 3MiB/s", {0x35, 0, 1440, 3 * kMiB}},
           {"days: 'sat, sun', rate: none", {0x60, 0, 1440, 0}},
           {"days: FRI - Monday, rate: 1.5 Mbps", {0x71, 0, 1440, 187'500}},
           {"days: [Tues, thursday], rate: 9KiB/s", {0x0a, 0, 1440, 9 * kKiB}},
           {"hours: 22:00 - 6:30, rate: 1Mbit", {0x7f, 1320, 390, kOneMbit}},
           {"hours: 0:00-24:00, rate: 1Mbit", {0x7f, 0, 1440, kOneMbit}}}) {
    const std::string text = with("background_limit: [{" + keys + "}]");
    EXPECT_EQ(policies(text).at("b").limits.background.lines, std::vector{line}) << keys;
    EXPECT_EQ(policies(describe(load(text))), policies(text)) << keys;
  }
}

TEST_F(ConfigOfLinks, ABadRateOrScheduleIsRefusedWithItsLineAndKey) {
  for (const auto& [keys, error] : std::vector<std::pair<std::string, std::string>>{
           {"limit: 20MB", "limit: '20MB' could mean bits or bytes"},
           {"limit: 0", "limit: '0' needs a unit, as in 20Mbit or 2MiB/s; for no limit, write none"},
           {"limit: {up: 63kbit}", "limit.up: it must be from 64kbit to 100Gbit"},
           {"limit: {down: 101Gbit}", "limit.down: it must be from"},
           {"limit: [{rate: 1Mbit}]", "limit: it takes one rate"},
           {"compression: zstd", "compression: unknown value"},
           {"background_limit: ", "background_limit: it has no value"},
           {"background_limit: [1Mbit]", "background_limit[0]: expected a line"},
           {"background_limit: [{days: mon}]", "background_limit[0]: the key 'rate' is missing"},
           {"background_limit: [{rate: 1Mbit, sun}]", "background_limit[0].sun: unknown key"}})
    EXPECT_TRUE(contains(error_of(with(keys)), "a.yaml:5: chain.links[0]." + error));
  const auto error_in_line = [&](const std::string& key, const std::string& value) {
    return contains(error_of(with("background_limit: {rate: 1Mbit, " + key + ": " + value + "}")),
                    "a.yaml:5: chain.links[0].background_limit." + key + ": ");
  };
  for (const char* days : {"[]", "mo", "1-5", "mon-", "mon-wed-fri", "mondays"})
    EXPECT_TRUE(error_in_line("days", days)) << days;
  for (const char* hours :
       {"8-18", "08:00", "08:60-10:00", "8:0-9:00", "24:00-06:00", "08:00-24:01", "08:00-8:00"})
    EXPECT_TRUE(error_in_line("hours", hours)) << hours;
}

TEST_F(ConfigOfLinks, OnlyAnOriginOnTheNetworkTakesALimit) {
  EXPECT_TRUE(contains(error_of("volumes: [{name: v, origin: [a.img, b.img], origin_limit: 1Mbit}]"),
                       "a.yaml:1: volumes[0].origin_limit: it is for an iSCSI origin"));
  const Settings mixed =
      load("volumes: [{name: v, origin: [a.img, 'iscsi://127.0.0.1/iqn.t/1'], origin_limit: 1Mbit}]");
  EXPECT_EQ(mixed.volumes.at(0).origin_limit, kOneMbit);
}

TEST_F(ConfigOfLinks, AFileThatLeavesTheTopologyToEtcdCanStillLimitALink) {
  const auto file = [](const std::string& links) {
    return "node: a\nchain: {etcd: 'http://127.0.0.1', listen: 127.0.0.1, links: [" + links + "]}\n";
  };
  const std::string limited = file("{between: [a, b], limit: {up: 1Mbit}}");
  EXPECT_EQ(policies(describe(load(limited))).at("b").limits.all, kOneMbit);
  EXPECT_EQ(load(limited).chain->options.topology, chain::Topology());
  EXPECT_EQ(changes(limited, file("")), std::vector<std::string>{"chain: the limit to b is now none"});
  EXPECT_TRUE(contains(error_of(file("{between: [a, b], cost: 1}")), "only etcd has the costs"));
  EXPECT_TRUE(contains(error_of(file("{between: [a, b]}, {between: [b, a]}")), "listed twice"));
}

TEST_F(ConfigOfLinks, AReloadSaysWhatChangesForThisNode) {
  const std::string keys = "limit: 2Mbit, background_limit: {days: mon, rate: 1Mbit}, compression: off";
  EXPECT_EQ(load(with(keys)).chain->options.topology, load(with("")).chain->options.topology);
  EXPECT_EQ(changes(with(""), with(keys)),
            (std::vector<std::string>{"chain: the limit to b is now 2Mbit",
                                      "chain: the limit from b is 2Mbit once the file on b says so too",
                                      "chain: the background limit to b has a new schedule",
                                      "chain: compression to b is now off"}));
  EXPECT_TRUE(changes(with("", "c"), with(keys, "c")).empty());
  const std::string volume = "volumes:\n- name: v\n  origin: iscsi://127.0.0.1/iqn.t/1\n";
  EXPECT_EQ(changes(volume, volume + "  origin_limit: 20 Mbps\n  content_group: desktops\n"),
            (std::vector<std::string>{"volume v: origin_limit is now 20Mbit",
                                      "volume v: content_group is now \"desktops\""}));
  EXPECT_EQ(changes(volume, volume + "  prefetch_budget: 1.5\n"),
            std::vector<std::string>{"volume v: prefetch_budget is now 1.5"});
  EXPECT_TRUE(contains(error_of(volume + "  prefetch_budget: 4x\n"),
                       "prefetch_budget: '4x' is not a number from 0.1 to 100"));
}

}  // namespace
}  // namespace splaygate::config
