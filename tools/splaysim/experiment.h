#pragma once

#include "tools/splaysim/placements.h"

namespace splaygate::sim {

// The experiment of Li, Chen and Lu (2010). Each object has a home drawn from all nodes. Each request comes
// from a node drawn likewise, for an object drawn by Zipf's law.
struct Experiment {
  static constexpr Duration kRequestInterval = std::chrono::milliseconds(1);

  uint32_t nodes = 100;
  double zipf = 0.9;
  double cache_percent = 50;  // all caches together, of all objects
  uint64_t seed = 1;
  uint32_t objects = 50'000;
  uint64_t requests = 500'000;  // that are measured, after as many to warm up

  uint64_t objects_per_cache() const;
};

// Of one scheme, over the measured requests.
struct Score {
  Scheme scheme{};
  double hit_ratio = 0;
  double mean_hops = 0;
  double mean_link_cost = 0;
  double migrations_per_request = 0;
  std::vector<double> hit_ratio_by_hops{};  // the part of hit_ratio that was found 0, 1, ... hops away
};

struct Comparison {
  Experiment experiment;
  size_t links = 0;
  Score lru;  // the measure of the others, whether asked for or not
  std::vector<Score> scores;
};

// All schemes get the same graph, homes and requests. Each cache must come to at least the smallest arena.
Comparison compare(const Experiment& experiment, std::span<const Scheme> schemes);

}  // namespace splaygate::sim
