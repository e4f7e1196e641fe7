#pragma once

#include <map>

#include "base/block/changes.h"
#include "gateway/scsi/logical_unit.h"

namespace splaygate::test {

class MemoryReservations final : public scsi::ReservationStore {
 public:
  std::optional<scsi::Reservations> find(const DiskIdentity& lun) const override {
    const auto found = saved_.find(lun);
    return found != saved_.end() ? std::optional(found->second) : std::nullopt;
  }

  Task<bool> save(DiskIdentity lun, scsi::Reservations reservations) override {
    if (!failing) saved_[lun] = std::move(reservations);
    co_return !failing;
  }

  bool failing = false;

 private:
  std::map<DiskIdentity, scsi::Reservations> saved_;
};

// A device as a logical unit, with all that needs.
struct TestUnit {
  TestUnit(Scheduler& scheduler, Device& device, scsi::LogicalUnit::Options options)
      : scratch(scheduler, scsi::kScratchMemoryBytes),
        unit(scheduler, device, store, scratch, std::move(options)) {}

  MemoryReservations store;
  Budget scratch;
  scsi::LogicalUnit unit;
};

// Checks conditions, in the place of the cache.
class ConditionCheck final : public splaygate::Stage {
 public:
  using splaygate::Stage::Stage;

  Task<Status> change(WriteOp change) override {
    Status status = Status::kOk;
    if (change.condition != nullptr) status = co_await check_condition(next(), change);
    if (status != Status::kOk) co_return status;
    co_return co_await next().change(std::move(change));
  }
};

}  // namespace splaygate::test
