#pragma once

#include <functional>

#include "base/block/device.h"
#include "base/scheduler.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::test {

inline constexpr uint64_t kTierSector = 512;

// A disk as the version of each of its sectors.
struct Versions {
  explicit Versions(uint64_t bytes) : of_sector(bytes / kTierSector) {}

  void set(Extent range, uint32_t version) {
    std::fill_n(&of_sector[range.offset / kTierSector], range.length / kTierSector, version);
  }
  // Each sector ends in its own CRC32C, as the blocks of many file systems do. Runs of equal length then
  // have equal checksums, so the tier cannot tell them apart by that.
  Data contents(Extent range) const;

  std::vector<uint32_t> of_sector;
};

// What outlasts a run of the tier on the origin's side.
struct OriginState {
  explicit OriginState(uint64_t bytes) : issued(bytes), acknowledged(bytes), durable(bytes) {}

  // Changes in flight happen or not, and with `power_cut` the same goes for those not flushed.
  void crash(Random& random, bool power_cut);

  Versions issued;
  Versions acknowledged;
  Versions durable;
  std::vector<Extent> history;  // the range of version N is at N - 1
};

// An origin with a write cache. Each change gives its range a new version, whatever its data.
class VersionedOrigin final : public Device {
 public:
  VersionedOrigin(Scheduler& scheduler, OriginState& state) : scheduler_(scheduler), state_(state) {
    info.bytes = state.issued.of_sector.size() * kTierSector;
    info.identity = {7};
  }

  const DiskInfo* disk() const override { return &info; }
  Task<Status> read(ReadRequest /*request*/, SliceList& /*out*/) override { co_return Status::kFailed; }
  Task<Status> change(WriteOp change) override;
  Task<Status> flush() override;
  using Device::report_stale;

  DiskInfo info;
  std::function<Duration()> delay;
  Status flush_status = Status::kOk;

 private:
  Scheduler& scheduler_;
  OriginState& state_;
};

}  // namespace splaygate::test
