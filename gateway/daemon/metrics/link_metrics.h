#pragma once

#include "gateway/daemon/metrics/families.h"
#include "gateway/daemon/metrics/figures.h"

namespace splaygate::metrics {

void add_links(Families& out, const std::vector<LinkFigures>& links);

}  // namespace splaygate::metrics
