#include "tools/splaysim/experiment.h"

#include <algorithm>
#include <cmath>

#include "tools/splaysim/waxman.h"
#include "tools/splaysim/zipf.h"

namespace splaygate::sim {
namespace {

// `random` is a copy, so that every scheme draws the same requests.
Score measure(Scheme scheme, const Experiment& experiment, const CacheNetwork::Layout& layout,
              Random random) {
  const Zipf popularity(experiment.objects, experiment.zipf);
  const std::unique_ptr<CacheNetwork> network = make_network(scheme, layout);
  Time now;
  const auto next_request = [&]() -> const CacheNetwork::Lookup& {
    now += Experiment::kRequestInterval;
    const NodeIndex requester = random.below(experiment.nodes);
    return network->read(requester, Object{popularity.draw(random)}, now);
  };
  for (uint64_t i = 0; i < experiment.requests; ++i) next_request();

  Score score{.scheme = scheme};
  for (uint64_t i = 0; i < experiment.requests; ++i) {
    const CacheNetwork::Lookup& lookup = next_request();
    score.mean_hops += static_cast<double>(lookup.hops());
    score.mean_link_cost += lookup.link_cost;
    score.migrations_per_request += lookup.migrations;
    if (!lookup.hit) continue;
    ++score.hit_ratio;
    if (score.hit_ratio_by_hops.size() <= lookup.hops()) score.hit_ratio_by_hops.resize(lookup.hops() + 1);
    ++score.hit_ratio_by_hops[lookup.hops()];
  }
  const auto requests = static_cast<double>(experiment.requests);
  for (double* sum :
       {&score.hit_ratio, &score.mean_hops, &score.mean_link_cost, &score.migrations_per_request})
    *sum /= requests;
  for (double& sum : score.hit_ratio_by_hops) sum /= requests;
  return score;
}

}  // namespace

uint64_t Experiment::objects_per_cache() const {
  return static_cast<uint64_t>(std::llround(objects * cache_percent / 100 / nodes));
}

Comparison compare(const Experiment& experiment, std::span<const Scheme> schemes) {
  Random random(experiment.seed);
  const chain::Topology graph = waxman_graph(experiment.nodes, random);
  const Routes routes(graph);
  std::vector<NodeIndex> homes(experiment.objects);
  for (NodeIndex& home : homes) home = random.below(experiment.nodes);
  const CacheNetwork::Layout layout{routes, homes, experiment.objects_per_cache()};

  Comparison result{experiment, graph.links.size(), measure(Scheme::kLru, experiment, layout, random), {}};
  for (const Scheme scheme : schemes)
    result.scores.push_back(scheme == Scheme::kLru ? result.lru
                                                   : measure(scheme, experiment, layout, random));
  return result;
}

}  // namespace splaygate::sim
