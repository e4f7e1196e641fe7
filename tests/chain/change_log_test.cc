// What a child keeps when its home restarts.

#include <gtest/gtest.h>
#include <fstream>

#include "chain/coherence/change_record.h"
#include "tests/chain/broken_rule.h"
#include "tests/chain/world.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

class AfterARestartOfTheHome : public testing::Test {
 protected:
  static constexpr uint64_t kDiskBytes = 8 * kMiB;
  static constexpr Extent kPage{3 * kMiB + 8192, 4096};
  static constexpr Duration kRest = 2s;

  void start() {
    World::Setup setup{
        .options = {.node = {},
                    .topology = {{{"dc"}, {"east"}, {"west"}}, {{"east", "dc", 1}, {"west", "dc", 1}}},
                    .lease = 200ms,
                    .change_log_rest = kRest},
        .home = "dc",
        .exporters = {"east", "west"},
        .disk_bytes = kDiskBytes,
        .cache_bytes = 2 * kDiskBytes,
        .longest_delay = 2ms};
    world.emplace(setup, 1);
    world->origin_contents() = Random(1).bytes(kDiskBytes);
    for (const char* node : {"dc", "east", "west"}) world->start(node);
    world->run_for(2s + 2 * kRest);
    EXPECT_TRUE(east_equals_origin());
  }

  Status perform(const char* node, const std::function<Task<Status>(Device&)>& operation) {
    std::optional<Status>& status = results.emplace_back();
    world->on(node, [&](World::Run& run) {
      run.clients.spawn(store_result(operation(run.volume->cached()), status));
    });
    for (const Time end = world->now() + 5s; !status && world->now() < end;) world->run_for(1ms);
    return status.value_or(Status::kUnreachable);
  }
  Status write(const char* node, Extent range = kPage) {
    const WriteOp change = WriteOp::write(range.offset, Slice::copy_of(filled(range.length, 1)));
    return perform(node, [&](Device& device) { return device.change(change); });
  }
  bool east_equals_origin() {
    SliceList data;
    for (uint64_t at = 0; at < kDiskBytes; at += kMiB)
      EXPECT_EQ(perform("east",
                        [&](Device& device) {
                          return device.read(Extent{at, kMiB}, data);
                        }),
                Status::kOk);
    return data_of(data) == world->origin_contents();
  }
  void cut_east_off(Duration length) {
    world->stall("east", "dc", std::nullopt, length);
    world->stall("dc", "east", std::nullopt, length);
  }
  void restart_home(const std::function<void()>& meanwhile = [] {}) {
    world->crash("dc", true);
    meanwhile();
    world->start("dc");
    world->run_for(3s);
  }
  const chain::Revalidator::Counts& checked() {
    return world->run_of("east")->volume->revalidator().counts();
  }

  // The origin loses its cache with the home, and the writer does not return to send the write again.
  bool is_fresh_after_a_lost_write() {
    start();
    const Data before = data_of(part_of(world->origin_contents(), kPage));
    const int flushes = world->run_of("dc")->origin->flushes;
    EXPECT_EQ(write("west"), Status::kOk);
    world->crash("west", true);
    world->run_for(1s);
    EXPECT_TRUE(east_equals_origin());
    world->run_for(3 * kRest);
    const bool is_flushed = world->run_of("dc")->origin->flushes > flushes;
    restart_home([&] {
      if (!is_flushed) overwrite(world->origin_contents(), kPage.offset, before);
    });
    return east_equals_origin();
  }

  std::deque<std::optional<Status>> results;
  std::optional<World> world;
};

TEST_F(AfterARestartOfTheHome, NothingIsCheckedIfNothingWasWritten) {
  start();
  restart_home();
  EXPECT_TRUE(east_equals_origin());
  EXPECT_TRUE(world->run_of("dc")->origin->reads.empty());
}

TEST_F(AfterARestartOfTheHome, OnlyTheRegionsThatWereWrittenAreChecked) {
  start();
  cut_east_off(1s);
  EXPECT_EQ(write("west"), Status::kOk);
  restart_home();
  EXPECT_TRUE(east_equals_origin());
  EXPECT_EQ(checked().dropped_bytes, kPage.length);
  EXPECT_EQ(checked().kept_bytes, kMiB - kPage.length);
}

TEST_F(AfterARestartOfTheHome, ARegionThatWasClosedIsListedForAChildThatWasAwayThroughSeveralRuns) {
  start();
  cut_east_off(20s);
  EXPECT_EQ(write("west"), Status::kOk);
  world->run_for(3 * kRest);
  EXPECT_EQ(world->change_logs.at("dc").find("open"), std::string::npos);
  for (int run = 0; run < 5; ++run) restart_home();
  EXPECT_TRUE(east_equals_origin());
  EXPECT_EQ(checked().kept_bytes + checked().dropped_bytes, kMiB);
}

TEST_F(AfterARestartOfTheHome, WithoutTheLogEverythingIsCheckedAndLittleCrossesTheLink) {
  start();
  const std::array<std::function<void()>, 2> losses{[&] { world->lose_state("dc"); },
                                                    [&] { world->change_logs.at("dc")[40] ^= 1; }};
  for (const std::function<void()>& lose : losses) {
    const uint64_t checked_before = checked().kept_bytes;
    const uint64_t carried_before = world->modem("dc", "east").bytes + world->modem("east", "dc").bytes;
    restart_home([&] {
      lose();
      ++world->origin_contents()[kPage.offset];
    });
    EXPECT_TRUE(east_equals_origin());
    EXPECT_EQ(checked().kept_bytes - checked_before, kDiskBytes - kPage.length);
    EXPECT_LT(world->modem("dc", "east").bytes + world->modem("east", "dc").bytes - carried_before,
              kDiskBytes / 50);
  }
}

TEST_F(AfterARestartOfTheHome, AWriteFailsUntriedWhileTheLogCanNeitherBeStoredNorVoided) {
  start();
  world->unable_to_save.insert("dc");
  EXPECT_EQ(write("east"), Status::kFailed);
  EXPECT_TRUE(world->run_of("dc")->origin->changes.empty());
  world->unable_to_save.clear();
  EXPECT_EQ(write("east"), Status::kOk);
  restart_home();
  EXPECT_TRUE(east_equals_origin());
  EXPECT_EQ(checked().kept_bytes, kDiskBytes);
}

TEST_F(AfterARestartOfTheHome, ACopyOfAWriteThatTheOriginHasLostIsNotServed) {
  EXPECT_TRUE(is_fresh_after_a_lost_write());
  const BrokenRule broken(chain::Rule::kCloseOnlyWhatIsFlushed);
  EXPECT_FALSE(is_fresh_after_a_lost_write());
}

TEST(ChangeRecord, TheStoredSampleOfVersion1IsReadAndWrittenAlike) {
  std::ostringstream text;
  text << std::ifstream(SPLAYGATE_SOURCE_DIR "/tests/samples/change-log-v1.state").rdbuf();
  chain::ChangeRecord expected{0xabc1, 0x19b0, 2, 4 * kMiB, uint64_t{1} << 40, {0x11, 0x22}, {}};
  expected.open.set(3).set(4);
  expected.last_change[1] = 0x2a;
  EXPECT_EQ(expected.text(), text.str());
  EXPECT_EQ(chain::ChangeRecord::parse(text.str()), expected);
  for (size_t length = 0; length < text.str().size(); ++length)
    EXPECT_FALSE(chain::ChangeRecord::parse(text.str().substr(0, length))) << length;
}

}  // namespace
}  // namespace splaygate::test
