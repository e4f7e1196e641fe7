#include "gateway/volume/meter.h"

namespace splaygate::volume {

bool Meter::try_read(Reading reading, Gather& out) {
  if (!next().try_read(reading, out)) return false;
  ++counts_.reads.requests;
  counts_.reads.bytes += reading.range.length;
  return true;
}

Task<Status> Meter::read(Reading reading, Gather& out) {
  return measure(next().read(reading, out), counts_.reads, reading.range.length);
}

Task<Status> Meter::change(Change change) {
  Tally& tally = change.kind == Change::Kind::kDiscard ? counts_.discards : counts_.writes;
  const uint64_t bytes = change.extent.length;
  return measure(next().change(std::move(change)), tally, bytes);
}

Task<Status> Meter::flush() { return measure(next().flush(), counts_.flushes, 0); }

Task<Status> Meter::measure(Task<Status> operation, Tally& tally, uint64_t bytes) {
  const Time start = scheduler_.now();
  const Status status = co_await operation;
  if (status == Status::kOk) {
    ++tally.requests;
    tally.bytes += bytes;
    tally.waited += scheduler_.now() - start;
  } else {
    ++counts_.errors;
  }
  co_return status;
}

}  // namespace splaygate::volume
