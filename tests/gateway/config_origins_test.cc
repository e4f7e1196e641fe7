#include "gateway/daemon/reload/plan.h"
#include "tests/gateway/config_fixture.h"

namespace splaygate::config {
namespace {

class ConfigOrigins : public Config {
 protected:
  // The file of node a, in a chain with b.
  static std::string in_chain(const std::string& volumes) {
    return "node: a\nchain:\n  nodes: [{name: a, address: 127.0.0.1}, {name: b, address: 127.0.0.2}]\n"
           "  links: [{between: [a, b], cost: 1}]\nvolumes: [" +
           volumes + "]\n";
  }
};

TEST_F(ConfigOrigins, APartHasItsOwnKeysOrElseTheVolumes) {
  const Settings settings = load(R"(
volumes:
  - name: v
    origin:
      - iscsi://h/iqn.t/1
      - {location: "iscsi://h/iqn.t/2", chap: {user: own, secret: t}}
      - a.img
      - {location: b.img, sector_size: 512, size: 1 MiB}
    origin_chap: {user: shared, secret: s}
    sector_size: 4096
)");
  const std::vector<OriginPart>& parts = settings.volumes.at(0).origin;
  ASSERT_EQ(parts.size(), 4U);
  EXPECT_EQ(parts[0].url()->chap.user, "shared");
  EXPECT_EQ(parts[1].url()->chap.user, "own");
  EXPECT_EQ(parts[2].file()->sector_bytes, 4096U);
  EXPECT_EQ(parts[3].file()->sector_bytes, 512U);
  EXPECT_EQ(load(describe(settings)).volumes[0].origin[3].bytes, kMiB);
  EXPECT_EQ(describe(load(describe(settings))), describe(settings));
}

TEST_F(ConfigOrigins, AWrongListIsRefusedWithItsCause) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"{name: v, home: a, origin: []}", "from 1 to 64 parts"},
      {"{name: v, home: a, origin: [x, ./x]}", "origin[1]: this disk is in the list already"},
      {"{name: v, home: a, origin: [x, y]}, {name: w, home: a, origin: [z, y]}",
       "volume v has the same origin"},
      {"{name: v, home: a, origin: [{sector_size: 512}]}", "the key 'location' is missing"},
      {"{name: v, home: a, origin: [{location: x, chap: {user: u, secret: s}}]}", "takes no login"},
      {"{name: v, home: a, origin: {location: x, size: 1M}}", "only a part among several"},
      {"{name: v, home: a, origin: [{location: x, size: 100B}, y]}", "a whole number of sectors"},
      {"{name: v, home: [a, a], origin: x}", "node a is in the list already"},
      {"{name: v, home: [a, b], origin: x}", "needs 'chain.etcd'"},
  };
  for (const auto& [volumes, message] : cases) EXPECT_TRUE(contains(error_of(in_chain(volumes)), message));
}

TEST_F(ConfigOrigins, ANodeThatIsNoHomeKeepsWhatIsWrongToItself) {
  const Settings settings = load(in_chain(
      "{name: none, home: b}, {name: doubtful, home: b, origin: 'iscsi://10.1.5/iqn.t/1'}, "
      "{name: secret, home: b, origin: 'iscsi://h/iqn.t/1', origin_chap: {user: u, secret_file: gone}}, "
      "{name: theirs, home: b, origin: x}, {name: ours, home: a, origin: x}"));
  EXPECT_TRUE(settings.warnings.empty());
  EXPECT_TRUE(contains(settings.volumes[0].origin_fault, "the key 'origin' is missing"));
  EXPECT_EQ(settings.volumes[1].origin.size(), 1U);
  EXPECT_TRUE(settings.volumes[2].origin.empty());
  EXPECT_TRUE(contains(settings.volumes[2].origin_fault, "gone"));
}

TEST_F(ConfigOrigins, OnlyAListedHomeNeedsARestartForAnotherOrigin) {
  const auto file = [&](const std::string& parts) {
    return load(
        in_chain("{name: v, home: a, origin: " + parts + "}, {name: w, home: b, origin: " + parts + "}"));
  };
  const Result<reload::Plan> plan = reload::plan(file("[x, y]"), file("[y, x]"));
  ASSERT_TRUE(plan);
  EXPECT_EQ(plan->needs_restart, std::vector<std::string>{"volumes.v.origin"});
  EXPECT_EQ(plan->settings.volumes[0].origin[0].file()->path, scratch.path("x"));
  EXPECT_EQ(plan->settings.volumes[1].origin[0].file()->path, scratch.path("y"));
}

}  // namespace
}  // namespace splaygate::config
