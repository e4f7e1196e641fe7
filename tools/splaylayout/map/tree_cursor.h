#pragma once

#include <vector>

#include "tools/splaylayout/map/file_map.h"

namespace splaygate::layout {

// Goes on from a file as a recursive program would: depth first, in the order of readdir, and then upwards.
class TreeCursor {
 public:
  TreeCursor() = default;
  // With `wraps`, it also takes the entries that come before its way up, for a program with another order.
  TreeCursor(NodeId start, bool wraps) : top_(start), last_(start), wraps_(wraps) {}

  // kNoNode at the end. It goes below a node only if that is known to be a directory by the next call.
  NodeId next(FileMap& map);
  // Leaves out what is below the node that next() gave.
  void skip_children() { last_ = kNoNode; }
  // The highest directory that it has reached.
  NodeId top() const { return top_; }

 private:
  struct Level {
    NodeId directory = kNoNode;
    size_t position = 0;
    size_t left = 0;
  };

  bool climb(FileMap& map);

  NodeId top_ = kNoNode;
  NodeId last_ = kNoNode;
  bool wraps_ = false;
  std::vector<Level> levels_;
};

}  // namespace splaygate::layout
