#pragma once

// Each benchmark starts what it needs and prints a table.

#include "tools/rig/load.h"

namespace splaygate::bench {

inline constexpr Duration kLongLink = std::chrono::milliseconds(20);

void hits(unsigned rounds);
void distance(unsigned rounds);
void space(unsigned rounds);
void memory(unsigned rounds);

// Takes turns between two measurements, so that a noisy machine slows both.
struct Comparison {
  Comparison(unsigned rounds, const std::function<rig::Measurement()>& ours,
             const std::function<rig::Measurement()>& theirs);

  // The round with the median rate, for each side.
  rig::Measurement first;
  rig::Measurement second;
  double ratio = 0;  // the median over the rounds of the first's rate to the second's
};

}  // namespace splaygate::bench
