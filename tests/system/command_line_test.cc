#include <csignal>
#include <filesystem>

#include "tests/system/fixture.h"

namespace splaygate::test {
namespace {

void expect_one_line(rig::Words arguments, int status, const std::string& cause) {
  arguments.insert(arguments.begin(), rig::program("splaygate"));
  const rig::Outcome outcome = rig::run(arguments);
  EXPECT_EQ(outcome.status, status) << outcome.output;
  EXPECT_TRUE(contains(outcome.output, cause));
  EXPECT_EQ(occurrences(outcome.output, "\n"), 1U) << outcome.output;
}

TEST(CommandLine, WhatIsInTheWayIsNamedInOneLine) {
  const rig::Scratch scratch;
  const std::string disk = scratch.sparse_file("disk", kMiB);
  const rig::Port port;
  const io::Fd taken = rig::listen_on(port.number());
  expect_one_line({}, 2, "give --config FILE or --origin URL");
  expect_one_line({"--confg", "x"}, 2, "unexpected argument '--confg'");
  expect_one_line({"--config", scratch.path("none.yaml")}, 2, "No such file");
  expect_one_line({"--config", scratch.text_file("a.yaml", "lisen: x"), "--check"}, 2, "a.yaml:1: lisen");
  expect_one_line({"--origin", disk, "--memory", "12"}, 2, "--memory: '12' needs a unit");
  expect_one_line({"--origin", disk, "--listen", "0.0.0.0", "--check"}, 2, "needs --allow");
  expect_one_line({"--origin", disk, "--listen", port.address()}, 1,
                  port.address() + ": Address already in use");
  expect_one_line({"--origin", scratch.path("none")}, 1, "No such file");
  expect_one_line({"--origin", scratch.sparse_file("odd", 1000)}, 1, "not a whole number of sectors");
  expect_one_line({"--origin", "iscsi://" + port.address() + "/iqn.t/0", "--check"}, 0, "ok");

  const TestGateway holder(rig::Gateway::one_volume(disk, kMiB));
  expect_one_line({"--origin", disk}, 1, "another volume or process is using it");
}

TEST(CommandLine, SplayctlShowsTheSameFactsAsTablesAndAsJson) {
  const rig::Tgt tgt({});
  const TestGateway gateway(rig::Gateway::one_volume(tgt.lun().url(), kMiB, "prefetch: off"));
  Initiator initiator(gateway.lun());
  for (int i = 0; i < 4; ++i) initiator.read({0, 8192});
  EXPECT_EQ(gateway.stat("served/reads/bytes"), 4U * 8192);
  EXPECT_EQ(gateway.stat("origin/reads/bytes"), 8192U);
  EXPECT_EQ(gateway.stat("hit_percent"), 75U);
  EXPECT_TRUE(
      contains(gateway.ctl({"stats", "disk"}).output, "75.0% of reads hit, 24 KiB of origin traffic saved"));
  EXPECT_EQ(gateway.query("status", "/initiators/0/name"), "iqn.2026-12.test:initiator");
  EXPECT_TRUE(contains(gateway.ctl({"status"}).output, "iqn.2026-12.test:initiator"));

  EXPECT_EQ(gateway.ctl({"stats", "other"}).status, 1);
  EXPECT_EQ(gateway.ctl({"frobnicate"}).status, 2);
  EXPECT_EQ(
      std::filesystem::status(gateway.admin_socket()).permissions() & std::filesystem::perms::others_all,
      std::filesystem::perms::none);
}

TEST(CommandLine, AGatewayOutlivesSighupAndStartsAgainAfterAKill) {
  const rig::Tgt tgt({});
  TestGateway gateway(rig::Gateway::one_volume(tgt.lun().url(), kMiB));
  gateway.process().signal(SIGHUP);
  Initiator(gateway.lun()).write(0, filled(4096, 1), true);
  gateway.kill();
  EXPECT_TRUE(contains(gateway.ctl({"status"}).output, "is it running?"));
  gateway.start();
  EXPECT_EQ(Initiator(gateway.lun()).read({0, 4096}), filled(4096, 1));
}

}  // namespace
}  // namespace splaygate::test
