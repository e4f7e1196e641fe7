#pragma once

#include <map>
#include <vector>

#include "tools/splayctl/client.h"

namespace splaygate::ctl {

// Where a chain's nodes go in a picture: a tree with a home on the right, and a column for each hop from it.
// So no link spans more than one gap between columns, and none passes behind a box.
class ChainLayout {
 public:
  struct Box {
    int column = 0;  // from the right
    int middle = 0;  // in pixels from the top
    int height = 0;
    // The other ends of the links that leave it on the right, from the top. Each has room for a label.
    std::vector<std::string> exits;
  };

  static constexpr int kExitPitch = 16;

  ChainLayout(const Json& chain, int least_box_height);

  const Box& box(const std::string& node) const { return boxes_.at(node); }
  int exit_level(const std::string& node, const std::string& towards) const;
  int columns() const { return columns_; }
  int height() const { return height_; }

 private:
  void grow_tree(const std::string& root, const std::map<std::string, std::vector<std::string>>& neighbours);
  int height_of_children(const std::string& node) const;
  int height_of_tree(const std::string& node) const;
  void place(const std::string& node, int top);

  std::map<std::string, Box> boxes_;
  std::map<std::string, std::vector<std::string>> children_;
  int columns_ = 0;
  int height_ = 0;
};

}  // namespace splaygate::ctl
