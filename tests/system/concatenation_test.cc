#include <filesystem>

#include "tests/system/checked_load.h"
#include "tests/system/fixture.h"
#include "tools/rig/relay.h"

namespace splaygate::test {
namespace {

// A volume "disk" of `parts`, and perhaps more volumes.
std::string joined_volume(const std::string& parts, const std::string& volume_keys = {},
                          const std::string& cache_keys = {}, const std::string& more_volumes = {}) {
  return fmt::format(
      "cache: {{memory: 512KiB, {}}}\nvolumes: [{{name: disk, origin: [{}], {}}}, {}]\n"
      "targets: [{{iqn: '{}', luns: {{0: disk}}}}]\n",
      cache_keys, parts, volume_keys, more_volumes, rig::Gateway::kTarget);
}

std::string quoted_url(const rig::Lun& lun) { return '"' + lun.url() + '"'; }

bool comes_to_say(const rig::Gateway& gateway, const std::string& pointer, const std::string& part) {
  return rig::eventually([&] { return contains(gateway.query("status", "/volumes/0/" + pointer), part); });
}

TEST(Concatenation, ALunAndAFileAreOneDiskAndTheFileGoesOnWithoutTheLun) {
  constexpr uint64_t kLunBytes = kMiB + 512;
  constexpr uint64_t kFileBytes = kMiB;
  rig::Tgt tgt({.bytes = kLunBytes, .chap_user = "me", .chap_secret = "first-secret-123"});
  const rig::Scratch scratch;
  const std::string file = scratch.sparse_file("tail", kFileBytes);
  const auto settings = [&] {
    return joined_volume(fmt::format("{{location: {}, chap: {{user: me, secret: {}}}}}, {}",
                                     quoted_url(tgt.lun()), tgt.options.chap_secret, file),
                         "origin_timeout: 4s");
  };
  TestGateway gateway(settings());
  History history(kLunBytes + kFileBytes, 512);
  {
    CheckedLoad load(history, {gateway.lun()}, {.depth = 8, .long_percent = 10});
    load.run(kSanitized ? 300 : 1500);
    load.drain();
  }
  Initiator initiator(gateway.lun());
  ASSERT_EQ(initiator.flush(), "good");
  Data flat = rig::read_range(tgt.file(), {0, kLunBytes});
  const Data tail = rig::read_range(file, {0, kFileBytes});
  flat.insert(flat.end(), tail.begin(), tail.end());
  EXPECT_TRUE(history.check_read(history.begin_read(), 0, flat));

  tgt.kill();
  ASSERT_TRUE(comes_to_say(gateway, "problem", "part 1 (" + tgt.lun().url()));
  EXPECT_EQ(gateway.query("status", "/volumes/0/state"), "degraded");
  EXPECT_EQ(gateway.query("status", "/volumes/0/parts/0/healthy"), "false");
  EXPECT_EQ(gateway.query("status", "/volumes/0/parts/1/healthy"), "true");
  EXPECT_EQ(gateway.query("status", "/volumes/0/parts/1/offset_bytes"), std::to_string(kLunBytes));
  EXPECT_TRUE(contains(gateway.ctl({"status"}).output, "DOWN"));
  // A write that never left is no reason to hold up flushes.
  EXPECT_NE(initiator.try_write(0, data_of(part_of(flat, {0, 512}))), "good");
  overwrite(flat, kLunBytes, filled(4096, 7));
  initiator.write(kLunBytes, filled(4096, 7));
  EXPECT_EQ(initiator.flush(), "good");
  EXPECT_TRUE(same(initiator.read({kLunBytes, kFileBytes}), part_of(flat, {kLunBytes, kFileBytes})));

  // It comes back larger, and with another secret.
  std::filesystem::resize_file(tgt.file(), 2 * kMiB);
  tgt.options.chap_secret = "second-secret-456";
  tgt.start();
  EXPECT_TRUE(contains(gateway.reload(settings()), "origin_chap has changed"));
  ASSERT_TRUE(comes_to_say(gateway, "state", "online"));
  EXPECT_TRUE(same(initiator.read({0, flat.size()}), flat));
  EXPECT_EQ(gateway.stop(), 0);
  gateway.start();
  EXPECT_TRUE(same(Initiator(gateway.lun()).read({0, flat.size()}), flat));
}

TEST(Concatenation, PartsThatChangePlacesGetNeitherDirtyDataNorTheTiers) {
  const rig::Scratch scratch(rig::Scratch::Place::kOnDisk);
  rig::Tgt tgt({.bytes = kMiB});
  const std::string file = scratch.sparse_file("tail", kMiB);
  rig::write_range(file, 0, filled(kMiB, 2));
  const auto settings = [&](const std::string& first, const std::string& second) {
    return joined_volume(first + ", " + second, "mode: write-back",
                         fmt::format("disk: {{path: {}, size: 8MiB}}, journal: {{path: {}, size: 8MiB}}",
                                     scratch.path("tier"), scratch.path("journal")));
  };
  const std::string lun = quoted_url(tgt.lun());
  TestGateway gateway(settings(lun, file));
  const auto restart = [&](const std::string& first, const std::string& second) {
    gateway.kill();
    gateway.configure(settings(first, second));
    gateway.start();
  };
  EXPECT_EQ(Initiator(gateway.lun()).read({kMiB, kMiB}), filled(kMiB, 2));
  tgt.kill();
  Initiator(gateway.lun()).write(0, filled(4096, 1), true);
  gateway.kill();
  tgt.start();

  restart(file, lun);
  EXPECT_TRUE(gateway.logs("it was part 2; put the list back in order"));
  EXPECT_EQ(Initiator(gateway.lun()).test_unit_ready(), "sense 02/0401");
  EXPECT_EQ(gateway.ctl({"volume", "accept", "disk"}).status, 0);
  EXPECT_TRUE(comes_to_say(gateway, "problem", "its dirty data is for another disk"));
  EXPECT_EQ(rig::read_range(file, {0, kMiB}), filled(kMiB, 2));

  restart(lun, file);
  EXPECT_TRUE(gateway.logs("it was part 2"));
  EXPECT_EQ(gateway.ctl({"volume", "accept", "disk"}).status, 0);
  ASSERT_TRUE(comes_to_say(gateway, "state", "online"));
  EXPECT_EQ(gateway.ctl({"volume", "flush", "disk"}).status, 0);
  EXPECT_EQ(rig::read_range(tgt.file(), {0, 4096}), filled(4096, 1));
  EXPECT_EQ(Initiator(gateway.lun()).read({kMiB, kMiB}), filled(kMiB, 2));

  // A stop saves the cache to the tier.
  EXPECT_EQ(gateway.stop(), 0);
  restart(file, lun);
  EXPECT_EQ(gateway.ctl({"volume", "accept", "disk"}).status, 0);
  ASSERT_TRUE(comes_to_say(gateway, "state", "online"));
  EXPECT_EQ(Initiator(gateway.lun()).read({kMiB + 4096, kMiB - 4096}), filled(kMiB - 4096, 0));
}

TEST(Concatenation, OneDiskUnderTwoAddressesIsNotServed) {
  // With CHAP, tgt would end the first session if the second had its ISID.
  const rig::Tgt tgt({.chap_user = "me", .chap_secret = "first-secret-123"});
  const rig::Relay relay(tgt.lun().port, 0ms);
  const rig::Scratch scratch;
  const std::string chap = "origin_chap: {user: me, secret: first-secret-123}";
  const std::string lun = quoted_url(tgt.lun());
  const std::string alias = quoted_url(tgt.lun().via(relay.port()));
  {
    const TestGateway twice(joined_volume(lun + ", " + alias, chap));
    EXPECT_TRUE(comes_to_say(twice, "problem", "it has the identity and size of part 1"));
    EXPECT_TRUE(comes_to_say(twice, "fence", "login"));
    EXPECT_EQ(Initiator(twice.lun()).test_unit_ready(), "sense 02/0401");
    EXPECT_FALSE(contains(twice.log(), "(retrying)"));
  }
  TestGateway shared(joined_volume(scratch.sparse_file("head", kMiB) + ", " + lun, chap, {},
                                   fmt::format("{{name: other, origin: {}, {}}}", alias, chap)));
  EXPECT_TRUE(comes_to_say(shared, "parts/1/problem", "a disk of volume other"));
  EXPECT_EQ(Initiator(shared.lun()).test_unit_ready(), "sense 02/0401");
  EXPECT_EQ(shared.ctl({"volume", "accept", "disk"}).status, 0);
  EXPECT_TRUE(comes_to_say(shared, "state", "online"));
  EXPECT_EQ(shared.stop(), 0);
  shared.start();
  EXPECT_TRUE(shared.healthy());
}

}  // namespace
}  // namespace splaygate::test
