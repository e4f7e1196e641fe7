#include "gateway/config/tree.h"

#include <fmt/core.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/exceptions.h>
#include <yaml-cpp/parser.h>

#include <map>
#include <set>
#include <sstream>

#include "base/text.h"
#include "gateway/config/lint_yaml.h"
#include "gateway/config/settings.h"
#include "gateway/config/text_file.h"

namespace splaygate::config {
namespace {

constexpr uint64_t kMaxFileBytes = kMiB;
// With its aliases written out, a file weighs its text and this much for each node.
constexpr uint64_t kNodeWeight = 16;
constexpr uint64_t kMaxWeight = 16 * kMiB;

// yaml-cpp's own nodes know no merge keys and no limits.
class TreeBuilder final : public YAML::EventHandler {
 public:
  using Node = Tree::Node;
  using Kind = Node::Kind;

  TreeBuilder(const std::string& file, std::deque<Node>& nodes) : file_(file), nodes_(nodes) {}

  // Null if all documents were empty.
  const Node* root() const { return root_; }

  void OnDocumentStart(const YAML::Mark& mark) override {
    // yaml-cpp makes endless empty documents of a token that it cannot place.
    if (std::exchange(document_start_, mark.pos) == mark.pos) fail_at(file_, mark.line + 1, "not valid YAML");
    anchors_.clear();
  }
  void OnDocumentEnd() override {}

  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    open(Kind::kNothing, mark, anchor);
    close();
  }

  void OnScalar(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                const std::string& text) override {
    // A value that follows | or > ends with a line feed that nobody means.
    open(Kind::kText, mark, anchor).text = text.substr(0, text.find_last_not_of('\n') + 1);
    weigh(text.size(), mark);
    close();
  }

  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    const auto found = anchors_.find(anchor);
    if (found == anchors_.end()) fail_at(file_, mark.line + 1, "an alias stands inside its own anchor");
    weigh(found->second.weight, mark);
    open_.back().node->children.push_back(found->second.node);
  }

  void OnSequenceStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value /*style*/) override {
    open(Kind::kList, mark, anchor);
  }
  void OnSequenceEnd() override { close(); }

  void OnMapStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value /*style*/) override {
    open(Kind::kMapping, mark, anchor);
  }
  void OnMapEnd() override {
    merge(open_.back().node->children);
    close();
  }

 private:
  struct Open {
    Node* node;
    YAML::anchor_t anchor;
    uint64_t weight_before;
  };

  struct Anchored {
    const Node* node;
    uint64_t weight;
  };

  void weigh(uint64_t weight, const YAML::Mark& mark) {
    weight_ += weight;
    if (weight_ > kMaxWeight)
      fail_at(file_, mark.line + 1,
              "with its aliases written out, the file would be over " + format_size(kMaxWeight));
  }

  Node& open(Kind kind, const YAML::Mark& mark, YAML::anchor_t anchor) {
    if (open_.size() > kMaxNesting)
      fail_at(file_, mark.line + 1, fmt::format("lists and keys nest more than {} deep", kMaxNesting));
    Node& node = nodes_.emplace_back(Node{kind, mark.line + 1});
    if (!open_.empty()) {
      open_.back().node->children.push_back(&node);
    } else if (kind != Kind::kNothing && std::exchange(root_, &node) != nullptr) {
      fail_at(file_, node.line,
              "a second YAML document; remove the '---' before it, or indent it like the first key");
    }
    open_.push_back({&node, anchor, weight_});
    weigh(kNodeWeight, mark);
    return node;
  }

  void close() {
    const Open& last = open_.back();
    if (last.anchor != YAML::NullAnchor) anchors_[last.anchor] = {last.node, weight_ - last.weight_before};
    open_.pop_back();
  }

  // A mapping's own keys win, and then those of the earlier source (yaml.org/type/merge.html).
  void merge(std::vector<const Node*>& pairs) const {
    std::vector<const Node*> merged;
    std::set<std::string_view> taken;
    const Node* sources = nullptr;
    int line = 0;
    for (size_t i = 0; i < pairs.size(); i += 2) {
      if (pairs[i]->text != "<<") {
        taken.insert(pairs[i]->text);
        merged.insert(merged.end(), {pairs[i], pairs[i + 1]});
        continue;
      }
      line = pairs[i]->line;
      if (std::exchange(sources, pairs[i + 1]) != nullptr)
        fail_at(file_, line, "'<<' is given twice; write '<<: [*first, *second]'");
    }
    if (sources == nullptr) return;
    for (const Node* source : sources->kind == Kind::kList ? sources->children : std::vector{sources}) {
      if (source->kind != Kind::kMapping) fail_at(file_, line, "'<<' takes an alias of keys with values");
      // A key that a source has twice stays so, to be refused.
      const std::vector<const Node*>& more = source->children;
      for (size_t i = 0; i < more.size(); i += 2) {
        if (!taken.contains(more[i]->text)) merged.insert(merged.end(), {more[i], more[i + 1]});
      }
      for (size_t i = 0; i < more.size(); i += 2) taken.insert(more[i]->text);
    }
    pairs = std::move(merged);
  }

  const std::string& file_;
  std::deque<Node>& nodes_;
  const Node* root_ = nullptr;
  std::vector<Open> open_;
  std::map<YAML::anchor_t, Anchored> anchors_;
  uint64_t weight_ = 0;
  int document_start_ = -1;
};

std::string explain(const YAML::Exception& error) {
  namespace says = YAML::ErrorMsg;
  // What follows a colon is from the file, and may be a piece of a secret.
  std::string what = error.msg.substr(0, error.msg.find(':'));
  if (what == says::UNKNOWN_ANCHOR)
    return "an alias has no anchor before it; put a value that starts with '*' in quotes";
  if (error.msg.starts_with(says::INVALID_ESCAPE))
    return what + "; put a value with a backslash in single quotes";
  if (what == says::END_OF_MAP || what == says::END_OF_SEQ || what == says::MAP_VALUE ||
      what == says::BLOCK_ENTRY)
    return what + "; check the indentation and the colons of this line and the one before";
  if (what == says::END_OF_MAP_FLOW || what == says::END_OF_SEQ_FLOW)
    return what + "; a comma or a closing bracket is missing on this line or before";
  return what;
}

}  // namespace

Tree::Tree(std::string file, Duration patience) : file_(std::move(file)), patience_(patience) {
  const Result<std::string> text = read_text_file(file_, kMaxFileBytes, patience);
  if (!text) throw Error(text.reason());
  std::istringstream stream(lint_yaml(file_, *text, warnings_));
  TreeBuilder builder(file_, nodes_);
  try {
    YAML::Parser parser(stream);
    while (parser.HandleNextDocument(builder)) continue;
  } catch (const YAML::Exception& error) {
    fail_at(file_, error.mark.line + 1, "not valid YAML: " + explain(error));
  }
  root_ = builder.root();
  if (root_ == nullptr) throw Error(file_ + ": the file holds no settings");
}

}  // namespace splaygate::config
