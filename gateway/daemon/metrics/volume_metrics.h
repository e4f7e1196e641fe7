#pragma once

#include "gateway/daemon/metrics/families.h"
#include "gateway/daemon/metrics/figures.h"

namespace splaygate::metrics {

// The metrics that have a `volume` label.
void add_volumes(Families& out, const std::vector<VolumeFigures>& volumes);

}  // namespace splaygate::metrics
