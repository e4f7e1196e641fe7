// Real nodes behind a modem. tests/chain has the timing, in simulated time.

#include "tests/support/random.h"
#include "tests/system/chain_fixture.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

rig::Chain::Options branch_behind_a_modem(const rig::Tgt& tgt, double megabits) {
  return {.origin = tgt.lun().url(),
          .nodes = {{"dc"}, {"branch", true}},
          .links = {{"branch", "dc", 10ms, 1, {rig::mbit(megabits), rig::mbit(megabits)}}}};
}

TEST(BehindAModem, KnownContentCrossesOnceAndOnlyWithinItsGroup) {
  const rig::Tgt tgt({});
  const rig::Tgt clone({});
  const rig::Tgt stranger({});
  const Data data = Random(1).bytes(kMiB);
  for (const rig::Tgt* each : {&tgt, &clone, &stranger}) rig::write_range(each->file(), 0, data);
  // The clone has diverged a little.
  Data cloned = data;
  cloned[300'000] ^= 1;
  rig::write_range(clone.file(), 0, cloned);

  rig::Chain::Options options = branch_behind_a_modem(tgt, 40);
  options.volume_keys = "home: dc, prefetch: off, content_group: desktops";
  options.more_volumes = {{"clone", clone.lun().url()},
                          {"stranger", stranger.lun().url(), "home: dc, prefetch: off"}};
  TestChain chain(options);
  const auto bytes_to = [&](const std::function<void()>& action) {
    const rig::Modem::Counts before = chain.modem("branch", "dc").carried();
    action();
    return (chain.modem("branch", "dc").carried() - before).total();
  };
  const auto bytes_to_read = [&](uint16_t lun, const Data& expected) {
    return bytes_to([&] {
      EXPECT_TRUE(same(Initiator(chain["branch"].lun(lun)).read({0, kMiB}), expected));
    });
  };
  EXPECT_GT(bytes_to_read(0, data), kMiB);
  EXPECT_LT(bytes_to_read(1, cloned), kMiB / 20);
  EXPECT_GT(bytes_to_read(2, data), kMiB);
  EXPECT_GT(std::stoull(chain["branch"].query("status", "/links/0/received/saved_bytes/references")),
            kMiB * 9 / 10);

  const Data fresh = Random(2).bytes(kMiB);
  const auto bytes_to_write = [&](uint64_t offset) {
    const uint64_t bytes = bytes_to([&] { Initiator(chain["branch"].lun()).write(offset, fresh, true); });
    EXPECT_TRUE(same(rig::read_range(tgt.file(), {offset, kMiB}), fresh));
    return bytes;
  };
  EXPECT_GT(bytes_to_write(2 * kMiB), kMiB);
  // The home has only the origin's copy then.
  EXPECT_EQ(chain["branch"].ctl({"volume", "refresh", "disk"}).status, 0);
  EXPECT_LT(bytes_to_write(4 * kMiB), kMiB / 20);
  // The place that the index names now holds something else.
  EXPECT_EQ(Initiator(chain["branch"].lun()).discard({4 * kMiB, kMiB}), "good");
  EXPECT_GT(bytes_to_write(6 * kMiB), kMiB);
}

TEST(BehindAModem, AJournalDrainsThoughTheLinkBreaksSoonerThanItCouldCarryIt) {
  const rig::Tgt tgt({});
  const rig::Scratch scratch;
  rig::Chain::Options options = branch_behind_a_modem(tgt, 8);
  options.volume_keys = "home: dc, owner: branch, mode: write-back, origin_timeout: 1s";
  options.nodes[1].cache_keys = fmt::format("journal: {{path: {}, size: 64MiB}}", scratch.path("journal"));
  TestChain chain(options);
  const Data data = Random(1).bytes(2 * kMiB);
  Initiator(chain["branch"].lun()).write(0, data, true);

  const auto has_arrived = [&] { return rig::read_range(tgt.file(), {0, data.size()}) == data; };
  for (int cuts = 0; cuts < 40 && !has_arrived(); ++cuts) {
    ASSERT_TRUE(rig::eventually([&] { return chain["branch"].query("status", "/links/0/paced") == "true"; }));
    std::this_thread::sleep_for(800ms);
    chain.set_links_of("branch", rig::Relay::State::kCut);
    chain.set_links_of("branch", rig::Relay::State::kOpen);
  }
  EXPECT_TRUE(has_arrived());
}

}  // namespace
}  // namespace splaygate::test
