#pragma once

// A node's figures at one instant. They are copies, so they outlast a reload and can go to another thread.

#include <optional>
#include <string>
#include <vector>

#include "gateway/daemon/daemon.h"

namespace splaygate::metrics {

// Memory counts the reads of this node's initiators. The other levels count fetches, whoever they were for,
// prefetches included.
struct SourceFigures {
  const char* level;  // memory, disk, node or origin
  std::string node;
  uint64_t requests = 0;
  uint64_t bytes = 0;
};

// Of a volume in this node's file.
struct Condition {
  bool healthy = false;
  blockcache::WriteMode mode{};
  std::optional<uint64_t> size_bytes;
  uint64_t local_bytes = 0;
  bool pinned = false;
  std::optional<bool> origin_up;       // only at the home
  std::vector<bool> parts_up;          // likewise
  std::optional<bool> failover_ready;  // with several homes
  std::optional<journal::WriteBack::Figures> dirt;
  std::optional<DirtyReports::Heard> owner_report;  // at the home
  std::optional<bool> mirror_current;               // at an owner or its mirror
};

struct Sharing {
  chain::RequestHandler::Counts for_nodes;
  chain::Migration::Counts migration;
};

struct Freshness {
  std::optional<std::string_view> consistency;  // as the home has it, if that is known
  Duration ttl{};
  std::optional<blockcache::Expiry::Counts> expiry;  // at the home, if copies expire
  blockcache::Refresher::Counts stale;
  chain::Revalidator::Counts revalidated;
};

struct PredictorFigures {
  blockcache::PrefetchLedger::Counts counts;
  uint64_t allowance_bytes = 0;
};

struct VolumeFigures {
  std::string name;
  std::optional<Condition> condition;  // empty if it is only cached for other nodes
  blockcache::Meter::Counts served;
  blockcache::Meter::Counts origin;
  std::optional<blockcache::CachedVolume::Counts> memory;  // empty in pass-through
  blockcache::DiskCache::Counts disk;
  blockcache::PrefetchLedger::Counts prefetch;
  std::array<PredictorFigures, blockcache::kPredictorNames.size()>
      predictors{};  // in the order of their names
  uint64_t prefetch_budget_left_bytes = 0;
  bool prefetch_throttled = false;
  Freshness freshness;
  std::optional<Sharing> sharing;
  std::vector<SourceFigures> sources;  // nearest first, so the origin is the last
  uint64_t delivered_bytes = 0;        // to initiators and to other nodes
};

struct MediumFigures {
  bool up = false;
  uint64_t size_bytes = 0;
  uint64_t used_bytes = 0;
  uint64_t damaged_blocks = 0;
};

struct PeerFigures {
  std::string name;
  std::optional<Duration> round_trip;  // empty while it is down
  std::optional<peer::Security> security;
};

// To another node, or to a volume's origin. One of the two names is empty.
struct LinkFigures {
  std::string peer;
  std::string volume;
  chain::LinkFigures figures;
};

struct EtcdFigures {
  bool up = false;
  uint64_t requests = 0;
  uint64_t unanswered = 0;
  uint64_t topology_serial = 0;
  bool topology_usable = false;
  bool has_this_node = false;
};

struct TargetFigures {
  uint64_t sessions = 0;
  uint64_t commands_in_flight = 0;
};

struct Figures {
  std::string node;
  blockcache::PolicyKind policy{};
  blockcache::Cache::Usage cache;
  std::optional<MediumFigures> disk;
  std::optional<MediumFigures> journal;
  std::vector<VolumeFigures> volumes;
  std::vector<JobTable::Listed> jobs;
  std::vector<PeerFigures> peers;
  std::vector<LinkFigures> links;
  std::optional<chain::Tracking::Usage> tracking;
  std::optional<EtcdFigures> etcd;
  std::map<std::string, TargetFigures> targets;
  std::optional<peer::IdentityFacts> identity;
  std::vector<FleetReporter::Member> fleet;  // only at a home, or each node would be in every other's series
};

// online, degraded, offline, idle or standby.
const char* state_of(const VolumeStack& volume);

std::vector<VolumeFigures> volume_figures(const Daemon& daemon);
std::vector<PeerFigures> peer_figures(const Daemon& daemon);
// Each neighbour is among them, also before it has been reached.
std::vector<LinkFigures> link_figures(const Daemon& daemon);
std::optional<peer::IdentityFacts> identity_of(const Daemon& daemon);
Figures figures_of(const Daemon& daemon);

// A line if the topology from etcd lacks this node, if its certificate has expired, and for each volume or
// neighbour that is unhealthy. It names no cause, since anyone may ask.
std::string ailments_of(const Daemon& daemon);

}  // namespace splaygate::metrics
