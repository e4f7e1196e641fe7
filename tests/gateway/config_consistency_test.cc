#include "gateway/config/volumes.h"
#include "tests/gateway/config_fixture.h"

namespace splaygate::config {
namespace {

std::string one_volume_with(const std::string& keys) {
  return "volumes: [{name: v, " + keys + "}]\ntargets: [{iqn: iqn.t, luns: {0: v}}]\n";
}

TEST_F(Config, WrongKeysOfConsistencyAreRefusedWithTheCause) {
  for (const auto& [keys, cause] : std::vector<std::pair<std::string, std::string>>{
           {"consistency: poll", "needs 'read_only: true'"},
           {"ttl: 0s", "ttl: it must be from 1 s"},
           {"ttl: 5s, poll: {floor: 6s}", "above the ceiling, which is 'ttl': 5 s"},
           {"poll: {alpha: nan}", "'nan' is not a number from 0 to 100"},
           {"usefulness: {local_cost: 0}", "'0' is not a number from 0.001 to 1"}}) {
    EXPECT_TRUE(contains(error_of(one_volume_with("origin: a.img, " + keys)), cause));
  }
}

TEST_F(Config, APartWithoutATtlHasItsVolumes) {
  using std::chrono::seconds;
  const Settings settings = load(one_volume_with("origin: [a.img, {location: b.img, ttl: 9s}], ttl: 5s"));
  EXPECT_EQ(consistency_of(settings.volumes[0]).part_ttls, (std::vector<Duration>{seconds(5), seconds(9)}));
}

}  // namespace
}  // namespace splaygate::config
