// Origins that are written behind the gateways.

#include <fstream>

#include "tests/system/chain_fixture.h"

namespace splaygate::test {
namespace {

constexpr Extent kPublished{64 * kKiB, 8 * kKiB};

void publish(const std::string& file, uint8_t value, Extent range = kPublished) {
  std::fstream origin(file, std::ios::in | std::ios::out | std::ios::binary);
  origin.seekp(static_cast<std::streamoff>(range.offset));
  origin << std::string(range.length, static_cast<char>(value)) << std::flush;
  ASSERT_TRUE(origin.good());
}

uint8_t edition_at(const rig::Gateway& gateway, Extent range = kPublished) {
  return Initiator(gateway.lun()).read(range).at(0);
}

TEST(Consistency, AChangeIsSeenAtOnceAfterARefreshAndOtherwiseWithinTheTtl) {
  for (const std::string mode : {"ttl", "poll"}) {
    const rig::Tgt tgt({});
    const auto settings = [&](const char* ttl) {
      return rig::Gateway::one_volume(tgt.lun().url(), kMiB,
                                      fmt::format("read_only: true, consistency: {}, ttl: {}", mode, ttl));
    };
    TestGateway gateway(settings("10h"));
    EXPECT_EQ(edition_at(gateway), 0);
    publish(tgt.file(), 1);
    EXPECT_EQ(edition_at(gateway), 0);
    ASSERT_EQ(gateway.ctl({"volume", "refresh", "disk"}).status, 0);
    EXPECT_EQ(edition_at(gateway), 1);

    EXPECT_TRUE(contains(gateway.reload(settings("1s")), "ttl or poll has changed"));
    EXPECT_EQ(edition_at(gateway), 1);
    publish(tgt.file(), 2);
    std::this_thread::sleep_for(1s);
    EXPECT_EQ(edition_at(gateway), 2) << mode;
    EXPECT_GE(gateway.stat("consistency/regions/changed") + gateway.stat("consistency/regions/expired"), 1U);
    EXPECT_TRUE(contains(gateway.ctl({"stats"}).output, "consistency: " + mode + ", within 1 s"));
  }
}

TEST(Consistency, TheDiskTierRestoresNothingFromARunInWhichCopiesExpired) {
  const rig::Tgt tgt({});
  const rig::Scratch scratch;
  const auto settings = [&](const char* mode) {
    return rig::Gateway::one_volume(tgt.lun().url(), kMiB,
                                    fmt::format("read_only: true, prefetch: off, consistency: {}", mode),
                                    fmt::format("disk: {{path: {}, size: 64MiB}}", scratch.path("tier")));
  };
  TestGateway gateway(settings("strict"));
  uint8_t edition = 0;
  for (const auto& [next, restores] :
       {std::pair{"ttl", false}, {"ttl", false}, {"strict", false}, {"strict", true}}) {
    Initiator initiator(gateway.lun());
    for (uint64_t at = 0; at < 3 * kMiB; at += 256 * kKiB) initiator.read({at, 256 * kKiB});
    ASSERT_GT(gateway.stat("disk/used_bytes"), kMiB);
    ASSERT_EQ(gateway.stop(), 0);
    publish(tgt.file(), ++edition);
    gateway.configure(settings(next));
    gateway.start();
    EXPECT_EQ(edition_at(gateway), restores ? edition - 1 : edition) << next;
  }
}

TEST(Consistency, InAChainTheHomePollsForAllAndItsBoundHoldsWhenItIsCutOff) {
  const rig::Tgt tgt({});
  rig::Chain::Options options = line_of_three(tgt);
  options.nodes[0].volume_keys =
      "home: dc, read_only: true, consistency: poll, ttl: 10h, poll: {floor: 100ms}";
  TestChain chain(options);
  const rig::Gateway& branch = chain["branch"];
  EXPECT_EQ(edition_at(branch), 0);
  ASSERT_TRUE(rig::eventually([&] { return chain["dc"].stat("consistency/regions/checks") >= 4; }));
  EXPECT_EQ(edition_at(branch), 0);
  EXPECT_EQ(branch.stat("memory/misses"), 1U);
  EXPECT_EQ(branch.query("stats", "/volumes/0/consistency/mode"), "poll");
  EXPECT_TRUE(contains(chain["region"].ctl({"stats"}).output, "at a grain of up to 1 MiB"));
  publish(tgt.file(), 1);
  EXPECT_TRUE(rig::eventually([&] { return edition_at(branch) == 1; }));
  EXPECT_EQ(chain["dc"].stat("consistency/regions/changed"), 1U);
  publish(tgt.file(), 2);
  ASSERT_EQ(branch.ctl({"volume", "refresh", "disk"}).status, 0);
  EXPECT_EQ(edition_at(branch), 2);

  chain.options().nodes[0].volume_keys = "home: dc, read_only: true, consistency: ttl, ttl: 1s";
  chain["dc"].reload(chain.settings_of("dc", "dc"));
  EXPECT_EQ(edition_at(branch), 2);
  chain.set_links_of("dc", rig::Relay::State::kSilent);
  publish(tgt.file(), 3);
  std::this_thread::sleep_for(3100ms);
  std::jthread mending([&] {
    std::this_thread::sleep_for(300ms);
    chain.set_links_of("dc", rig::Relay::State::kOpen);
  });
  EXPECT_EQ(edition_at(branch), 3);
}

}  // namespace
}  // namespace splaygate::test
