// Hints from a scripted layout, pushed over a long link in simulated time.

#include <gtest/gtest.h>

#include <deque>

#include "tests/chain/world.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

// A branch that is 40 ms and 50 Mbit/s from its home, perhaps with a node in between.
class Pushing : public testing::TestWithParam<bool> {
 protected:
  static constexpr uint64_t kDiskBytes = 48 * kMiB;
  static constexpr uint64_t kPage = 4 * kKiB;

  Pushing() : world(setup(), 1) {
    world.distance = [](const chain::Name& from, const chain::Name& to) {
      return from == "branch" || to == "branch" ? (GetParam() ? 15ms : 20ms) : 5ms;
    };
    world.hints = [this](const chain::Layout::Question& question) { return answer(question); };
    world.origin_contents() = world.random.bytes(kDiskBytes);
    for (const chain::Topology::Node& node : world.setup().options.topology.nodes) world.start(node.name);
    world.run_for(3s);
  }

  static World::Setup setup() {
    chain::Topology topology{{{"dc", ""}, {"branch", ""}}, {{"branch", parent(), 30}}};
    if (GetParam()) {
      topology.nodes.push_back({"region", ""});
      topology.links.push_back({"region", "dc", 10});
    }
    return {.options = {.node = {}, .topology = topology},
            .home = "dc",
            .exporters = {"branch", "dc"},
            .disk_bytes = kDiskBytes,
            .cache_bytes = 24 * kMiB,
            .longest_delay = 1ms,
            .rate = 6'250'000};
  }
  static chain::Name parent() { return GetParam() ? "region" : "dc"; }
  static Extent scattered(uint64_t number) { return {(1 + number * 2477) * kPage % kDiskBytes, kPage}; }

  chain::Layout::Hints answer(const chain::Layout::Question& question) {
    ++questions;
    chain::Layout::Hints hints{{}, is_known};
    for (uint64_t room = question.max_bytes; !to_hint.empty() && to_hint.front().length <= room;
         to_hint.pop_front()) {
      hints.ranges.push_back(to_hint.front());
      room -= to_hint.front().length;
    }
    hints.has_more = !to_hint.empty();
    return hints;
  }
  void hint_pages(uint64_t count) {
    for (uint64_t i = 0; i < count; ++i) to_hint.push_back(scattered(i));
  }

  Duration await(const chain::Name& node, const std::function<Task<Status>(chain::Volume&)>& operation) {
    const Time start = world.now();
    std::optional<Status>& status = results_.emplace_back();
    world.on(node, [&](World::Run& run) { run.clients.spawn(store_result(operation(*run.volume), status)); });
    while (!status && world.now() < start + 60s) world.run_for(100us);
    EXPECT_EQ(status, Status::kOk);
    return world.now() - start;
  }
  Duration read(Extent range) {
    SliceList data;
    const Duration took =
        await("branch", [&](chain::Volume& volume) { return read_and_predict(volume, range, data); });
    EXPECT_TRUE(same(data_of(data), part_of(world.origin_contents(), range)));
    return took;
  }
  void overwrite_at_home(Extent range) {
    await("dc", [&](chain::Volume& volume) {
      return volume.cached().change(
          WriteOp::write(range.offset, Slice::copy_of(world.random.bytes(range.length))));
    });
  }
  uint64_t bytes_down() { return world.modem(parent(), "branch").bytes; }

  std::deque<Extent> to_hint;
  bool is_known = true;
  uint64_t questions = 0;

 private:
  static Task<Status> read_and_predict(chain::Volume& volume, Extent range, SliceList& data) {
    const Time began = volume.context().now();
    show_to_layout_predictor(volume, range);
    const Status status = co_await volume.cached().read(range, data);
    co_await volume.upstream().layout_predictor()->await_hints(began);
    co_return status;
  }

  std::list<std::optional<Status>> results_;

 protected:
  World world;
};

TEST_P(Pushing, HintedRangesArriveInTheRoundTripOfTheMiss) {
  read({0, kPage});
  world.run_for(1s);
  hint_pages(4);
  Duration took = read({2 * kPage, kPage});
  for (uint64_t i = 0; i < 4; ++i) took += read(scattered(i));
  EXPECT_LT(took, 75ms);
}

