#pragma once

#include "tools/splaysim/chart.h"
#include "tools/splaysim/experiment.h"

namespace splaygate::sim {

// `results` are one or more, and differ only in their number of nodes, which rises.

std::string network_table(std::span<const Comparison> results);
// One object for one network, and an array of them for several.
std::string network_json(std::span<const Comparison> results);
// For one network, the hits within each number of hops. For several, the hit ratio of each.
Chart network_chart(std::span<const Comparison> results);

}  // namespace splaygate::sim
