#pragma once

#include <unordered_set>

#include "tools/splaylayout/map/extent_index.h"
#include "tools/splaylayout/map/overrun.h"

namespace splaygate::layout {

// What one reader has been seen to use. A likeness is that of FileMap::Node.
struct Habits {
  Overrun overrun{};
  double metadata_touches = 0;           // since it last read files
  std::unordered_set<NodeId> visited{};  // what it read, and the directories above
  std::unordered_set<uint16_t> file_likenesses{};
  std::unordered_set<uint16_t> directory_likenesses{};  // of those that it read files from
  std::unordered_set<uint16_t> skipped_likenesses{};    // of files that its walk left out

  bool passes_over(uint16_t likeness) const {
    return skipped_likenesses.contains(likeness) && !file_likenesses.contains(likeness);
  }
};

}  // namespace splaygate::layout
