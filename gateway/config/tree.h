#pragma once

#include <deque>
#include <string>
#include <vector>

#include "base/immovable.h"

namespace splaygate::config {

// The one YAML document of a file, with its aliases and merge keys resolved.
class Tree : Immovable {
 public:
  struct Node {
    enum class Kind { kNothing, kText, kList, kMapping };

    Kind kind = Kind::kNothing;
    int line = 0;
    std::string text{};
    std::vector<const Node*> children{};  // of a mapping: keys and values by turns
  };

  // Throws Error.
  explicit Tree(std::string file);

  const std::string& file() const { return file_; }
  const Node& root() const { return *root_; }

 private:
  std::string file_;
  std::deque<Node> nodes_;
  const Node* root_ = nullptr;
};

}  // namespace splaygate::config
