#pragma once

#include <string>
#include <vector>

#include "tools/splaysim/simulated_node.h"

namespace splaygate::sim {

// What a trace does to nodes that differ only in their memory.
struct Curve {
  struct Point {
    NodeSettings settings;
    Totals totals;
  };

  std::string trace;
  std::vector<std::string> volumes;
  std::vector<Point> points;  // by size
};

// Reads the trace once, for all sizes together. Throws BadInput.
Curve replay(const std::string& path, NodeSettings settings, std::vector<uint64_t> sizes, bool show_progress);

}  // namespace splaygate::sim
