#include "tools/splayctl/chain_layout.h"

#include <deque>

namespace splaygate::ctl {
namespace {

constexpr int kGapBetweenBoxes = 12;

}  // namespace

ChainLayout::ChainLayout(const Json& chain, int least_box_height) {
  std::map<std::string, std::vector<std::string>> neighbours;
  std::vector<std::string> roots;
  for (const Json& node : chain.at("nodes")) {
    neighbours[node.at("name")];
    roots.insert(node.at("home_of").empty() ? roots.end() : roots.begin(),
                 node.at("name").get<std::string>());
  }
  for (const Json& link : chain.at("links")) {
    const Json& ends = link.at("between");
    neighbours[ends[0]].push_back(ends[1]);
    neighbours[ends[1]].push_back(ends[0]);
  }
  for (const std::string& root : roots) {
    if (boxes_.contains(root)) continue;
    grow_tree(root, neighbours);
    for (auto& [name, box] : boxes_) {
      box.exits = neighbours[name];
      std::erase_if(box.exits, [&, column = box.column](const std::string& other) {
        return boxes_.at(other).column > column;
      });
      box.height = std::max(least_box_height, kExitPitch * static_cast<int>(box.exits.size() + 1));
    }
    place(root, height_);
    height_ += height_of_tree(root);
  }
  for (auto& entry : boxes_) {
    std::sort(entry.second.exits.begin(), entry.second.exits.end(),
              [&](const std::string& a, const std::string& b) { return box(a).middle < box(b).middle; });
  }
}

int ChainLayout::exit_level(const std::string& node, const std::string& towards) const {
  const std::vector<std::string>& exits = box(node).exits;
  const auto index = static_cast<int>(std::find(exits.begin(), exits.end(), towards) - exits.begin());
  return box(node).middle + (2 * index + 1 - static_cast<int>(exits.size())) * kExitPitch / 2;
}

void ChainLayout::grow_tree(const std::string& root,
                            const std::map<std::string, std::vector<std::string>>& neighbours) {
  boxes_[root];
  for (std::deque<std::string> queue{root}; !queue.empty(); queue.pop_front()) {
    const int column = box(queue.front()).column;
    columns_ = std::max(columns_, column + 1);
    std::vector<std::string>& children = children_[queue.front()];
    for (const std::string& next : neighbours.at(queue.front())) {
      if (boxes_.contains(next)) continue;
      boxes_[next].column = column + 1;
      children.push_back(next);
      queue.push_back(next);
    }
  }
}

int ChainLayout::height_of_children(const std::string& node) const {
  int height = 0;
  for (const std::string& child : children_.at(node)) height += height_of_tree(child);
  return height;
}

int ChainLayout::height_of_tree(const std::string& node) const {
  return std::max(box(node).height + kGapBetweenBoxes, height_of_children(node));
}

void ChainLayout::place(const std::string& node, int top) {
  const int middle = top + height_of_tree(node) / 2;
  boxes_[node].middle = middle;
  top = middle - height_of_children(node) / 2;
  for (const std::string& child : children_.at(node)) {
    place(child, top);
    top += height_of_tree(child);
  }
}

}  // namespace splaygate::ctl
