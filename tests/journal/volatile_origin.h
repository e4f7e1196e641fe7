#pragma once

#include "base/extent_set.h"
#include "base/scheduler.h"
#include "tests/journal/model.h"
#include "tests/support/random.h"

namespace splaygate::test {

// An origin with a write cache. It keeps a stamp for each sector, in place of the bytes.
class VolatileOrigin final : public Device {
 public:
  VolatileOrigin(Scheduler& scheduler, uint64_t bytes)
      : sectors(bytes / kSectorBytes, {0}), scheduler_(scheduler) {
    info = {.bytes = bytes, .can_discard = true, .identity = {1}};
  }

  const DiskInfo* disk() const override { return ready ? &info : nullptr; }

  bool try_read(ReadRequest request, SliceList& out) override {
    out.push_back(contents(request.range));
    return true;
  }

  Task<Status> read(ReadRequest request, SliceList& out) override {
    co_await wait();
    out.push_back(contents(request.range));
    co_await wait();
    co_return Status::kOk;
  }

  Task<Status> change(WriteOp change) override {
    EXPECT_FALSE(under_way_.any_overlaps(change.extent));
    ExtentEntry entry(change.extent);
    under_way_.insert(entry);
    co_await wait();
    if (const Status refusal = verdict(change); refusal != Status::kOk) co_return refusal;
    if (change.kind == WriteOp::Kind::kDiscard) {
      const uint64_t unit = info.discard_granularity_sectors * kSectorBytes;
      change.extent =
          Extent::between(round_up(change.extent.offset, unit), round_down(change.extent.end(), unit));
    }
    const Status status = outcome();
    if (status == Status::kOk || takes_failed_changes) apply(change);
    co_await wait();
    if (status == Status::kOk && change.fua) {
      for (uint64_t at = 0; at < change.extent.length; at += kSectorBytes)
        sectors[(change.extent.offset + at) / kSectorBytes] = {stamp_at(change, at)};
    }
    co_return status;
  }

  Task<Status> flush() override {
    co_await wait();
    const Status status = std::exchange(lost_, false) ? Status::kWritesLost : outcome();
    if (status != Status::kOk) co_return status;
    for (const uint64_t number : std::exchange(unflushed_, {})) sectors[number] = {sectors[number].back()};
    co_return status;
  }

  // With `tell`, the next flush says so.
  void lose_cache(Random& random, bool tell) {
    lost_ = tell;
    for (const uint64_t number : std::exchange(unflushed_, {}))
      sectors[number] = {sectors[number][random.below(sectors[number].size())]};
  }

  Slice contents(Extent range) const {
    return sectors_stamped(range, [&](uint64_t number) { return sectors[number].back(); });
  }

  DiskInfo info;
  bool ready = true;
  bool takes_failed_changes = false;
  std::vector<std::vector<Stamp>> sectors;  // the durable one, and then those that are not flushed
  std::function<Duration()> delay;
  std::function<Status()> outcome = [] { return Status::kOk; };
  std::function<Status(const WriteOp&)> verdict = [](const WriteOp&) {
    return Status::kOk;
  };  // before all else
  std::function<void()> on_change = [] {};
  uint64_t changes = 0;

 private:
  static Stamp stamp_at(const WriteOp& change, uint64_t at) {
    if (change.data.empty()) return 0;
    const Bytes sector = change.data.bytes().subspan(change.kind == WriteOp::Kind::kWrite ? at : 0);
    return stamp_in(sector, (change.extent.offset + at) / kSectorBytes);
  }

  void apply(const WriteOp& change) {
    for (uint64_t at = 0; at < change.extent.length; at += kSectorBytes) {
      unflushed_.push_back((change.extent.offset + at) / kSectorBytes);
      sectors.at(unflushed_.back()).push_back(stamp_at(change, at));
    }
    ++changes;
    on_change();
  }

  Task<> wait() {
    if (delay) co_await scheduler_.sleep(delay());
  }

  Scheduler& scheduler_;
  ExtentSet<ExtentEntry> under_way_;
  std::vector<uint64_t> unflushed_;
  bool lost_ = false;
};

}  // namespace splaygate::test
