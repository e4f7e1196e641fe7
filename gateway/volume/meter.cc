#include "gateway/volume/meter.h"

namespace splaygate::volume {

bool Meter::try_read(Extent range, Gather& out) {
  if (!next().try_read(range, out)) return false;
  ++counts_.reads.requests;
  counts_.reads.bytes += range.length;
  return true;
}

Task<Status> Meter::read(Extent range, Gather& out) {
  return measure(next().read(range, out), counts_.reads, range.length);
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
