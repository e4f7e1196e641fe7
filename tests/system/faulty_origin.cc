#include "tests/system/faulty_origin.h"

#include <numeric>

#include "base/block/changes.h"
#include "gateway/iscsi/server.h"
#include "tests/support/simulated_time.h"
#include "tests/support/test_unit.h"

namespace splaygate::test {

class FaultyOrigin::Disk final : public Device {
 public:
  explicit Disk(FaultyOrigin& origin)
      : origin_(origin),
        info_{.bytes = origin.medium_.size(), .can_discard = true, .discard_zeroes = true, .identity = {1}} {}

  const DiskInfo* disk() const override { return &info_; }

  Task<Status> read(ReadRequest request, SliceList& out) override {
    co_return attempt(Operation::kRead,
                      [&] { out.push_back(Slice::copy_of(part_of(origin_.with_cache_, request.range))); });
  }

  Task<Status> change(WriteOp change) override {
    const bool fills = change.kind == WriteOp::Kind::kFill || change.kind == WriteOp::Kind::kZero;
    co_return attempt(fills ? Operation::kFill : Operation::kWrite, [&] {
      const Slice data = contents_after(change, change.extent.length);
      overwrite(origin_.with_cache_, change.extent.offset, data.bytes());
      if (change.fua) overwrite(origin_.medium_, change.extent.offset, data.bytes());
    });
  }

  Task<Status> flush() override {
    co_return attempt(Operation::kFlush, [&] { origin_.medium_ = origin_.with_cache_; });
  }

  Task<Status> verify(Extent /*range*/) override {
    co_return attempt(Operation::kVerify, [] {});
  }

 private:
  Status attempt(Operation operation, const std::function<void()>& effect) {
    const std::scoped_lock lock(origin_.mutex_);
    const Status status = origin_.faults_ ? origin_.faults_(operation) : Status::kOk;
    if (status == Status::kOk) effect();
    return status;
  }

  FaultyOrigin& origin_;
  DiskInfo info_;
};

namespace {

Task<> serve_until(Scheduler& scheduler, iscsi::Server& server, const std::atomic<bool>& stopping) {
  server.start();
  while (!stopping) co_await scheduler.sleep(std::chrono::milliseconds(5));
  co_await server.stop();
}

}  // namespace

void FaultyOrigin::serve() {
  io::Loop loop;
  KeptLog log;
  Disk disk(*this);
  TestUnit lun_zero(loop.scheduler(), disk, {"faulty"});
  iscsi::Server server(loop, log, {*io::Address::numeric({"127.0.0.1", port_.number()})},
                       {{lun().target, {}, {{0, {&lun_zero.unit}}}}}, {});
  listening_ = true;
  listening_.notify_one();
  loop.run(serve_until(loop.scheduler(), server, stopping_));
}

void FaultyOrigin::start() {
  with_cache_ = medium_;
  stopping_ = listening_ = false;
  thread_ = std::thread([this] { serve(); });
  listening_.wait(false);
}

size_t FaultyOrigin::cut_power() {
  stopping_ = true;
  if (thread_.joinable()) thread_.join();
  return std::inner_product(medium_.begin(), medium_.end(), with_cache_.begin(), size_t{0}, std::plus(),
                            std::not_equal_to());
}

void FaultyOrigin::set_faults(Faults faults) {
  const std::scoped_lock lock(mutex_);
  faults_ = std::move(faults);
}

Data FaultyOrigin::medium() const {
  const std::scoped_lock lock(mutex_);
  return medium_;
}

}  // namespace splaygate::test