TEST_P(Pushing, AWalkOverScatteredPagesFillsTheLink) {
  constexpr uint64_t kPages = 2000;
  hint_pages(kPages);
  Duration took = read({0, kPage});
  for (uint64_t i = 0; i < kPages; ++i) took += read(scattered(i));
  EXPECT_LT(took, 3 * traffic::time_to_send(kPages * kPage, 6'250'000) / 2);
  EXPECT_LT(bytes_down(), kPages * kPage * 11 / 10);
}

TEST_P(Pushing, WhatTheNodeHasIsNotSentAgain) {
  for (uint64_t i = 0; i < 20; ++i) read(scattered(i));
  hint_pages(100);
  read({0, kPage});
  world.run_for(1s);
  EXPECT_LT(bytes_down(), 110 * kPage);

  const uint64_t before = bytes_down();
  hint_pages(100);
  read({2 * kPage, kPage});
  world.run_for(1s);
  EXPECT_TRUE(to_hint.empty());
  EXPECT_LT(bytes_down() - before, 3 * kPage);
}

TEST_P(Pushing, WhatTheNodeHasLostIsFetchedAgain) {
  read(scattered(0));
  overwrite_at_home(scattered(0));
  hint_pages(1);
  read({0, kPage});
  world.run_for(1s);
  EXPECT_LT(read(scattered(0)), 1ms);
}

TEST_P(Pushing, DataThatAWriteOvertakesIsNeverRead) {
  read({0, kPage});
  hint_pages(1);
  world.stall(parent(), "branch", chain::Lane::kBackground, 1s);
  read({2 * kPage, kPage});
  overwrite_at_home(scattered(0));
  read(scattered(0));
  world.run_for(2s);
  read(scattered(0));
}

TEST_P(Pushing, AReadDoesNotWaitLongForAPushThatIsHeldUp) {
  read({0, kPage});
  hint_pages(1);
  world.run_of("dc")->origin->delay = [reads = 0]() mutable {
    return ++reads == 2 ? Duration(10s) : Duration();
  };
  read({2 * kPage, kPage});
  EXPECT_LT(read(scattered(0)), 1s);
}

TEST_P(Pushing, EndlessHintsAtWhatTheNodeHasComeToAnEnd) {
  world.hints = [this](const chain::Layout::Question&) {
    ++questions;
    return chain::Layout::Hints{{{0, kPage}}, true, true};
  };
  read({0, kPage});
  world.run_for(5s);
  const uint64_t asked = questions;
  world.run_for(1s);
  EXPECT_GT(asked, 100U);
  EXPECT_EQ(questions, asked);
}

TEST_P(Pushing, AMissBesidePushesTakesLessThanTwiceItsIdleTime) {
  const Duration idle = read({0, kPage});
  for (uint64_t offset = 8 * kMiB; offset < kDiskBytes; offset += 8 * kPage)
    to_hint.push_back({offset, 8 * kPage});
  Duration took{};
  for (uint64_t i = 1; i <= 10; ++i) took += read({i * 16 * kPage, kPage});
  EXPECT_GT(bytes_down(), kMiB);
  EXPECT_LT(took / 10, 2 * idle);
}

TEST_P(Pushing, HintsThatNobodyReadsStopAtTheBudget) {
  for (uint64_t offset = kMiB; offset < kDiskBytes; offset += 8 * kPage)
    to_hint.push_back({offset, 8 * kPage});
  read({0, kPage});
  world.run_for(30s);
  EXPECT_GT(bytes_down(), kMiB);
  EXPECT_LT(bytes_down(), 24 * kMiB);
}

TEST_P(Pushing, ADiskWithNoKnownLayoutIsSeldomAskedAbout) {
  is_known = false;
  for (uint64_t i = 0; i < 50; ++i) read(scattered(i));
  questions = 0;
  for (uint64_t i = 50; i < 150; ++i) read(scattered(i));
  EXPECT_LT(questions, 20U);
  EXPECT_FALSE(world.run_of("branch")->volume->upstream().layout_predictor()->covers(scattered(150)));
}

INSTANTIATE_TEST_SUITE_P(Chain, Pushing, testing::Bool(),
                         [](const auto& row) { return row.param ? "ThroughARegion" : "Direct"; });

}  // namespace
}  // namespace splaygate::test
