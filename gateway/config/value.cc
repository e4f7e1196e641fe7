#include "gateway/config/value.h"

#include <fmt/format.h>

#include <filesystem>
#include <numeric>

#include "base/extent.h"
#include "base/text.h"
#include "gateway/config/lint_yaml.h"
#include "gateway/config/text_file.h"
#include "gateway/io/files.h"

namespace splaygate::config {
namespace {

using Kind = Tree::Node::Kind;

bool contains(Value::Names names, std::string_view name) {
  return std::find(names.begin(), names.end(), name) != names.end();
}

std::string without_separators(std::string_view word) {
  std::string letters = lower_case(word);
  std::erase_if(letters, [](char c) { return c == '-' || c == '_' || c == ' '; });
  return letters;
}

// Of {memory: 1,5 GB}, YAML makes the value 1 and a key without one.
bool is_fraction(const Tree::Node& whole, const Tree::Node& key, const Tree::Node& value) {
  return parse_number(whole.text) && parse_number(key.text.substr(0, 1)) && value.kind == Kind::kNothing &&
         key.text.find(':') == std::string::npos;
}

}  // namespace

Value::Value(const Tree::Node& node, std::shared_ptr<Tree> tree, std::string key, int line)
    : node_(&node), tree_(std::move(tree)), key_(std::move(key)), line_(line) {}

Value Value::load(const std::string& file, Duration patience) {
  const auto tree = std::make_shared<Tree>(file, patience);
  return {tree->root(), tree, "", tree->root().line};
}

void Value::fail(std::string_view why) const {
  fail_at(tree_->file(), line_, fmt::format("{}{}{}", key_, key_.empty() ? "" : ": ", why));
}

std::string Value::complaint(std::string_view why) const {
  return fmt::format("{}:{}: {}: {}", tree_->file(), line_, key_, why);
}

std::function<void(std::string_view)> Value::warner() const {
  return [this](std::string_view why) { tree_->warnings().push_back(complaint(why)); };
}

std::string Value::text() const {
  if (is_list() || is_mapping()) fail("expected a single value, not a list or a mapping");
  if (node_->kind == Kind::kNothing)
    fail("it has no value; null, ~ and what starts with # or & need quotes to be one");
  if (node_->text.empty()) fail("it has no value");
  if (node_->text.find_first_of(std::string_view("\n\0", 2)) != std::string::npos)
    fail("it holds a line break or a NUL character");
  return node_->text;
}

bool Value::boolean() const {
  if (const std::optional<bool> on = switched()) return *on;
  fail(fmt::format("'{}' is neither true nor false", text()));
}

std::optional<bool> Value::switched() const {
  const std::string word = lower_case(text());
  if (contains({"true", "yes", "on"}, word)) return true;
  if (contains({"false", "no", "off"}, word)) return false;
  return std::nullopt;
}

uint64_t Value::number(uint64_t lowest, uint64_t highest) const {
  const std::optional<uint64_t> value = parse_number(text());
  if (!value || *value < lowest || *value > highest) {
    fail(fmt::format("'{}' is not a whole number from {} to {}", text(), lowest, highest));
  }
  return *value;
}

Duration Value::duration(Duration lowest, Duration highest) const {
  const Duration value = check(parse_duration(text()));
  if (value < lowest || value > highest) {
    fail(fmt::format("it must be from {} to {}", format_duration(lowest), format_duration(highest)));
  }
  return value;
}

std::string Value::path() const {
  const std::string path = text();
  const std::filesystem::path whole = std::filesystem::absolute(tree_->file()).parent_path() / path;
  std::error_code missing;
  if ((path.starts_with("~/") || path.starts_with('$')) && !std::filesystem::exists(whole, missing))
    fail("'~' and variables are not expanded; write the whole path");
  // A value after '|' has a line feed at its end, which may have become part of a folder's name.
  if (!std::filesystem::exists(whole, missing) && std::filesystem::exists(whole.string() + '\n', missing))
    return whole.string() + '\n';
  return whole;
}

std::string Value::text_in_file(uint64_t limit) const {
  return check(read_text_file(path(), limit, tree_->patience()));
}

Result<std::string> Value::bytes_in_file(uint64_t limit) const {
  return io::read_small_file(path(), limit, tree_->patience());
}

std::string Value::secret_in_file(Spaces spaces) const {
  std::string secret = text_in_file(4 * kKiB);
  if (spaces == Spaces::kTrimmed) secret = std::string(trimmed(secret));
  // That is what `echo SECRET > FILE` writes on Windows.
  if (secret.ends_with(" \r\n"))
    fail(fmt::format("the secret in {} has a space after it; remove that", path()));
  secret.erase(secret.find_last_not_of("\r\n") + 1);
  if (secret.empty() || secret.find_first_of(std::string_view("\r\n\0", 3)) != std::string::npos) {
    fail(fmt::format("{} must hold the secret on one line, and nothing else", path()));
  }
  return secret;
}

size_t Value::choice(std::span<const std::string_view> names) const {
  const std::string word = lower_case(text());
  const auto found = std::find_if(names.begin(), names.end(), [&](std::string_view name) {
    return without_separators(name) == without_separators(word);
  });
  if (found != names.end()) return static_cast<size_t>(found - names.begin());
  fail(fmt::format("unknown value '{}'{}", text(), suggestion(word, names)));
}

bool Value::is_mapping() const { return node_->kind == Kind::kMapping; }

bool Value::is_list() const { return node_->kind == Kind::kList; }

std::vector<Value> Value::list() const {
  if (node_->kind == Kind::kNothing) return {};
  if (!is_list()) return {*this};
  std::vector<Value> items;
  for (const Tree::Node* item : node_->children) {
    // yaml-cpp places an empty item at whatever follows it.
    const int line = item->kind == Kind::kNothing ? line_ : item->line;
    items.push_back({*item, tree_, fmt::format("{}[{}]", key_, items.size()), line});
  }
  return items;
}

std::vector<std::pair<Value, Value>> Value::entries() const {
  if (node_->kind == Kind::kNothing) return {};
  if (!is_mapping()) fail("expected keys with values, as in 'key: value'");
  std::vector<std::pair<Value, Value>> pairs;
  const std::vector<const Tree::Node*>& nodes = node_->children;
  for (size_t i = 0; i < nodes.size(); i += 2) {
    if (i > 0 && is_fraction(*nodes[i - 1], *nodes[i], *nodes[i + 1]))
      pairs.back().second.fail(
          "the number has a comma; write a fraction with a point, and thousands without either");
    const int line = nodes[i]->line;
    const Value key(*nodes[i], tree_, key_, line);
    // Without the space after its colon, a secret would be part of its key.
    const std::string name = key.text().substr(0, key.text().find_first_of(":= "));
    const Value value(*nodes[i + 1], tree_, key_.empty() ? name : key_ + "." + name, line);
    if (name != key.text()) value.fail("a key needs a colon and a space before its value");
    pairs.emplace_back(key, value);
  }
  return pairs;
}

Section Value::section(Names known) const {
  std::vector<std::pair<std::string, Value>> members;
  for (const auto& [key, value] : entries()) {
    const std::string name = key.text();
    if (key_.empty() && name.starts_with("x-")) continue;
    if (!contains(known, name)) value.fail("unknown key" + suggestion(name, known));
    for (const auto& [earlier_name, earlier] : members) {
      if (earlier_name == name)
        value.fail(fmt::format("the key is given twice, first on line {}", earlier.line_));
    }
    members.emplace_back(name, value);
  }
  return {*this, std::move(members)};
}

Section Value::section_with_secrets(Names known) const {
  for (size_t i = 0; is_mapping() && i < node_->children.size(); i += 2) {
    if (!contains(known, node_->children[i]->text)) {
      const Value key(*node_->children[i], tree_, key_, node_->children[i]->line);
      const std::string hint = suggestion(key.node_->text, known);
      key.fail(fmt::format("unknown key, or a secret with punctuation that needs quotes{}", hint));
    }
  }
  return section(known);
}

const Value* Section::find(std::string_view key) const {
  for (const auto& [name, value] : members_) {
    if (name == key) return &value;
  }
  return nullptr;
}

const Value& Section::require(std::string_view key) const {
  const Value* value = find(key);
  if (value == nullptr) whole_.fail(fmt::format("the key '{}' is missing", key));
  return *value;
}

}  // namespace splaygate::config
