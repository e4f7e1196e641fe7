#pragma once

#include "blockcache/volume/write_order.h"
#include "tests/support/memory_disk.h"
#include "tests/support/test_unit.h"

namespace splaygate::test {

// Stops the process if it is asked for anything that Device's contract rules out.
class StrictStage final : public Stage {
 public:
  using Stage::Stage;

  bool try_read(ReadRequest request, SliceList& out) override {
    SG_CHECK(disk()->holds(request.range));
    return next().try_read(request, out);
  }

  Task<Status> read(ReadRequest request, SliceList& out) override {
    SG_CHECK(disk()->holds(request.range));
    return next().read(request, out);
  }

  Task<Status> change(WriteOp change) override {
    SG_CHECK(disk()->holds(change.extent) && change.condition == nullptr);
    const bool fills = change.kind == WriteOp::Kind::kFill;
    const bool writes = change.kind == WriteOp::Kind::kWrite;
    SG_CHECK(change.data.size() == (writes ? change.extent.length : fills ? disk()->sector_bytes : 0));
    return next().change(std::move(change));
  }
};

struct StrictDisk {
  static constexpr uint64_t kBytes = 64 * kKiB;

  explicit StrictDisk(Scheduler& scheduler, uint32_t sector_bytes = 512)
      : memory(scheduler, kBytes, sector_bytes) {}

  MemoryDisk memory;
  StrictStage device{memory};
};

struct StrictUnit : StrictDisk {
  explicit StrictUnit(Scheduler& scheduler, uint32_t sector_bytes = 512)
      : StrictDisk(scheduler, sector_bytes),
        order(scheduler, conditions, std::chrono::hours(1)),
        lun(scheduler, order, {"projects"}) {
    lun.unit.target_ports = {"iqn.t"};
  }

  ConditionCheck conditions{device};
  blockcache::WriteOrder order;
  TestUnit lun;
};

}  // namespace splaygate::test
