#pragma once

#include "tools/splaysim/chart.h"
#include "tools/splaysim/replay.h"

namespace splaygate::sim {

std::string curve_table(const Curve& curve);
// One object for one size, and an array of them for several.
std::string curve_json(const Curve& curve);
Chart curve_chart(const Curve& curve);

}  // namespace splaygate::sim
