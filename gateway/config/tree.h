#pragma once

#include <deque>
#include <string>
#include <vector>

#include "base/immovable.h"
#include "base/time.h"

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

  // Throws Error. `patience` is for a pipe, here and in the files that it names.
  Tree(std::string file, Duration patience);

  const std::string& file() const { return file_; }
  const Node& root() const { return *root_; }
  Duration patience() const { return patience_; }
  std::vector<std::string>& warnings() { return warnings_; }

 private:
  std::string file_;
  Duration patience_;
  std::vector<std::string> warnings_;
  std::deque<Node> nodes_;
  const Node* root_ = nullptr;
};

}  // namespace splaygate::config
