#include "tools/splaysim/network_verb.h"

#include <limits>
#include <set>

#include "tools/splaysim/choice.h"
#include "tools/splaysim/network_report.h"

namespace splaygate::sim {
namespace {

constexpr uint32_t kMinNodes = 2;
constexpr uint32_t kMaxNodes = 1000;
constexpr double kMaxZipf = 2;
constexpr uint64_t kMinObjectsPerCache = blockcache::Cache::kMinArenaBytes / kObjectBytes;

// One for each number of nodes, smallest first.
std::vector<Experiment> experiments_from(const NetworkArguments& arguments, Experiment experiment) {
  if (arguments.zipf) experiment.zipf = number_within("--zipf", *arguments.zipf, 0.0, kMaxZipf);
  if (arguments.cache) {
    std::string_view percent = *arguments.cache;
    if (percent.ends_with('%')) percent.remove_suffix(1);
    experiment.cache_percent = number_within("--cache", percent, 1.0, 100.0);
  }
  if (arguments.seed)
    experiment.seed =
        number_within<uint64_t>("--seed", *arguments.seed, 0, std::numeric_limits<uint64_t>::max());

  const std::string list = arguments.nodes.value_or(std::to_string(experiment.nodes));
  std::set<uint32_t> sizes;
  for (const std::string_view text : split(list, ','))
    sizes.insert(number_within("--nodes", text, kMinNodes, kMaxNodes));

  std::vector<Experiment> experiments;
  for (const uint32_t nodes : sizes) {
    experiment.nodes = nodes;
    if (experiment.objects_per_cache() < kMinObjectsPerCache) {
      throw BadInput(fmt::format("--cache: {} nodes need at least {:g}%, so that each can hold {} objects",
                                 nodes, 100.0 * kMinObjectsPerCache * nodes / experiment.objects,
                                 kMinObjectsPerCache));
    }
    experiments.push_back(experiment);
  }
  return experiments;
}

std::vector<Scheme> schemes_from(const NetworkArguments& arguments) {
  const std::string list = arguments.placement.value_or(fmt::format("{}", fmt::join(kSchemeNames, ",")));
  std::set<Scheme> schemes;
  for (const std::string_view text : split(list, ','))
    schemes.insert(named<Scheme>("--placement", trimmed(text), kSchemeNames));
  return {schemes.begin(), schemes.end()};
}

}  // namespace

std::string run_network(const NetworkArguments& arguments, const Experiment& defaults) {
  const std::vector<Scheme> schemes = schemes_from(arguments);
  std::vector<Comparison> results;
  for (const Experiment& experiment : experiments_from(arguments, defaults))
    results.push_back(compare(experiment, schemes));
  if (arguments.svg) save_chart(network_chart(results), *arguments.svg);
  return arguments.json ? network_json(results) : network_table(results);
}

}  // namespace splaygate::sim
