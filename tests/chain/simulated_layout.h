#pragma once

#include <functional>

#include "base/scheduler.h"
#include "blockcache/prefetch/layout.h"
#include "tests/support/random.h"

namespace splaygate::test {

// A layout that answers as a test says, after a moment.
class SimulatedLayout final : public blockcache::Layout {
 public:
  using Oracle = std::function<Hints(const Question&)>;

  SimulatedLayout(Scheduler& scheduler, Oracle oracle) : scheduler_(scheduler), oracle_(std::move(oracle)) {}

  Task<Hints> hints(Question question) override {
    co_await scheduler_.sleep(std::chrono::microseconds(500));
    co_return oracle_(question);
  }
  void note_change(Extent /*range*/) override {}
  Task<Result<std::vector<Region>>> regions() override { co_return std::vector<Region>(); }
  Task<Result<Listing>> list(std::string /*path*/, uint64_t /*cursor*/) override { co_return Listing(); }
  Task<> stop() override { co_return; }

 private:
  Scheduler& scheduler_;
  Oracle oracle_;
};

// Any ranges near those that were read lately, whether or not they overlap or lie on the disk.
inline SimulatedLayout::Oracle random_hints(Random& random) {
  return [&random, seen = std::array<uint64_t, 8>()](const blockcache::Layout::Question& question) mutable {
    for (const blockcache::Layout::Touch& touch : question.touches)
      seen[random.below(seen.size())] = touch.range.offset;
    blockcache::Layout::Hints hints{{}, random.percent(90), random.percent(5)};
    for (uint64_t count = random.below(question.touches.empty() ? 2 : 4); count > 0; --count) {
      const uint64_t near = seen[random.below(seen.size())];
      Extent range = random.extent(48 * kKiB, 16 * kKiB);
      range.offset += near - std::min(near, 16 * kKiB);
      hints.ranges.push_back(range);
    }
    return hints;
  };
}

}  // namespace splaygate::test
