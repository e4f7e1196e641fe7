#pragma once

// Each benchmark starts what it needs and prints a table.

#include "base/table.h"
#include "tools/rig/load.h"

namespace splaygate::bench {

inline constexpr Duration kLongLink = std::chrono::milliseconds(20);

void hits(unsigned rounds);
void scale(unsigned rounds);
void neighbour(unsigned rounds);
void distance(unsigned rounds);
void overhead(unsigned rounds);
void space(unsigned rounds);
void memory(unsigned rounds);
void chain(unsigned rounds);
void nodes(unsigned rounds);
void prefetch(unsigned rounds);
void write_back(unsigned rounds);
void tier(unsigned rounds);
void encryption(unsigned rounds);
void replay(const std::string& trace, uint64_t memory_bytes);

// Takes turns between two measurements, so that a noisy machine slows both.
struct Comparison {
  Comparison(unsigned rounds, const std::function<rig::Measurement()>& ours,
             const std::function<rig::Measurement()>& theirs);
  Comparison(const std::vector<rig::Measurement>& firsts, const std::vector<rig::Measurement>& seconds);

  Comparison reversed() {
    std::swap(first, second);
    ratio = 1 / ratio;
    return *this;
  }

  // The round with the median rate, for each side.
  rig::Measurement first;
  rig::Measurement second;
  double ratio = 0;  // the median over the rounds of the first's rate to the second's
};

// One second a round for each side, with other ranges each time.
Comparison compare_random_reads(unsigned rounds, const rig::Lun& ours, const rig::Lun& theirs, Extent span,
                                uint64_t bytes, unsigned depth);

Table side_by_side(const char* ours, const char* theirs);
void add_row(Table& table, std::string name, const Comparison& comparison);

}  // namespace splaygate::bench
