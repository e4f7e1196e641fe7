#pragma once

#include <array>
#include <string_view>
#include <type_traits>

#include "base/time.h"
#include "chain/protocol/link_policy.h"
#include "chain/protocol/placement.h"
#include "chain/protocol/topology.h"

namespace splaygate::chain {

enum class Lookup { kForward, kBroadcast };

// In the order of Lookup.
inline constexpr std::array<std::string_view, 2> kLookupNames{"forward", "broadcast"};

// Only the simulation's build can switch a rule off. It does so with each in turn, to show that it would
// notice.
#ifdef SPLAYGATE_BREAKABLE_RULES
using Rule = bool;
#else
using Rule = std::true_type;
#endif

// The five rules of coherence, two of failover, and five that let caches last.
struct Rules {
  Rule register_every_copy = std::true_type();
  Rule discard_what_crosses_an_invalidation = std::true_type();
  Rule outwait_forgotten_leases = std::true_type();
  Rule fence_earlier_attempts = std::true_type();
  Rule revalidate_on_joining = std::true_type();
  Rule outwait_the_last_home = std::true_type();
  Rule serve_only_while_confirmed = std::true_type();
  Rule log_before_writing = std::true_type();
  Rule close_only_what_is_flushed = std::true_type();
  Rule serve_nothing_doubted = std::true_type();
  Rule void_checks_that_cross_a_doubt = std::true_type();
  Rule secure_an_owners_changes = std::true_type();
};

struct Options {
  Name node;
  Topology topology;
  Duration lease = std::chrono::seconds(5);
  Lookup lookup = Lookup::kForward;
  Placement placement = Placement::kNearest;
  Rules rules{};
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
