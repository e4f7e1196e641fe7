#include "blockcache/volume/meter.h"

namespace splaygate::blockcache {
namespace {

// A prime, so that the timed hit does not keep one place in an initiator's batches.
constexpr uint32_t kHitsPerTiming = 61;
constexpr Duration kTimingLasts = std::chrono::milliseconds(1);

void add_to(Meter::Tally& tally, uint64_t bytes, Duration wait, size_t bucket) {
  ++tally.requests;
  tally.bytes += bytes;
  tally.waited += wait;
  tally.waits.add(bucket);
}

}  // namespace

bool Meter::try_read(ReadRequest request, SliceList& out) {
  const bool timed = hit_.stands_for == 0 || scheduler_.now() >= hit_.stands_until;
  if (!(timed ? try_timed_read(request, out) : next().try_read(request, out))) return false;
  --hit_.stands_for;
  add_to(counts_.reads, request.range.length, hit_.wait, hit_.bucket);
  return true;
}

bool Meter::try_timed_read(ReadRequest request, SliceList& out) {
  const Duration start = clock_();
  if (!next().try_read(request, out)) return false;
  const Duration wait = clock_() - start;
  hit_ = {wait, Latencies::bucket_of(wait), kHitsPerTiming, scheduler_.now() + kTimingLasts};
  return true;
}

Task<Status> Meter::read(ReadRequest request, SliceList& out) {
  return measure(next().read(request, out), counts_.reads, request.range.length);
}

Task<Status> Meter::change(WriteOp change) {
  Tally& tally = change.kind == WriteOp::Kind::kDiscard ? counts_.discards : counts_.writes;
  const uint64_t bytes = change.extent.length;
  return measure(next().change(std::move(change)), tally, bytes);
}

Task<Status> Meter::flush() { return measure(next().flush(), counts_.flushes, 0); }

// A miscompare is how a cluster's members learn that a lock is taken, and no fault.
Task<Status> Meter::measure(Task<Status> operation, Tally& tally, uint64_t bytes) {
  const Duration start = clock_();
  const Status status = co_await operation;
  if (status == Status::kOk || status == Status::kMiscompare) {
    const Duration wait = clock_() - start;
    add_to(tally, status == Status::kOk ? bytes : 0, wait, Latencies::bucket_of(wait));
  } else {
    ++counts_.errors;
  }
  co_return status;
}

}  // namespace splaygate::blockcache
