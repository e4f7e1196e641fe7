#include "tests/chain/random_chain.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

void add_random_nodes(Random& random, World::Setup& setup) {
  chain::Topology& topology = setup.options.topology;
  const uint64_t nodes = random.between(2, 6);
  const bool has_sites = random.percent(35);
  constexpr std::array kSites{"", "a", "a/x", "a/x", "a/y", "b"};
  for (uint64_t i = 0; i < nodes; ++i) {
    const chain::Name name = fmt::format("n{}", i);
    const uint64_t parent = i == 0 ? 0 : random.between(i / 2 - (i > 1 ? 1 : 0), i - 1);
    for (uint64_t j = 0; j < i; ++j) {
      if (j == parent || random.percent(j == 0 ? 55 : 30))
        topology.links.push_back(
            {name, topology.nodes[j].name, random.between(i - j, 4 * (i - j) * (i - j))});
    }
    topology.nodes.push_back({name, has_sites ? kSites[random.below(kSites.size())] : ""});
    if (i + 1 == nodes || random.percent(55)) setup.exporters.push_back(name);
  }
}

}  // namespace

World::Setup random_chain(Random& random, Duration lease, uint64_t disk_bytes) {
  World::Setup setup{.options = {.node = {}, .topology = {}, .lease = lease}, .home = "n0", .exporters = {}};
  setup.options.lookup = static_cast<chain::Lookup>(random.below(2));
  setup.options.placement = random.percent(15) ? chain::Placement::kOptimal : chain::Placement::kNearest;
  setup.options.change_log_rest = lease * random.between(1, 16) / 8;
  setup.disk_bytes = disk_bytes;
  setup.cache_bytes = random.percent(70) ? 64 * kKiB : 256 * kKiB;
  setup.longest_delay = random.between(2, 20) * 1ms;
  setup.largest_drift = 0.01;

  add_random_nodes(random, setup);
  const chain::Topology& topology = setup.options.topology;
  const uint64_t nodes = topology.nodes.size();
  if (random.percent(20)) {
    setup.owner = setup.exporters[random.below(setup.exporters.size())];
    setup.exporters = {setup.owner};
  }
  // Not at the home: a change can outlive its crash here, and what guards against that is tested with the
  // tier.
  for (uint64_t i = random.percent(setup.owner.empty() ? 35 : 70) ? 1 : nodes; i < nodes; ++i) {
    if (random.percent(70)) setup.with_disk_tier.push_back(topology.nodes[i].name);
  }
  if (random.percent(10)) setup.old_node = topology.nodes[random.below(nodes)].name;
  // An earlier release fills a modem's queue until its leases lapse.
  if (random.percent(50) && setup.old_node.empty()) setup.rate = uint64_t{500'000} << random.below(6);
  // The tests' data shrinks to almost nothing, and would fill no link.
  for (const chain::Topology::Node& node : topology.nodes) {
    setup.options.links[node.name] = {.limits = {.all = random.percent(15) ? 2'000'000U : 0U},
                                      .compresses = random.percent(50)};
  }
  return setup;
}

World::Setup with_moving_roles(Random& random, World::Setup setup) {
  const auto& nodes = setup.options.topology.nodes;
  setup.old_node.clear();
  if (!setup.owner.empty() && setup.owner != "n0") setup.exporters.emplace_back("n0");
  if (random.percent(25)) return setup;
  setup.homes = {"n0"};
  for (uint64_t i = random.between(1, nodes.size() - 1); i < nodes.size() && setup.homes.size() < 3; i += 2)
    setup.homes.push_back(nodes[i].name);
  return setup;
}

}  // namespace splaygate::test
