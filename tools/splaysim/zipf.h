#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "tools/splaysim/random.h"

namespace splaygate::sim {

// Draws k, from 0 to count - 1, with a probability in proportion to 1 / (k + 1)^exponent.
class Zipf {
 public:
  Zipf(uint32_t count, double exponent) : sums_(count) {
    double sum = 0;
    for (uint32_t k = 0; k < count; ++k) sums_[k] = sum += std::pow(k + 1, -exponent);
  }

  uint32_t draw(Random& random) const {
    const auto found = std::lower_bound(sums_.begin(), sums_.end(), random.fraction() * sums_.back());
    return static_cast<uint32_t>(found - sums_.begin());
  }

 private:
  std::vector<double> sums_;
};

}  // namespace splaygate::sim
