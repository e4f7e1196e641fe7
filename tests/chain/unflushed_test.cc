// What becomes of acknowledged writes when the home's machine loses them.

#include "tests/chain/world.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

class UnflushedInAChain : public testing::Test {
 protected:
  static constexpr Extent kPage{8192, 4096};

  void start(const chain::Name& owner = {}, const chain::Name& old_node = {}) {
    World::Setup setup{
        .options = {.node = {},
                    .topology = {{{"dc"}, {"east"}, {"west"}}, {{"east", "dc", 1}, {"west", "dc", 1}}},
                    .lease = 200ms},
        .home = "dc",
        .owner = owner,
        .exporters = {"east"},
        .disk_bytes = 16 * kMiB,
        .cache_bytes = 256 * kKiB,
        .longest_delay = 2ms,
        .old_node = old_node};
    if (owner.empty()) setup.exporters.emplace_back("west");
    world.emplace(setup, 1);
    for (const char* node : {"dc", "east", "west"}) world->start(node);
    // The change log flushes once, soon after the start.
    world->run_for(4s);
    origin().flushes = 0;
  }

  std::optional<Status> perform(const char* node, const std::function<Task<Status>(Device&)>& operation) {
    std::optional<Status>& status = results.emplace_back();
    world->on(node, [&](World::Run& run) {
      run.clients.spawn(store_result(operation(run.volume->cached()), status));
    });
    for (const Time end = world->now() + 5s; !status && world->now() < end;) world->run_for(1ms);
    return status;
  }
  void write(const char* node, uint8_t value, Extent range = kPage) {
    const WriteOp change = WriteOp::write(range.offset, Slice::copy_of(filled(range.length, value)));
    EXPECT_EQ(perform(node, [&](Device& device) { return device.change(change); }), Status::kOk);
  }
  std::optional<Status> flush(const char* node) {
    return perform(node, [](Device& device) { return device.flush(); });
  }
  void restart_home(bool loses_page) {
    world->crash("dc", true);
    if (loses_page) overwrite(world->origin_contents(), kPage.offset, filled(kPage.length, 0));
    world->start("dc");
  }
  // East hears nothing while west's write waits for its lease to end.
  void overwrite_behind_easts_back(uint8_t value, Extent range) {
    world->stall("east", "dc", std::nullopt, 700ms);
    world->stall("dc", "east", std::nullopt, 700ms);
    write("west", value, range);
  }
  uint8_t at_origin() { return world->origin_contents()[kPage.offset]; }
  MemoryDisk& origin() { return *world->run_of("dc")->origin; }

  std::deque<std::optional<Status>> results;
  std::optional<World> world;
};

TEST_F(UnflushedInAChain, TheOnlyWriterSendsThemAgain) {
  start();
  write("east", 1);
  EXPECT_FALSE(origin().changes.back().fua || origin().flushes > 0);
  world->run_for(10ms);
  restart_home(true);
  EXPECT_EQ(flush("east"), Status::kOk);
  EXPECT_EQ(at_origin(), 1);
}

TEST_F(UnflushedInAChain, AnOwnerSendsThemAgainEvenToAHomeOfTheFirstRelease) {
  start("east", "dc");
  write("east", 1);
  restart_home(true);
  EXPECT_EQ(flush("east"), Status::kOk);
  EXPECT_EQ(at_origin(), 1);
}

TEST_F(UnflushedInAChain, NoneIsSentOverAnotherNodesLaterWrite) {
  start();
  write("east", 1);
  overwrite_behind_easts_back(2, kPage);
  restart_home(false);
  EXPECT_EQ(flush("east"), Status::kWritesLost);
  EXPECT_EQ(flush("east"), Status::kOk);
  EXPECT_EQ(at_origin(), 2);
}

TEST_F(UnflushedInAChain, ThoseThatCannotBeSentAgainFailAFlushOnlyIfTheyAreGone) {
  for (const bool lost : {false, true}) {
    start();
    write("east", 1);
    overwrite_behind_easts_back(2, {0, 512});
    restart_home(lost);
    EXPECT_EQ(flush("east"), lost ? Status::kWritesLost : Status::kOk);
  }
}

TEST_F(UnflushedInAChain, ANodeWhoseTokenAnotherHasNowComparesInstead) {
  start();
  write("east", 1);
  world->pause("east", 3s);
  for (int i = 0; i < 3; ++i) {
    write("west", 2, {0, 512});
    world->run_for(500ms);
  }
  restart_home(false);
  world->run_for(2s);
  EXPECT_EQ(flush("east"), Status::kOk);
}

TEST_F(UnflushedInAChain, ThoseThatAnOperatorGivesUpAreNeitherSentNorServed) {
  start("east");
  write("east", 1);
  restart_home(true);
  world->run_of("east")->volume->upstream().abort_writes();
  world->run_for(2s);
  SliceList data;
  EXPECT_EQ(perform("east", [&](Device& device) { return device.read(kPage, data); }), Status::kOk);
  EXPECT_EQ(data_of(data), filled(kPage.length, 0));
}

TEST_F(UnflushedInAChain, AWriteThatFindsNoMemoryIsSentWithFua) {
  start();
  Account others(world->run_of("east")->volume->context().unflushed_memory);
  const std::optional<Grant> all = others.try_take(kGiB);
  write("east", 1);
  EXPECT_TRUE(origin().changes.back().fua);
}

TEST_F(UnflushedInAChain, TheOnlyWriterGoesOnIfTheHomeCannotStoreThatThereIsAnother) {
  start();
  write("east", 1);
  world->run_for(100ms);
  world->unable_to_save.insert("dc");
  EXPECT_EQ(perform("west", [](Device& device) { return device.change(WriteOp::zero(kPage)); }),
            Status::kFailed);
  write("east", 2);
}

TEST_F(UnflushedInAChain, ThereAreNoneWhileSeveralNodesWrite) {
  start();
  write("east", 1);
  write("west", 2);
  EXPECT_GT(origin().flushes, 0);
  write("west", 3);
  EXPECT_TRUE(origin().changes.back().fua);

  world->run_for(1s);
  write("west", 4);
  write("west", 5);
  EXPECT_FALSE(origin().changes.back().fua);
}

TEST_F(UnflushedInAChain, TheyAreFlushedUnaskedAndTheirMemoryIsFreed) {
  start();
  const Budget& memory = world->run_of("east")->volume->context().unflushed_memory;
  const uint64_t all = memory.free();
  write("east", 1);
  EXPECT_LT(memory.free(), all);
  world->run_for(1100ms);
  EXPECT_EQ(origin().flushes, 1);
  EXPECT_EQ(memory.free(), all);
}

}  // namespace
}  // namespace splaygate::test
