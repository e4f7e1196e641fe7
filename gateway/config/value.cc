#include "gateway/config/value.h"

#include <fmt/format.h>
#include <yaml-cpp/yaml.h>

#include <filesystem>
#include <numeric>

#include "base/text.h"
#include "gateway/config/settings.h"
#include "gateway/io/files.h"

namespace splaygate::config {
namespace {

constexpr uint64_t kMaxFileBytes = kMiB;
constexpr std::string_view kUnbuilt = "this version of splaygate does not have this feature";

size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t j = 1; j <= b.size(); ++j) {
      const size_t replaced = diagonal + (letter == b[j - 1] ? 0 : 1);
      diagonal = std::exchange(row[j], std::min({replaced, row[j] + 1, row[j - 1] + 1}));
    }
  }
  return row.back();
}

bool contains(Value::Names names, std::string_view name) {
  return std::find(names.begin(), names.end(), name) != names.end();
}

// yaml-cpp takes some such lines for text, and blames others for the rest.
void refuse_false_spaces(const std::string& file, std::string_view text) {
  int number = 0;
  for (const std::string_view line : split(text, '\n')) {
    ++number;
    const std::string_view code = line.substr(0, line.find('#'));
    if (code.find("\xc2\xa0") != std::string_view::npos) {
      throw Error(fmt::format("{}:{}: the line has a no-break space; YAML needs plain ones", file, number));
    }
    const size_t content = line.find_first_not_of(" \t\r");
    if (content != std::string_view::npos && line[content] != '#' && line.find('\t') < content) {
      throw Error(fmt::format("{}:{}: the line is indented with a tab; YAML needs spaces", file, number));
    }
  }
}

}  // namespace

std::string suggestion(std::string_view wrong, std::span<const std::string_view> names) {
  if (names.empty()) return {};
  const std::string lower = lower_case(wrong.substr(0, 100));
  const auto nearest =
      *std::min_element(names.begin(), names.end(), [&](std::string_view a, std::string_view b) {
        return edit_distance(lower, lower_case(a)) < edit_distance(lower, lower_case(b));
      });
  if (edit_distance(lower, lower_case(nearest)) <= std::max<size_t>(2, nearest.size() / 3)) {
    return fmt::format("; did you mean '{}'?", nearest);
  }
  return fmt::format("; expected one of: {}", fmt::join(names, ", "));
}

Value::Value(const YAML::Node& node, std::shared_ptr<const std::string> file, std::string key, int line)
    : node_(std::make_shared<YAML::Node>(node)), file_(std::move(file)), key_(std::move(key)), line_(line) {}

Value Value::load(const std::string& file) {
  Result<std::string> text = io::read_small_file(file, kMaxFileBytes);
  if (!text) throw Error(text.reason());
  if (text->find('\n') == std::string::npos) std::replace(text->begin(), text->end(), '\r', '\n');
  refuse_false_spaces(file, *text);
  try {
    std::vector<YAML::Node> documents = YAML::LoadAll(*text);
    while (!documents.empty() && documents.back().IsNull()) documents.pop_back();
    if (documents.empty()) throw Error(file + ": the file holds no settings");
    if (documents.size() > 1) {
      throw Error(fmt::format("{}:{}: a second YAML document; remove the '---' before it", file,
                              documents[1].Mark().line + 1));
    }
    return {documents[0], std::make_shared<std::string>(file), "", 1};
  } catch (const YAML::Exception& error) {
    throw Error(fmt::format("{}:{}: not valid YAML: {}", file, error.mark.line + 1, error.msg));
  }
}

void Value::fail(std::string_view why) const {
  throw Error(fmt::format("{}:{}: {}{}{}", *file_, line_, key_, key_.empty() ? "" : ": ", why));
}

std::string Value::text() const {
  if (node_->IsNull() || (node_->IsScalar() && node_->Scalar().empty())) fail("it has no value");
  if (!node_->IsScalar()) fail("expected a single value, not a list or a mapping");
  if (node_->Scalar().find('\0') != std::string::npos) fail("it holds a NUL character");
  return node_->Scalar();
}

bool Value::boolean() const {
  const std::string word = lower_case(text());
  if (contains({"true", "yes", "on"}, word)) return true;
  if (contains({"false", "no", "off"}, word)) return false;
  fail(fmt::format("'{}' is neither true nor false", text()));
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

std::string Value::path() const { return std::filesystem::absolute(*file_).parent_path() / text(); }

std::string Value::secret_in_file() const {
  std::string secret = check(io::read_small_file(path(), 4 * kKiB));
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  if (secret.starts_with(kByteOrderMark)) secret.erase(0, kByteOrderMark.size());
  secret.erase(secret.find_last_not_of("\r\n") + 1);
  if (secret.empty() || secret.find_first_of(std::string_view("\r\n\0", 3)) != std::string::npos) {
    fail(fmt::format("{} must hold the secret on one line, in ASCII or UTF-8", path()));
  }
  return secret;
}

size_t Value::choice(std::span<const std::string_view> names, Names unbuilt) const {
  const std::string word = lower_case(text());
  const auto found = std::find(names.begin(), names.end(), word);
  if (found != names.end()) return static_cast<size_t>(found - names.begin());
  if (contains(unbuilt, word)) fail(fmt::format("'{}': {}", word, kUnbuilt));
  fail(fmt::format("unknown value '{}'{}", text(), suggestion(word, names)));
}

bool Value::is_mapping() const { return node_->IsMap(); }

bool Value::is_list() const { return node_->IsSequence(); }

std::vector<Value> Value::list() const {
  if (node_->IsNull()) return {};
  if (!is_list()) return {*this};
  std::vector<Value> items;
  for (const YAML::Node& item : *node_) {
    items.push_back({item, file_, fmt::format("{}[{}]", key_, items.size()), item.Mark().line + 1});
  }
  return items;
}

std::vector<std::pair<Value, Value>> Value::entries() const {
  if (node_->IsNull()) return {};
  if (!node_->IsMap()) fail("expected keys with values, as in 'key: value'");
  std::vector<std::pair<Value, Value>> pairs;
  for (const auto& entry : *node_) {
    const int line = entry.first.Mark().line + 1;
    const Value key(entry.first, file_, key_, line);
    // Without the space after its colon, a secret would be part of its key.
    const std::string name = key.text().substr(0, key.text().find_first_of(":= "));
    const Value value(entry.second, file_, key_.empty() ? name : key_ + "." + name, line);
    if (name != key.text()) value.fail("a key needs a colon and a space before its value");
    pairs.emplace_back(key, value);
  }
  return pairs;
}

Section Value::section(Names known, Names unbuilt) const {
  std::vector<std::pair<std::string, Value>> members;
  for (const auto& [key, value] : entries()) {
    const std::string name = key.text();
    if (contains(unbuilt, name)) value.fail(kUnbuilt);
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
  for (const auto& entry : node_->IsMap() ? *node_ : YAML::Node()) {
    if (!entry.first.IsScalar() || !contains(known, entry.first.Scalar())) {
      fail(fmt::format("it takes only the keys {}; put a secret with punctuation in quotes",
                       fmt::join(known, ", ")));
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
