#pragma once

#include <vector>

#include "tools/splaylayout/map/frontier.h"

namespace splaygate::layout {

// Tells whether a reader is walking a tree, as find and tar do, and keeps its frontier ahead of the walk.
class WalkDetector : Immovable {
 public:
  WalkDetector(FileMap& map, Habits& habits) : map_(map), habits_(habits) {}

  void note_touch(const blockcache::Layout::Touch& touch);
  // The reader has begun `file`, and with it `read` of the `count` files in that directory.
  void note_file(NodeId file, double read, double count);
  // `place` is what the reader touched last.
  void steer(NodeId place, Frontier& frontier);
  void reset() { files_in_order_ = files_of_whole_directories_ = 0; }

 private:
  bool continues_walk(NodeId file);
  Frontier::Walk walk_from(NodeId place) const;
  NodeId common_ancestor(NodeId a, NodeId b) const;

  FileMap& map_;
  Habits& habits_;
  NodeId last_file_ = kNoNode;
  double files_in_order_ = 0;
  double files_of_whole_directories_ = 0;
  NodeId scope_ = kNoNode;  // holds all of the walk so far
  // Of the last time that it steered, and since.
  uint64_t lead_ = 0;
  uint64_t bytes_touched_ = 0;
  bool has_missed_ = false;
};

}  // namespace splaygate::layout
