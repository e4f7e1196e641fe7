#pragma once

#include <functional>

#include "base/block/changes.h"
#include "base/scheduler.h"
#include "tests/support/bytes.h"

namespace splaygate::test {

// A device in memory. An operation waits, takes effect, waits again, and ends.
class MemoryDisk final : public Device {
 public:
  MemoryDisk(Scheduler& scheduler, uint64_t bytes, uint32_t sector_bytes = 512)
      : contents(bytes), scheduler_(scheduler) {
    info = {.bytes = bytes,
            .sector_bytes = sector_bytes,
            .can_discard = true,
            .discard_zeroes = true,
            .identity = {1}};
  }

  const DiskInfo* disk() const override { return ready ? &info : nullptr; }

  bool try_read(ReadRequest request, SliceList& out) override {
    if (at_hand) out.push_back(Slice::copy_of(part_of(contents, request.range)));
    return at_hand;
  }

  Task<Status> read(ReadRequest request, SliceList& out) override {
    const Extent range = request.range;
    reads.push_back(range);
    read_classes.push_back(request.io_class);
    co_await wait();
    const Status status = outcome(range);
    out.push_back(Slice::copy_of(part_of(contents, range)));
    co_await wait();
    co_return status;
  }

  // It takes effect even if it fails.
  Task<Status> change(WriteOp change) override {
    changes.push_back(change);
    co_await wait();
    if (change.extent.end() <= contents.size()) {
      overwrite(contents, change.extent.offset, contents_after(change, change.extent.length).bytes());
    }
    co_await wait();
    co_return outcome(change.extent);
  }

  Task<Status> flush() override {
    ++flushes;
    co_await wait();
    co_return outcome({});
  }

  using Device::report_stale;

  DiskInfo info;
  bool ready = true;
  bool at_hand = false;
  Data contents;
  std::function<Duration()> delay;
  std::function<Status(Extent)> outcome = [](Extent) { return Status::kOk; };
  std::vector<Extent> reads;
  std::vector<IoClass> read_classes;
  std::vector<WriteOp> changes;
  int flushes = 0;

 private:
  Task<> wait() {
    if (delay) co_await scheduler_.sleep(delay());
  }

  Scheduler& scheduler_;
};

}  // namespace splaygate::test
