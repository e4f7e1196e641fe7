#pragma once

#include <gtest/gtest.h>

#include <set>

#include "base/block/changes.h"
#include "base/extent_set.h"
#include "gateway/origin/origin.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::test {

// A disk with a write cache. It outlasts the processes that use it.
class OriginDisk {
 public:
  OriginDisk(uint64_t bytes, uint8_t serial)
      : info{.bytes = bytes, .can_discard = true, .discard_zeroes = true, .identity = {serial}},
        contents(bytes) {}

  void apply(const WriteOp& change) {
    for (uint64_t at = change.extent.offset; at < change.extent.end(); at += kSector)
      replaced_.push_back({at, ++mark_, data_of(part_of(contents, {at, kSector}))});
    overwrite(contents, change.extent.offset, contents_after(change, change.extent.length).bytes());
  }
  uint64_t mark() const { return mark_; }
  bool is_synced() const { return replaced_.empty(); }
  void sync(Extent range, uint64_t mark) {
    std::erase_if(replaced_, [&](const Version& old) {
      return old.mark <= mark && range.contains({old.at, kSector});
    });
  }
  // Each sector that is not synced goes back to any of its earlier contents.
  void lose_cache(Random& random) {
    const uint64_t chance = random.percent(50) ? 100 : 60;
    std::set<uint64_t> kept;
    for (; !replaced_.empty(); replaced_.pop_back()) {
      const Version& old = replaced_.back();
      if (!random.percent(chance)) kept.insert(old.at);
      if (!kept.contains(old.at)) overwrite(contents, old.at, old.contents);
    }
  }

  const DiskInfo info;
  Data contents;
  uint64_t error_percent = 0;

 private:
  static constexpr uint64_t kSector = 512;
  struct Version {
    uint64_t at;
    uint64_t mark;
    Data contents;
  };

  uint64_t mark_ = 0;
  std::vector<Version> replaced_;
};

// One process's use of an OriginDisk, as of a file.
class SimulatedOrigin final : public origin::Origin, public Linked {
 public:
  SimulatedOrigin(Scheduler& scheduler, OriginDisk& disk, Random& random, std::function<bool()> is_alive)
      : scheduler_(scheduler), disk_(disk), random_(random), is_alive_(std::move(is_alive)) {}

  const DiskInfo* disk() const override { return &disk_.info; }
  Task<Status> read(ReadRequest request, SliceList& out) override {
    co_await wait();
    out.push_back(Slice::copy_of(part_of(disk_.contents, request.range)));
    co_await wait();
    co_return outcome();
  }
  Task<Status> change(WriteOp change) override {
    EXPECT_FALSE(under_way_.any_overlaps(change.extent) || change.condition != nullptr);
    ExtentEntry entry(change.extent);
    under_way_.insert(entry);
    co_await wait();
    const Status status = outcome();
    if (is_alive_() && (status == Status::kOk || random_.percent(50))) disk_.apply(change);
    if (status == Status::kOk && change.fua) disk_.sync(change.extent, disk_.mark());
    co_await wait();
    co_return status;
  }
  Task<Status> flush() override {
    const uint64_t mark = disk_.mark();
    co_await wait();
    const Status status = outcome();
    if (status == Status::kOk) disk_.sync(kWholeVolume, mark);
    co_return status == Status::kOk&& std::exchange(lost_, false) ? Status::kWritesLost : status;
  }

  std::string location() const override { return "the origin"; }
  std::string problem() const override { return {}; }
  std::string last_refusal() const override { return {}; }
  origin::Fence fence() const override { return origin::Fence::kLocal; }
  bool accept_other_disk(origin::Accepted /*as*/) override { return false; }
  Task<std::optional<Failure>> rescan() override { co_return std::nullopt; }
  Task<> start() override { co_return report_disk_changed(); }
  Task<bool> stop() override {
    const Status status = co_await flush();
    co_return status == Status::kOk;
  }

  bool uses(const OriginDisk& disk) const { return &disk == &disk_; }
  // The disk has lost its cache, and the next flush says so.
  void report_loss() {
    lost_ = true;
    report_stale(kWholeVolume);
  }

 private:
  Wait wait() {
    return scheduler_.sleep(std::chrono::microseconds(random_.below(random_.percent(95) ? 1000 : 30'000)));
  }
  Status outcome() {
    return !is_alive_() || random_.percent(disk_.error_percent) ? Status::kFailed : Status::kOk;
  }

  Scheduler& scheduler_;
  OriginDisk& disk_;
  Random& random_;
  std::function<bool()> is_alive_;
  ExtentSet<ExtentEntry> under_way_;
  bool lost_ = false;
};

}  // namespace splaygate::test
