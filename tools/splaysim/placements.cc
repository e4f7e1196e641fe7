#include "tools/splaysim/placements.h"

#include <bit>
#include <cmath>
#include <limits>
#include <unordered_map>

#include "base/hash.h"
#include "chain/protocol/placement.h"
#include "chain/routing/rate_sketch.h"

namespace splaygate::sim {
namespace {

using blockcache::PolicyKind;

class LruEverywhere final : public CacheNetwork {
 public:
  explicit LruEverywhere(const Layout& layout) : CacheNetwork(layout, PolicyKind::kLru) {}

 private:
  void place(const Lookup& lookup) override {
    for (const NodeIndex node : lookup.path) keep(node, lookup.object);
  }
};

// Positions count from the home, so that all paths through a node agree on whether it keeps an object.
class Modulo final : public CacheNetwork {
 public:
  explicit Modulo(const Layout& layout) : CacheNetwork(layout, PolicyKind::kLru) {}

 private:
  void place(const Lookup& lookup) override {
    const uint64_t chosen = mix(static_cast<uint64_t>(lookup.object)) % kModuloRadius;
    uint32_t position = routes().hops(lookup.path.front(), home_of(lookup.object));
    for (size_t i = 0; i < lookup.hops(); ++i, --position) {
      if (position % kModuloRadius == chosen) keep(lookup.path[i], lookup.object);
    }
    keep(lookup.path.back(), lookup.object);
  }
};

// EA: the requester keeps a copy unless blocks last longer at the server, from their last hit to their
// eviction.
class ExpirationAge final : public CacheNetwork {
 public:
  explicit ExpirationAge(const Layout& layout)
      : CacheNetwork(layout, PolicyKind::kLru),
        histories_(layout.routes.nodes()),
        window_(static_cast<double>(layout.objects_per_cache)) {}

 private:
  struct History {
    std::unordered_map<Object, Time> last_hit;
    // A moving mean over about one turnover of the cache. Until the first eviction, blocks last for ever.
    double age = std::numeric_limits<double>::infinity();
  };

  void place(const Lookup& lookup) override {
    const NodeIndex requester = lookup.path.front();
    const NodeIndex server = lookup.path.back();
    if (requester != server && histories_[requester].age >= histories_[server].age)
      use(requester, lookup.object);
    use(server, lookup.object);
  }

  void use(NodeIndex node, Object object) {
    keep(node, object);
    histories_[node].last_hit[object] = now();
  }

  void evicted(NodeIndex node, Object object) override {
    History& history = histories_[node];
    const double age = seconds_of(now() - history.last_hit.extract(object).mapped());
    history.age = std::isinf(history.age) ? age : std::lerp(history.age, age, 1 / window_);
  }

  std::vector<History> histories_;
  double window_;
};

class Nearest final : public CacheNetwork {
 public:
  explicit Nearest(const Layout& layout) : CacheNetwork(layout, blockcache::kDefaultPolicy) {}

 private:
  void place(const Lookup& lookup) override {
    const Extent extent = extent_of(lookup.object);
    keep(lookup.path.front(), lookup.object);
    for (size_t i = 1; i < lookup.path.size(); ++i) {
      const auto client = static_cast<blockcache::ClientId>(static_cast<uint8_t>(lookup.path[i - 1]));
      if (i == lookup.hops() && lookup.hit) {
        cache_of(lookup.path[i]).hand_over(kVolume, extent, client);
      } else {
        cache_of(lookup.path[i]).fill_spare(kVolume, extent.offset, contents(), client);
      }
    }
  }

  void evicted(NodeIndex node, Object object) override { migrate(node, object); }
};

class Optimal final : public CacheNetwork {
 public:
  explicit Optimal(const Layout& layout) : CacheNetwork(layout, blockcache::kDefaultPolicy) {
    const uint32_t nodes = layout.routes.nodes();
    for (NodeIndex node = 0; node < nodes; ++node) {
      sketches_.push_back(nodes <= kMaxFullSketches
                              ? chain::RateSketch()
                              : chain::RateSketch(std::bit_floor(kAllCounters / nodes)));
    }
  }

 private:
  // The daemon's sketch takes 2 MiB. Larger networks share 256 MiB, as each of their nodes sees fewer
  // objects.
  static constexpr uint32_t kMaxFullSketches = 128;
  static constexpr size_t kAllCounters = size_t{1} << 25;

  void place(const Lookup& lookup) override {
    hops_.clear();
    for (size_t i = 0; i < lookup.hops(); ++i) hops_.push_back(pass(lookup.path[i], lookup.object));
    note(lookup.path.back(), lookup.object);

    hops_.resize(std::min(hops_.size(), chain::kMaxHops));
    const chain::HopSet chosen = chain::optimal_placement(hops_, chain::Reach::kTowardsHome);
    for (size_t i = 0; i < hops_.size(); ++i) {
      if ((chosen >> i & 1) != 0) keep(lookup.path[i], lookup.object);
    }
    keep(lookup.path.back(), lookup.object);
  }

  // Against a victim, the request itself does not count: anything that is being asked for has just been
  // seen, and would beat a block whose count has faded, however rare it is. Free room is worth a first try.
  chain::Hop pass(NodeIndex node, Object object) {
    const double earlier_rate = rate_at(node, object);
    note(node, object);
    const double distance = routes().step(node, home_of(object)).cost;
    const blockcache::Block* victim = cache_of(node).victim_for(kObjectBytes);
    if (victim == nullptr) return {.rate = rate_at(node, object), .distance = distance};
    return {.rate = earlier_rate,
            .eviction_cost = rate_at(node, object_in(*victim)) * distance,
            .distance = distance};
  }

  void note(NodeIndex node, Object object) { sketches_[node].note(kVolume, extent_of(object).offset, now()); }
  double rate_at(NodeIndex node, Object object) const {
    return sketches_[node].rate(kVolume, extent_of(object).offset, now());
  }

  void evicted(NodeIndex node, Object object) override { migrate(node, object); }

  std::vector<chain::RateSketch> sketches_;
  std::vector<chain::Hop> hops_;
};

}  // namespace

std::unique_ptr<CacheNetwork> make_network(Scheme scheme, const CacheNetwork::Layout& layout) {
  if (scheme == Scheme::kLru) return std::make_unique<LruEverywhere>(layout);
  if (scheme == Scheme::kModulo) return std::make_unique<Modulo>(layout);
  if (scheme == Scheme::kEa) return std::make_unique<ExpirationAge>(layout);
  if (scheme == Scheme::kNearest) return std::make_unique<Nearest>(layout);
  return std::make_unique<Optimal>(layout);
}

}  // namespace splaygate::sim
