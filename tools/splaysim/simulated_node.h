#pragma once

#include <deque>

#include "blockcache/volume/origin_upstream.h"
#include "blockcache/volume/prefetch_stage.h"
#include "tools/splaysim/link.h"
#include "tools/splaysim/request.h"

namespace splaygate::sim {

struct NodeSettings {
  uint64_t memory_bytes = blockcache::Cache::kDefaultArenaBytes;
  blockcache::PolicyKind policy = blockcache::kDefaultPolicy;
  blockcache::PrefetchMode prefetch = blockcache::PrefetchMode::kAuto;
  double prefetch_budget = blockcache::PrefetchBudget::kDefaultFactor;
  Duration round_trip{};
  uint64_t link_bytes_per_second = 0;  // 0 for no limit
};

struct Totals {
  uint64_t read_requests = 0;
  uint64_t read_misses = 0;  // reads that waited for the origin
  uint64_t late_reads = 0;   // the misses that met a prefetch on its way
  uint64_t read_bytes = 0;
  uint64_t origin_read_bytes = 0;
  uint64_t write_requests = 0;
  uint64_t write_bytes = 0;
  Duration read_time{};
  blockcache::PrefetchLedger::Counts prefetch;

  double read_miss_percent() const { return 100 * ratio(read_misses, read_requests); }
  double fetched_per_byte_read() const { return ratio(origin_read_bytes, read_bytes); }
  double prefetch_read_percent() const { return 100 * ratio(prefetch.read_bytes, prefetch.prefetched_bytes); }
  Duration mean_read_time() const {
    return read_time / std::max<int64_t>(1, static_cast<int64_t>(read_requests));
  }

  static double ratio(uint64_t part, uint64_t whole) {
    return whole == 0 ? 0 : static_cast<double>(part) / static_cast<double>(whole);
  }
};

// A write-through node with the daemon's own cache path and predictors, in simulated time. It serves one
// request at a time: each starts at its time in the trace, or when the one before it is done.
class SimulatedNode {
 public:
  // What a request costs without the origin.
  static constexpr Duration kHitTime = std::chrono::microseconds(30);

  explicit SimulatedNode(const NodeSettings& settings);

  void serve(const Request& request);
  Totals totals() const;

 private:
  // A disk of any size at the end of the link. Its contents are not real.
  class RemoteDisk final : public Device, private BufferOwner {
   public:
    explicit RemoteDisk(SimulatedNode& node) : node_(node) {}

    const DiskInfo* disk() const override { return &info_; }
    Task<Status> read(ReadRequest request, SliceList& out) override;
    Task<Status> change(WriteOp change) override;
    Task<Status> flush() override { co_return Status::kOk; }
    Slice blank(uint64_t bytes) { return {{node_.blank_.data(), bytes}, *this, nullptr}; }

   private:
    void retain(void* /*token*/) override {}
    void release(void* /*token*/) override {}

    SimulatedNode& node_;
    DiskInfo info_{.bytes = kMaxVolumeBytes};
  };

  struct TraceVolume {
    explicit TraceVolume(SimulatedNode& node)
        : origin(node),
          cache(node.scheduler_, node.memory_, {origin}),
          top(node.memory_, cache.cached, cache.cached, node.prefetch_) {}

    RemoteDisk origin;
    blockcache::StandaloneVolume cache;
    blockcache::PrefetchStage top;
  };

  void read(TraceVolume& volume, Extent range);
  void complete(Task<Status> operation);
  void run_until(Time time);

  blockcache::PrefetchOptions prefetch_;
  Scheduler scheduler_;
  Mapping blank_;  // stands in for all data
  blockcache::Memory memory_;
  Link link_;
  Totals totals_;
  std::deque<TraceVolume> volumes_;
};

}  // namespace splaygate::sim
