#include "tests/system/lasting_fixture.h"

namespace splaygate::test {
namespace {

void narrow_the_link(rig::Chain::Options& options) {
  options.links[0].rates = {rig::mbit(40), rig::mbit(40)};
}

TEST(Jobs, WarmingFillsTheDiskTierAndTheShareThatIsLocalIsExact) {
  OfficeWithATier office("prefetch: off", 64 * kMiB);
  EXPECT_TRUE(contains(
      output_of(office.branch(), {"volume", "warm", "disk", "--offset", "1MiB", "--length", "12MiB"}),
      "loaded 12 MiB\n"));
  Initiator(office.branch().lun()).read({13 * kMiB - 4 * kKiB, 12 * kKiB});
  EXPECT_EQ(local_bytes(office.branch()), 12 * kMiB + 8 * kKiB);
  EXPECT_TRUE(contains(output_of(office.branch(), {"status"}), "18.8%"));

  const std::string all = output_of(office.branch(), {"volume", "warm", "disk"});
  EXPECT_TRUE(contains(all, "loaded 29.0 MiB; the other 35.0 MiB would not fit in the cache\n"));
  EXPECT_TRUE(
      contains(output_of(office.branch(), {"volume", "warm", "disk", "--length", "64MiB"}), "has not kept"));
}

TEST(Jobs, ADetachedWarmUpShowsItsProgressAndCarriesOnAfterAnOutageAndAKill) {
  OfficeWithATier office("origin_timeout: 1s", OfficeWithATier::kDataBytes, narrow_the_link);
  EXPECT_TRUE(contains(output_of(office.branch(), {"volume", "warm", "disk", "--detach"}), "job 1 warms it"));
  EXPECT_TRUE(
      rig::eventually([&] { return office.branch().query("status", "/jobs/0/seconds_left") != "null"; }));
  for (const rig::Words& verb :
       {rig::Words{"job", "list"}, {"status"}, {"top", "--count", "1", "--interval", "100ms"}})
    EXPECT_TRUE(contains(output_of(office.branch(), verb), "TIME LEFT"));

  office.chain.set_links_of("branch", rig::Relay::State::kCut);
  office.branch().kill();
  office.branch().start();
  std::this_thread::sleep_for(1500ms);
  EXPECT_TRUE(contains(output_of(office.branch(), {"job", "list"}), "waiting: "));
  office.chain.set_links_of("branch", rig::Relay::State::kOpen);
  EXPECT_TRUE(becomes_whole(office.branch()));
  EXPECT_TRUE(office.chain.logs_on("branch", "job 1 has loaded 16 MiB"));
}

TEST(Jobs, OneThatIsCancelledStaysSo) {
  OfficeWithATier office("prefetch: off", OfficeWithATier::kDataBytes, narrow_the_link);
  output_of(office.branch(), {"volume", "warm", "disk", "--detach"});
  EXPECT_TRUE(contains(output_of(office.branch(), {"job", "cancel", "1"}), "cancelled warm of volume disk"));
  EXPECT_TRUE(refuses(office.branch(), {"job", "cancel", "1"}, "there is no job 1"));
  EXPECT_TRUE(office.chain.logs_on("branch", "job 1 has ended: it was cancelled"));
  EXPECT_EQ(office.branch().stop(), 0);
  office.branch().start();
  EXPECT_EQ(output_of(office.branch(), {"job", "list"}), "there are no jobs\n");
  EXPECT_LT(local_bytes(office.branch()), OfficeWithATier::kDataBytes);
}

TEST(Jobs, APinThatIsCancelledFillsAgainAfterAReload) {
  OfficeWithATier office("pinned: true", OfficeWithATier::kDataBytes, narrow_the_link);
  ASSERT_EQ(office.branch().query("status", "/jobs/0/kind"), "pin");
  output_of(office.branch(), {"job", "cancel", office.branch().query("status", "/jobs/0/id")});
  EXPECT_EQ(office.branch().query("status", "/jobs"), "[]");
  output_of(office.branch(), {"reload"});
  EXPECT_TRUE(becomes_whole(office.branch()));
}

TEST(Jobs, TheStoredSampleOfVersion1IsCarriedOut) {
  OfficeWithATier office("prefetch: off");
  EXPECT_EQ(office.branch().stop(), 0);
  std::filesystem::copy(SPLAYGATE_SOURCE_DIR "/tests/samples/jobs-v1.json",
                        office.branch().state_dir() + "/jobs-branch.json");
  office.branch().start();
  EXPECT_TRUE(office.chain.logs_on("branch", "job 7 has loaded 2 MiB"));
  EXPECT_EQ(local_bytes(office.branch()), 2 * kMiB);
}

}  // namespace
}  // namespace splaygate::test
