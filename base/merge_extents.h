#pragma once

#include <algorithm>
#include <vector>

#include "base/extent.h"

namespace splaygate {

// The same bytes in rising order, with extents that overlap or touch joined.
inline std::vector<Extent> merged(std::vector<Extent> extents) {
  std::sort(extents.begin(), extents.end(), [](Extent a, Extent b) { return a.offset < b.offset; });
  std::vector<Extent> runs;
  for (const Extent extent : extents) {
    if (runs.empty() || runs.back().end() < extent.offset) {
      runs.push_back(extent);
    } else {
      runs.back() = Extent::between(runs.back().offset, std::max(runs.back().end(), extent.end()));
    }
  }
  return runs;
}

}  // namespace splaygate
