#include "tools/splaysim/simulated_node.h"

namespace splaygate::sim {
namespace {

Extent whole_sectors(Extent range) {
  return Extent::between(round_down(range.offset, blockcache::kUnitBytes),
                         round_up(range.end(), blockcache::kUnitBytes));
}

blockcache::PrefetchOptions prefetch_options(const NodeSettings& settings) {
  blockcache::PrefetchOptions options{.mode = settings.prefetch, .budget = settings.prefetch_budget};
  // Without a round trip only misses are counted, and each stands for a long wait.
  if (settings.round_trip == Duration::zero()) options.near_source = {};
  return options;
}

Task<> discard_status(Task<Status> operation) { co_await operation; }

}  // namespace

Task<Status> SimulatedNode::RemoteDisk::read(ReadRequest request, SliceList& out) {
  node_.totals_.origin_read_bytes += request.range.length;
  co_await node_.scheduler_.sleep_until(
      Time(node_.link_.send(node_.scheduler_.now().time_since_epoch(), request.range.length)));
  out.push_back(blank(request.range.length));
  co_return Status::kOk;
}

// Writes use the link's other direction.
Task<Status> SimulatedNode::RemoteDisk::change(WriteOp /*change*/) {
  co_await node_.scheduler_.sleep(node_.link_.round_trip + kHitTime);
  co_return Status::kOk;
}

SimulatedNode::SimulatedNode(const NodeSettings& settings)
    : prefetch_(prefetch_options(settings)),
      blank_(Request::kMaxTransferBytes + kMiB),
      memory_(scheduler_, settings.memory_bytes, settings.policy, 0, blockcache::Cache::Contents::kNone),
      link_{settings.round_trip, settings.link_bytes_per_second} {}

void SimulatedNode::serve(const Request& request) {
  if (request.extent.empty()) return;
  while (volumes_.size() <= request.volume) volumes_.emplace_back(*this);
  TraceVolume& volume = volumes_[request.volume];
  const Extent range = whole_sectors(request.extent);
  run_until(Time(request.time));
  if (request.kind == Request::Kind::kRead) return read(volume, range);
  if (request.kind == Request::Kind::kDiscard) return complete(volume.top.change(WriteOp::discard(range)));
  ++totals_.write_requests;
  totals_.write_bytes += range.length;
  complete(volume.top.change(WriteOp::write(range.offset, volume.origin.blank(range.length))));
}

Totals SimulatedNode::totals() const {
  Totals totals = totals_;
  for (const TraceVolume& volume : volumes_) {
    const auto& counts = memory_.cache.prefetch_ledger(volume.cache.cached.id()).counts();
    totals.prefetch.prefetched_bytes += counts.prefetched_bytes;
    totals.prefetch.read_bytes += counts.read_bytes;
    totals.prefetch.evicted_unread_bytes += counts.evicted_unread_bytes;
    totals.prefetch.changed_unread_bytes += counts.changed_unread_bytes;
  }
  return totals;
}

void SimulatedNode::read(TraceVolume& volume, Extent range) {
  const Time start = scheduler_.now();
  ++totals_.read_requests;
  totals_.read_bytes += range.length;
  if (SliceList data; !volume.top.try_read(range, data)) {
    ++totals_.read_misses;
    if (volume.cache.cached.fetches().is_prefetching(range)) ++totals_.late_reads;
    complete(volume.top.read(range, data));
  }
  run_until(scheduler_.now() + kHitTime);
  totals_.read_time += scheduler_.now() - start;
}

void SimulatedNode::complete(Task<Status> operation) {
  Gate waiting(scheduler_);
  waiting.spawn(discard_status(std::move(operation)));
  for (scheduler_.run(); !waiting.empty(); scheduler_.run()) scheduler_.advance(scheduler_.next_deadline());
}

void SimulatedNode::run_until(Time time) {
  for (scheduler_.run(); scheduler_.next_deadline() <= time; scheduler_.run())
    scheduler_.advance(scheduler_.next_deadline());
  scheduler_.advance(std::max(time, scheduler_.now()));
}

}  // namespace splaygate::sim
