#pragma once

#include "gateway/daemon/metrics/families.h"
#include "gateway/daemon/metrics/figures.h"

namespace splaygate::metrics {

void add_fleet(Families& out, const std::vector<FleetReporter::Member>& members);
void add_security(Families& out, const Figures& figures);

}  // namespace splaygate::metrics
