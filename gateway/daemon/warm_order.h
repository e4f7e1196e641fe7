#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "base/extent.h"
#include "base/state_file.h"

namespace splaygate {

// What an operator wants warmed.
struct WarmOrder {
  std::string volume;
  std::vector<Extent> ranges{};  // in the order in which they are wanted
  std::string path{};            // instead: the files at and under it
  bool takes_all = false;        // even if this node cannot hold it
};

using WarmOrders = std::map<uint64_t, WarmOrder>;  // by the job's number

// The jobs file, as docs/internals/state-files.md describes it. The first blocks, and throws
// std::runtime_error.
WarmOrders load_warm_orders(const StateFile& file);
std::string text_of_warm_orders(const WarmOrders& orders);

}  // namespace splaygate
