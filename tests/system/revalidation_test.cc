// Routine events cost a branch next to nothing of its cache.

#include "tests/system/lasting_fixture.h"
#include "tools/rig/etcd.h"

namespace splaygate::test {
namespace {

// After `event`, the branch reads the whole volume as the origin has it, with at most 5% on the link.
void expect_to_last_through(OfficeWithATier& office, const std::function<void()>& event) {
  output_of(office.branch(), {"volume", "warm", "disk"});
  ASSERT_EQ(local_bytes(office.branch()), OfficeWithATier::kDataBytes);
  const uint64_t before = office.carried();
  event();
  EXPECT_TRUE(same(read_whole(office.branch().lun(), OfficeWithATier::kDataBytes), office.at_origin()));
  EXPECT_LT(office.carried() - before, OfficeWithATier::kDataBytes / 20);
}

// One page in 128.
void write_directly(const OfficeWithATier& office, uint64_t seed) {
  Random random(seed);
  for (uint64_t at = 0; at < OfficeWithATier::kDataBytes; at += 512 * kKiB)
    rig::write_range(office.tgt.file(), at + random.below(128) * 4 * kKiB, random.bytes(4 * kKiB));
}

TEST(CachesLast, ThroughAKillOfTheHomeAfterWritesAllOverTheVolume) {
  for (const char* keys : {"prefetch: auto", "owner: branch"}) {
    OfficeWithATier office(keys);
    expect_to_last_through(office, [&] {
      Initiator initiator(office.branch().lun());
      for (uint64_t at = 0; at < OfficeWithATier::kDataBytes; at += kMiB)
        initiator.write(at, filled(4 * kKiB, 1));
      office.chain["dc"].kill();
      office.chain["dc"].start();
      office.chain.await_health();
    });
  }
}

TEST(CachesLast, ThroughARefreshOfAllOrOfAPart) {
  OfficeWithATier office("owner: branch");
  expect_to_last_through(office, [&] {
    write_directly(office, 2);
    output_of(office.chain["dc"], {"volume", "refresh", "disk"});
  });
  EXPECT_EQ(office.branch().stat("consistency/outdated_bytes"), OfficeWithATier::kDataBytes / 128);

  const uint64_t checked = office.branch().stat("consistency/revalidated_bytes");
  expect_to_last_through(office, [&] {
    rig::write_range(office.tgt.file(), 3 * kMiB + 100, filled(10, 1));
    output_of(office.branch(), {"volume", "refresh", "disk", "--offset", "3MiB", "--length", "1MiB"});
  });
  EXPECT_EQ(office.branch().stat("consistency/revalidated_bytes") - checked, kMiB - 4 * kKiB);
  EXPECT_TRUE(refuses(office.branch(), {"volume", "refresh", "disk", "--offset", "1GiB"}, "has only 16 MiB"));
}

TEST(CachesLast, ThroughTheLossOfTheHomesStateDir) {
  OfficeWithATier office("prefetch: auto");
  expect_to_last_through(office, [&] {
    office.chain["dc"].kill();
    std::filesystem::remove_all(office.chain["dc"].state_dir());
    write_directly(office, 2);
    office.chain["dc"].start();
  });
}

TEST(CachesLast, AndAreRevalidatedWhereTheHomeHasRunWithoutItsChain) {
  OfficeWithATier office("prefetch: auto");
  expect_to_last_through(office, [&] {
    rig::Gateway& home = office.chain["dc"];
    EXPECT_TRUE(rig::eventually(
        [&] { return !contains(rig::read_text(home.state_dir() + "/changes-disk.state"), "open"); }));
    EXPECT_EQ(home.stop(), 0);
    home.configure("node: dc\n" + rig::Gateway::one_volume(office.tgt.lun().url(), kMiB));
    home.start();
    Initiator(home.lun()).write(kMiB, filled(4 * kKiB, 1), true);
    EXPECT_EQ(home.stop(), 0);
    home.configure(office.chain.settings_of("dc", "dc"));
    home.start();
  });
}

void add_second_home(rig::Chain::Options& options) {
  options.nodes.push_back({.name = "dc2", .volume_keys = options.volume_keys});
  options.links.push_back({"dc", "dc2"});
}

TEST(CachesLast, ThroughAMoveOfTheHome) {
  OfficeWithATier office("prefetch: auto", OfficeWithATier::kDataBytes, add_second_home);
  expect_to_last_through(office, [&] {
    output_of(office.chain["dc"], {"volume", "move-home", "disk", "dc2"});
  });
  EXPECT_EQ(office.branch().query("status", "/volumes/0/chain/home"), "dc2");
}

TEST(CachesLast, ThroughAFailover) {
  const rig::Etcd etcd;
  const rig::Tgt tgt({.chap_user = "homes", .chap_secret = "origin-secret-1"});
  rig::write_range(tgt.file(), 0, Random(1).bytes(tgt.options.bytes));
  const std::string keys = "home: [dc, dc2], origin_chap: {user: homes, secret: origin-secret-1}";
  TestChain chain({.origin = tgt.lun().url(),
                   .nodes = {{"dc"}, {.name = "dc2", .volume_keys = keys}, {"branch", true}},
                   .links = {{"branch", "dc"}, {"branch", "dc2"}, {"dc", "dc2"}},
                   .volume_keys = keys,
                   .chain_keys = "lease: 2s, " + etcd.chain_keys()});
  output_of(chain["branch"], {"volume", "warm", "disk"});
  ASSERT_TRUE(rig::eventually(
      [&] { return chain["dc"].query("status", "/volumes/0/chain/failover/automatic") == "true"; }));
  chain["dc"].kill();
  ASSERT_TRUE(
      rig::eventually([&] { return chain["branch"].query("status", "/volumes/0/chain/home") == "dc2"; }));
  EXPECT_TRUE(same(read_whole(chain["branch"].lun(), tgt.options.bytes),
                   rig::read_range(tgt.file(), {0, tgt.options.bytes})));
  EXPECT_LT(chain.modem("branch", "dc2").carried().total(), tgt.options.bytes / 20);
  chain["dc"].start();
}

TEST(CachesLast, ThroughTheEndOfTheirTimeToLive) {
  for (const char* kind : {"ttl", "poll"}) {
    OfficeWithATier office(fmt::format("read_only: true, consistency: {}, ttl: 2s", kind));
    expect_to_last_through(office, [&] {
      write_directly(office, 2);
      std::this_thread::sleep_for(2100ms);
    });
  }
}

TEST(CachesLast, AndTheirDoubtsThroughAKillOfTheOwner) {
  OfficeWithATier office("owner: branch, origin_timeout: 1s, pinned: true");
  ASSERT_TRUE(becomes_whole(office.branch()));
  // The sweep does not get far at this rate.
  office.chain.options().links[0].keys = "background_limit: 100kbit";
  office.branch().reload(office.chain.settings_of("branch", "branch"));
  std::this_thread::sleep_for(1500ms);
  write_directly(office, 2);
  output_of(office.branch(), {"volume", "refresh", "disk"});
  EXPECT_EQ(office.branch().query("status", "/jobs/0/kind"), "revalidate");
  office.chain.set_links_of("branch", rig::Relay::State::kCut);
  office.branch().kill();
  office.chain.options().links[0].keys.clear();
  office.branch().configure(office.chain.settings_of("branch", "branch"));
  office.branch().start();

  Data data;
  EXPECT_NE(Initiator(office.branch().lun()).try_read({OfficeWithATier::kDataBytes - kMiB, kMiB}, data),
            "good");
  office.chain.set_links_of("branch", rig::Relay::State::kOpen);
  EXPECT_TRUE(becomes_whole(office.branch()));
  EXPECT_TRUE(same(read_whole(office.branch().lun(), OfficeWithATier::kDataBytes), office.at_origin()));
}

}  // namespace
}  // namespace splaygate::test
