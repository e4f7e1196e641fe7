#pragma once

#include <deque>

#include "blockcache/prefetch/prefetcher.h"
#include "tools/splaysim/link.h"
#include "tools/splaysim/request.h"

namespace splaygate::sim {

struct NodeSettings {
  uint64_t memory_bytes = blockcache::Cache::kDefaultArenaBytes;
  blockcache::PolicyKind policy = blockcache::kDefaultPolicy;
  blockcache::PrefetchMode prefetch = blockcache::PrefetchMode::kAuto;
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

// A write-through node with the daemon's cache, read plan and predictors, in simulated time. It serves one
// request at a time: each starts at its time in the trace, or when the one before it is done.
class SimulatedNode {
 public:
  // What a request costs without the origin.
  static constexpr Duration kHitTime = std::chrono::microseconds(30);

  explicit SimulatedNode(const NodeSettings& settings);

  void serve(const Request& request);
  Totals totals() const;

 private:
  using VolumeId = blockcache::VolumeId;

  struct Fetch {
    VolumeId volume{};
    Extent extent;
    Duration arrival{};
    bool is_prefetch = false;
    bool spoiled = false;  // by a write: it is neither shared nor cached
  };

  struct QueuedPrefetch {
    VolumeId volume{};
    blockcache::Prefetch prefetch;
  };

  void read(VolumeId volume, Extent range);
  void change(VolumeId volume, Extent range, Request::Kind kind);

  bool promote_prefetches(VolumeId volume, Extent range);
  void take_advice(VolumeId volume, const blockcache::Advice& advice);
  void send_prefetches();
  void fetch_missing(VolumeId volume, Extent range, bool is_prefetch);
  Duration arrival_of(VolumeId volume, Extent range) const;
  void run_until(Duration time);

  blockcache::PrefetchMode mode_;
  blockcache::Cache cache_;
  blockcache::Prefetcher prefetcher_;
  Link link_;
  Mapping blank_;  // stands in for all data
  size_t volumes_ = 0;
  Duration now_{};
  std::deque<Fetch> in_flight_;  // in order of arrival
  uint64_t prefetch_bytes_in_flight_ = 0;
  std::deque<QueuedPrefetch> queued_;
  SliceList hit_;
  Totals totals_;
};

}  // namespace splaygate::sim
