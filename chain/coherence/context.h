#pragma once

#include "blockcache/volume/ordered_origin.h"
#include "chain/coherence/node_state_store.h"
#include "chain/coherence/restart_grace_period.h"
#include "chain/coherence/tracking.h"
#include "chain/routing/rate_sketch.h"
#include "chain/routing/sites.h"
#include "chain/transport/traffic_table.h"

namespace splaygate::chain {

using blockcache::Admission;
using blockcache::CachedVolume;
using blockcache::OpenOrigin;

// What the volumes of one node share.
struct Context {
  Time now() const { return scheduler.now(); }
  uint64_t calendar_ms() const {
    return incarnation.calendar_ms + static_cast<uint64_t>((now() - made) / std::chrono::milliseconds(1));
  }
  // Added to the numbers that a new source counts from, so that they differ from those of any before it.
  uint64_t fresh_numbers() const { return sources_made++ << 32; }

  Scheduler& scheduler;
  Log& log;
  Host& host;
  const Options& options;
  Incarnation incarnation;
  blockcache::Cache& cache;
  blockcache::PrefetchQueue& prefetches;
  Peers& peers;
  Sites& sites;
  RestartGracePeriod& grace_period;
  NodeStateStore& state_store;
  RateSketch* rates = nullptr;  // under optimal placement
  Account& outgoing;            // for evicted blocks on their way
  Account& incoming;            // for blocks that have yet to be stored
  Budget& unflushed_memory;
  Tracking& tracking;
  TrafficTable& traffic;
  Time made = now();
  mutable uint64_t sources_made = 0;
};

// What a node's own configuration says of a volume.
struct VolumeOptions {
  // The other of the mirrored pair. Empty if `node` is not one of them.
  Name partner_of(const Name& node) const {
    if (mirror.empty()) return {};
    return node == mirror ? owner : node == owner ? mirror : Name();
  }

  Name name;
  Name home;  // empty if the volume is not listed, and known only from other nodes
  Name owner{};
  bool exported = false;
  bool read_only = false;
  CachedVolume::Options cache{};
  size_t change_log_entries = 1 << 16;  // at the home
  std::vector<Name> homes{};  // all that may be, in order of preference; it may be empty if only one
  blockcache::Consistency consistency{};  // at the home
  Name content_group{};                   // empty: it refers to its own content alone
  Name mirror{};
  std::vector<Name> nodes{};  // that may use it; empty: by the default
};

// Whether it takes the election store's word for this node to be the volume's home.
inline bool is_contested(const VolumeOptions& options, const StoredVolume& stored) {
  return options.homes.size() > 1 || stored.login;
}

// How long a home that has started listens for another before it serves.
inline Duration hearing_time(const Roles& roles, Duration lease) {
  constexpr Duration kLongest = std::chrono::seconds(1);
  return roles.generation == 0 ? kLongest : std::min(kLongest, lease / 4);
}

}  // namespace splaygate::chain
