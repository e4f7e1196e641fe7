#include "tests/tier/origin.h"

#include "base/crc32c.h"

namespace splaygate::test {

Data Versions::contents(Extent range) const {
  Data data(range.length);
  for (uint64_t at = 0; at < range.length; at += kTierSector) {
    const uint64_t number = (range.offset + at) / kTierSector;
    const std::array<uint64_t, 2> stamp{number, of_sector[number]};
    std::memcpy(&data[at], stamp.data(), sizeof stamp);
    const uint32_t checksum = Crc32c().add({&data[at], kTierSector - 4}).value();
    std::memcpy(&data[at + kTierSector - 4], &checksum, 4);
  }
  return data;
}

void OriginState::crash(Random& random, bool power_cut) {
  for (size_t i = 0; i < issued.of_sector.size(); ++i) {
    uint32_t& version = issued.of_sector[i];
    if (version == durable.of_sector[i]) continue;
    if (random.percent(50)) version = (power_cut ? durable : acknowledged).of_sector[i];
  }
  acknowledged = issued;
  if (power_cut) durable = issued;
}

Task<Status> VersionedOrigin::change(WriteOp change) {
  state_.history.push_back(change.extent);
  const auto version = static_cast<uint32_t>(state_.history.size());
  state_.issued.set(change.extent, version);
  if (delay) co_await scheduler_.sleep(delay());
  state_.acknowledged.set(change.extent, version);
  co_return Status::kOk;
}

Task<Status> VersionedOrigin::flush() {
  const Versions covered = state_.acknowledged;
  const Status status = flush_status;
  if (delay) co_await scheduler_.sleep(delay());
  if (status == Status::kOk) state_.durable = covered;
  co_return status;
}

}  // namespace splaygate::test
