#pragma once

#include "gateway/daemon/metrics/figures.h"

namespace splaygate::metrics {

// The answer to a scrape. It reads /proc, and so blocks. Dashboards and alerts rely on these names and
// labels, so a metric may be added, and none renamed or removed.
std::string exposition_of(const Figures& figures, std::chrono::system_clock::time_point started);

}  // namespace splaygate::metrics
