#include "tools/splaylayout/map/tree_cursor.h"

namespace splaygate::layout {

NodeId TreeCursor::next(FileMap& map) {
  if (last_ != kNoNode && map[last_].is_directory() && levels_.size() < FileMap::kMaxDepth) {
    levels_.push_back({last_, 0, map.children(last_).size()});
  }
  while (!levels_.empty() || climb(map)) {
    Level& level = levels_.back();
    const std::span<const NodeId> children = map.children(level.directory);
    if (level.left == 0 || children.empty()) {
      levels_.pop_back();
      continue;
    }
    --level.left;
    last_ = children[level.position++ % children.size()];
    return last_;
  }
  return last_ = kNoNode;
}

bool TreeCursor::climb(FileMap& map) {
  if (top_ == kNoNode || map[top_].parent == kNoNode) return false;
  const size_t after = size_t{map[top_].position} + 1;
  top_ = map[top_].parent;
  const size_t count = map.children(top_).size();
  levels_.push_back({top_, after, count - std::min(count, wraps_ ? 1 : after)});
  return true;
}

}  // namespace splaygate::layout
