// Pinned volumes, and an office whose line is down.

#include "tests/system/lasting_fixture.h"
#include "tools/rig/load.h"

namespace splaygate::test {
namespace {

// Aligned and not, into data and into a hole.
void write_here_and_there(const rig::Lun& lun, Data& model, uint64_t seed) {
  Random random(seed);
  Initiator initiator(lun);
  for (int i = 0; i < 60; ++i) {
    const Extent range =
        random.extent(model.size(), i % 2 == 0 ? 64 * kKiB : 2 * kKiB, i % 2 == 0 ? 4096 : 512);
    const Data data = random.bytes(range.length);
    initiator.write(range.offset, data);
    overwrite(model, range.offset, data);
  }
  const Extent discarded = random.extent(OfficeWithATier::kDataBytes, kMiB);
  EXPECT_EQ(initiator.discard(discarded), "good");
  overwrite(model, discarded.offset, Data(discarded.length));
  EXPECT_EQ(initiator.flush(), "good");
}

// `set_link` cuts and mends the way of a pinned volume in write-back.
void expect_to_work_offline(rig::Gateway& gateway, const rig::Tgt& tgt,
                            const std::function<void(rig::Relay::State)>& set_link) {
  const Extent whole{0, tgt.options.bytes};
  Data model = rig::read_range(tgt.file(), whole);
  ASSERT_TRUE(becomes_whole(gateway));
  EXPECT_LT(std::stoull(gateway.query("status", "/cache/disk/used_bytes")),
            OfficeWithATier::kDataBytes + kMiB);
  write_here_and_there(gateway.lun(), model, 1);
  output_of(gateway, {"volume", "flush", "disk"});

  set_link(rig::Relay::State::kCut);
  write_here_and_there(gateway.lun(), model, 2);
  gateway.kill();
  gateway.start();
  EXPECT_TRUE(same(read_whole(gateway.lun(), whole.length), model));
  write_here_and_there(gateway.lun(), model, 3);
  EXPECT_TRUE(same(read_whole(gateway.lun(), whole.length), model));
  EXPECT_TRUE(contains(rig::run_checked({"qemu-img", "map", "--output=json", gateway.lun().url()}),
                       R"("data": false)"));

  set_link(rig::Relay::State::kOpen);
  EXPECT_TRUE(rig::eventually([&] { return rig::read_range(tgt.file(), whole) == model; }));
  EXPECT_TRUE(becomes_whole(gateway));
  EXPECT_TRUE(same(read_whole(gateway.lun(), whole.length), model));
}

TEST(Offline, APinnedOwnerWorksThroughAKillAndTheOriginCatchesUp) {
  OfficeWithATier office("owner: branch, mode: write-back, pinned: true, origin_timeout: 3s", 64 * kMiB);
  expect_to_work_offline(office.branch(), office.tgt,
                         [&](rig::Relay::State state) { office.chain.set_links_of("branch", state); });
}

TEST(Offline, SoDoesANodeWithoutAChain) {
  const rig::Scratch scratch;
  const rig::Tgt tgt({.bytes = 64 * kMiB});
  rig::write_range(tgt.file(), 0, Random(1).bytes(OfficeWithATier::kDataBytes));
  rig::Relay relay(tgt.lun().port, 4ms);
  TestGateway gateway(rig::Gateway::one_volume(
      tgt.lun().via(relay.port()).url(), 2 * kMiB, "mode: write-back, pinned: true, origin_timeout: 3s",
      fmt::format("disk: {{path: {}, size: 32MiB}}, journal: {{path: {}, size: 16MiB}}", scratch.path("tier"),
                  scratch.path("journal"))));
  expect_to_work_offline(gateway, tgt, [&](rig::Relay::State state) {
    // Its first write intents last until the origin has been flushed.
    if (state == rig::Relay::State::kCut) std::this_thread::sleep_for(4500ms);
    relay.set_state(state);
  });
}

TEST(Offline, AnOwnerThatWritesThroughNeverServesWhatItHasOverwritten) {
  for (const bool is_pinned : {false, true}) {
    OfficeWithATier office(
        fmt::format("owner: branch, origin_timeout: 1s, prefetch: off, pinned: {}", is_pinned));
    output_of(office.branch(), {"volume", "warm", "disk"});
    std::this_thread::sleep_for(2s);
    Initiator(office.branch().lun()).write(512, filled(512, 1));
    office.branch().kill();
    office.chain.set_links_of("branch", rig::Relay::State::kCut);
    office.branch().start();

    Initiator initiator(office.branch().lun());
    const Data expected = office.at_origin();
    EXPECT_TRUE(same(initiator.read({kMiB, kMiB}), part_of(expected, {kMiB, kMiB})));
    Data data;
    if (initiator.try_read({0, 4 * kKiB}, data) == "good") {
      EXPECT_TRUE(same(data, part_of(expected, {0, 4 * kKiB})));
    } else {
      EXPECT_FALSE(is_pinned);
    }
  }
}

TEST(Offline, AVolumeIsWholeAsSoonAsItsPinHasFilledAndStaysSoThroughAWriteThatFails) {
  OfficeWithATier office("owner: branch, pinned: true, origin_timeout: 1s",
                         OfficeWithATier::kDataBytes + 64 * kKiB);
  ASSERT_TRUE(becomes_whole(office.branch()));
  office.branch().kill();
  office.chain.set_links_of("branch", rig::Relay::State::kCut);
  office.branch().start();
  Initiator initiator(office.branch().lun());
  EXPECT_NE(initiator.try_write(0, filled(512, 1)), "good");
  const Data expected = office.at_origin();
  for (const Extent range : {Extent{0, kMiB}, Extent{expected.size() - kMiB, kMiB}})
    EXPECT_TRUE(same(initiator.read(range), part_of(expected, range)));
}

TEST(Offline, AnOwnerGoesOnServingWhileItsHomeIsBackWithoutTheOrigin) {
  OfficeWithATier office("owner: branch, pinned: true, origin_timeout: 1s");
  ASSERT_TRUE(becomes_whole(office.branch()));
  Initiator(office.branch().lun()).write(0, filled(4 * kKiB, 1), true);
  office.chain["dc"].kill();
  office.tgt.kill();
  office.chain["dc"].start();
  EXPECT_TRUE(rig::eventually(
      [&] { return contains(office.branch().query("status", "/volumes/0/problem"), "at its home dc"); }));
  EXPECT_TRUE(same(read_whole(office.branch().lun(), OfficeWithATier::kDataBytes), office.at_origin()));
  office.tgt.start();
  office.chain.await_health();
}

TEST(Offline, ANodeThatIsNotTheOwnerServesNothing) {
  OfficeWithATier office("origin_timeout: 1s, pinned: true");
  ASSERT_TRUE(becomes_whole(office.branch()));
  office.chain.set_links_of("branch", rig::Relay::State::kCut);
  EXPECT_EQ(office.branch().stop(), 0);
  office.branch().start();
  Data data;
  EXPECT_NE(Initiator(office.branch().lun()).try_read({0, 4 * kKiB}, data), "good");
}

TEST(Offline, LocalReadsPassWritersThatWaitForTheLink) {
  OfficeWithATier office("owner: branch, origin_timeout: 10min");
  output_of(office.branch(), {"volume", "warm", "disk"});
  office.chain.set_links_of("branch", rig::Relay::State::kCut);
  std::vector<std::jthread> writers;
  for (const uint64_t offset : {0 * kMiB, 4 * kMiB}) {
    writers.emplace_back([&office, offset] {
      EXPECT_NO_THROW(rig::measure_writes(office.branch().lun(),
                                          rig::uniform({offset, 4 * kMiB}, kMiB, 1, 16), 16, 1min));
    });
  }
  EXPECT_TRUE(
      rig::eventually([&] { return office.branch().shows("/initiators/1/commands_in_flight", "16"); }));
  const Data expected = office.at_origin();
  Initiator reader(office.branch().lun());
  for (const Extent range : {Extent{8 * kMiB, 64 * kKiB}, Extent{9 * kMiB, 4 * kMiB}})
    EXPECT_TRUE(same(reader.read(range), part_of(expected, range)));
  office.chain.set_links_of("branch", rig::Relay::State::kOpen);
}

TEST(Pinning, AScanOfAnotherVolumeEvictsNoneOfIt) {
  const rig::Tgt other({.bytes = 320 * kMiB, .target = "iqn.2026-12.test:other"});
  OfficeWithATier office("pinned: true", OfficeWithATier::kDataBytes, [&](rig::Chain::Options& options) {
    options.links[0].round_trip = {};
    options.more_volumes = {{"other", other.lun().url(), "home: dc"}};
  });
  ASSERT_TRUE(becomes_whole(office.branch()));
  const uint64_t fetched = office.chain.read_from_origin();
  rig::measure_reads(office.branch().lun(1),
                     rig::sequential({0, kSanitized ? 48 * kMiB : other.options.bytes}, kMiB), 4);
  EXPECT_GT(std::stoull(office.branch().query("status", "/volumes/1/local_bytes")), 8 * kMiB);
  EXPECT_TRUE(same(read_whole(office.branch().lun(), OfficeWithATier::kDataBytes), office.at_origin()));
  EXPECT_EQ(office.chain.read_from_origin(), fetched);
}

TEST(Pinning, OneThatDoesNotFitIsRefusedWithTheSizesAndEvictsNothing) {
  OfficeWithATier office("prefetch: off", 64 * kMiB);
  rig::write_range(office.tgt.file(), 32 * kMiB, filled(24 * kMiB, 1));
  output_of(office.branch(), {"volume", "warm", "disk", "--length", "8MiB"});
  office.chain.options().volume_keys += ", pinned: true";
  const std::string sizes = "it needs 40 MiB, and the disk tier has 25.8 MiB left";
  EXPECT_TRUE(contains(office.branch().reload(office.chain.settings_of("branch", "branch")), sizes));

  EXPECT_EQ(office.branch().stop(), 0);
  office.branch().start();
  EXPECT_TRUE(rig::eventually([&] { return contains(office.branch().ctl({"status"}).output, sizes); }));
  EXPECT_FALSE(office.branch().healthy());
  EXPECT_EQ(local_bytes(office.branch()), 8 * kMiB);
  EXPECT_EQ(Initiator(office.branch().lun()).read({32 * kMiB, 512}), filled(512, 1));
}

TEST(Pinning, ItEndsWhenTheVolumeLeavesTheFile) {
  OfficeWithATier office("pinned: true");
  ASSERT_TRUE(becomes_whole(office.branch()));
  EXPECT_EQ(office.branch().stop(), 0);
  office.chain.options().nodes[1].exports = false;
  office.branch().configure(office.chain.settings_of("branch", "branch"));
  office.branch().start();
  EXPECT_EQ(office.branch().query("status", "/cache/disk/pinned_bytes"), "0");
}

TEST(Pinning, ItNeedsADiskTierAndACachingMode) {
  const rig::Tgt tgt({});
  EXPECT_TRUE(contains(refusal_of(rig::Gateway::one_volume(tgt.lun().url(), kMiB, "pinned: true")),
                       "needs cache.disk"));
  EXPECT_TRUE(contains(
      refusal_of(rig::Gateway::one_volume(tgt.lun().url(), kMiB, "pinned: true, mode: pass-through")),
      "caches nothing"));
}

}  // namespace
}  // namespace splaygate::test
