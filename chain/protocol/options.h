#pragma once

#include <array>
#include <string_view>

#include "base/time.h"
#include "chain/protocol/link_policy.h"
#include "chain/protocol/placement.h"
#include "chain/protocol/topology.h"

namespace splaygate::chain {

enum class Lookup { kForward, kBroadcast };

// In the order of Lookup.
inline constexpr std::array<std::string_view, 2> kLookupNames{"forward", "broadcast"};

struct Options {
  Name node;
  Topology topology;
  Duration lease = std::chrono::seconds(5);
  Lookup lookup = Lookup::kForward;
  Placement placement = Placement::kNearest;
  LinkPolicies links{};
  size_t tracking_bytes = size_t{2} << 20;             // for what all children may hold, of all volumes
  Duration change_log_rest = std::chrono::minutes(2);  // without a write, before the log may close a region
  // Nodes prove their names, so it pays to check what each may say.
  bool checks_identity = false;
};

// How long the grantor of a lease waits for it, and how long one it can grant within its own. Clocks may
// differ in rate by 3%.
constexpr Duration with_margin(Duration lease) { return lease + lease / 32; }
constexpr Duration without_margin(Duration time) { return time - time / 32; }

}  // namespace splaygate::chain
