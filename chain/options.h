#pragma once

#include <array>
#include <string_view>

#include "base/time.h"
#include "chain/placement.h"
#include "chain/topology.h"

namespace splaygate::chain {

enum class Lookup { kForward, kBroadcast };

// In the order of Lookup.
inline constexpr std::array<std::string_view, 2> kLookupNames{"forward", "broadcast"};

// The five rules of coherence, and two of failover. No configuration reaches these: the simulation switches
// each off in turn, to show that it would notice.
struct Rules {
  bool register_every_copy = true;
  bool discard_what_crosses_an_invalidation = true;
  bool outwait_forgotten_leases = true;
  bool fence_earlier_attempts = true;
  bool revalidate_on_joining = true;
  bool outwait_the_last_home = true;
  bool serve_only_while_confirmed = true;
};

struct Options {
  Name node;
  Topology topology;
  Duration lease = std::chrono::seconds(5);
  Lookup lookup = Lookup::kForward;
  Placement placement = Placement::kNearest;
  Rules rules{};
  size_t tracking_bytes = size_t{2} << 20;  // for what all children may hold, of all volumes
};

// How long the grantor of a lease waits for it, and how long one it can grant within its own. Clocks may
// differ in rate by 3%.
constexpr Duration with_margin(Duration lease) { return lease + lease / 32; }
constexpr Duration without_margin(Duration time) { return time - time / 32; }

}  // namespace splaygate::chain
