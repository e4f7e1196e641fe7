#include "blockcache/volume/prefetch_stage.h"

#include <gtest/gtest.h>

#include "blockcache/volume/origin_upstream.h"
#include "tests/support/memory_disk.h"
#include "tests/support/simulated_time.h"

namespace splaygate::blockcache {
namespace {

using namespace std::chrono_literals;

// The origin, with a layout that gives no hints and takes a millisecond over that.
class UpstreamWithLayout final : public Upstream, public LayoutPredictor {
 public:
  UpstreamWithLayout(Scheduler& scheduler, Upstream& next) : scheduler_(scheduler), next_(next) {}

  LayoutPredictor* layout_predictor() override { return this; }
  void observe(const ObservedRead& read, uint8_t /*priority*/) override { seen.push_back(read.outcome); }
  bool covers(Extent /*range*/) const override { return covers_all; }
  Task<> await_hints(Time /*read_began*/) override { co_await scheduler_.sleep(1ms); }

  const DiskInfo* disk() const override { return next_.disk(); }
  std::string problem() const override { return {}; }
  bool allows_hits() const override { return true; }
  Task<Status> await_readable(ReadRequest range, Time deadline) override {
    return next_.await_readable(range, deadline);
  }
  RoutePtr route(Time deadline) override { return next_.route(deadline); }
  Time last_progress() const override { return {}; }
  Task<Status> change(WriteOp /*change*/) override { co_return Status::kFailed; }
  Task<Status> flush() override { co_return Status::kFailed; }
  Task<Status> allocation(Extent /*range*/, Allocation& /*out*/) override { co_return Status::kFailed; }
  Task<Status> verify(Extent /*range*/) override { co_return Status::kFailed; }
  Task<Status> destage(std::vector<Epoch> /*epochs*/) override { co_return Status::kFailed; }
  Task<Status> read_back(Extent /*range*/, SliceList& /*out*/) override { co_return Status::kFailed; }
  Task<Status> refresh(Extent /*range*/) override { co_return Status::kFailed; }

  std::vector<Outcome> seen;
  bool covers_all = false;

 private:
  Scheduler& scheduler_;
  Upstream& next_;
};

struct PredictedVolume {
  explicit PredictedVolume(PrefetchMode mode, Duration delay = 10ms)
      : stage(memory, standalone.cached, standalone.cached, {mode}) {
    standalone.cached.set_upstream(upstream);
    origin.delay = [delay] { return delay / 2; };  // each way
  }

  Task<> timed_read(Extent range, Duration& wait) {
    const Time start = scheduler.now();
    SliceList out;
    const Status status = co_await stage.read(range, out);
    EXPECT_EQ(status, Status::kOk);
    wait = scheduler.now() - start;
  }
  Duration read(Extent range) {
    Duration wait{};
    Gate gate(scheduler);
    gate.spawn(timed_read(range, wait));
    test::run_clock(scheduler);
    return wait;
  }
  // Returns the bytes that the neighbourhood has fetched.
  uint64_t read_clusters() {
    for (uint64_t start = 0; start < 6 * kMiB; start += 512 * kKiB) {
      for (const uint64_t at : {40U, 4U, 56U, 24U}) read({start + at * kKiB, 4096});
    }
    return memory.cache.prefetch_ledger(standalone.cached.id())
        .counts(PredictorKind::kNeighbourhood)
        .prefetched_bytes;
  }

  Scheduler scheduler;
  Memory memory{scheduler, 16 * kMiB, kDefaultPolicy};
  test::MemoryDisk origin{scheduler, 16 * kMiB};
  StandaloneVolume standalone{scheduler, memory, {origin}};
  UpstreamWithLayout upstream{scheduler, standalone.upstream};
  PrefetchStage stage;
};

TEST(PrefetchStage, ShowsTheLayoutEveryReadInItsModesAndAwaitsItsHintsAfterAMiss) {
  for (const PrefetchMode mode :
       {PrefetchMode::kAuto, PrefetchMode::kLayout, PrefetchMode::kDls, PrefetchMode::kOff}) {
    const bool is_on = mode == PrefetchMode::kAuto || mode == PrefetchMode::kLayout;
    PredictedVolume volume(mode);
    EXPECT_EQ(volume.read({0, 4096}), is_on ? 11ms : 10ms);
    EXPECT_EQ(volume.read({0, 4096}), 0ms);
    EXPECT_EQ(volume.upstream.seen,
              (is_on ? std::vector{Outcome::kMiss, Outcome::kHit} : std::vector<Outcome>()));
  }
}

TEST(PrefetchStage, WidensMissesOnlyInItsModesFarFromTheSourceAndWhereNoLayoutServes) {
  EXPECT_GT(PredictedVolume(PrefetchMode::kAuto).read_clusters(), 0U);
  EXPECT_GT(PredictedVolume(PrefetchMode::kNeighbourhood).read_clusters(), 0U);
  EXPECT_EQ(PredictedVolume(PrefetchMode::kLayout).read_clusters(), 0U);
  EXPECT_EQ(PredictedVolume(PrefetchMode::kAuto, 300us).read_clusters(), 0U);
  PredictedVolume covered(PrefetchMode::kAuto);
  covered.upstream.covers_all = true;
  EXPECT_EQ(covered.read_clusters(), 0U);
}

TEST(PrefetchStage, SendsAWidenedMissFirstAndByItself) {
  PredictedVolume volume(PrefetchMode::kNeighbourhood);
  volume.read_clusters();
  volume.origin.reads.clear();
  const Extent miss{12 * kMiB + 16 * kKiB, 4096};
  volume.read(miss);
  ASSERT_GE(volume.origin.reads.size(), 3U);
  EXPECT_EQ(volume.origin.reads[0], miss);
  EXPECT_EQ(volume.origin.reads[1].offset, miss.end());
  EXPECT_EQ(volume.origin.reads[2].end(), miss.offset);
}

}  // namespace
}  // namespace splaygate::blockcache
