#pragma once

#include <functional>
#include <initializer_list>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/result.h"
#include "base/time.h"
#include "gateway/config/tree.h"

namespace splaygate::config {

class Section;

// A node of a YAML file that knows where it stands. Whatever does not fit throws an Error that names the
// file, the line and the key.
class Value {
 public:
  using Names = const std::vector<std::string_view>&;
  enum class Spaces { kKept, kTrimmed };

  static Value load(const std::string& file, Duration patience);

  [[noreturn]] void fail(std::string_view why) const;
  // The same, as a line to be shown later.
  std::string complaint(std::string_view why) const;
  // For the parsers of fields.h. It adds to warnings(), which are those of the whole file.
  std::function<void(std::string_view)> warner() const;
  const std::vector<std::string>& warnings() const { return tree_->warnings(); }
  // The value of a parser's result, or its failure as an Error here.
  template <class T>
  T check(Result<T> result) const {
    if (!result) fail(result.reason());
    return std::move(*result);
  }

  std::string text() const;
  bool boolean() const;
  // Empty unless the value is one of the words for true or false.
  std::optional<bool> switched() const;
  uint64_t number(uint64_t lowest, uint64_t highest) const;
  Duration duration(Duration lowest, Duration highest) const;
  // Relative to the file's folder.
  std::string path() const;
  // The one line of the file that it names.
  std::string secret_in_file(Spaces spaces = Spaces::kKept) const;
  // All of the file that it names: as text in any encoding, or byte for byte.
  std::string text_in_file(uint64_t limit) const;
  Result<std::string> bytes_in_file(uint64_t limit) const;
  // The index of the value among `names`, in any letter case and with or without hyphens.
  size_t choice(std::span<const std::string_view> names) const;

  bool is_list() const;
  bool is_mapping() const;
  // A single value counts as a list of one.
  std::vector<Value> list() const;
  // The pairs of a mapping.
  std::vector<std::pair<Value, Value>> entries() const;
  // A mapping with no other keys than `known`, and none twice. Top-level keys that start with "x-" are left
  // out.
  Section section(Names known) const;
  // The same, but it quotes no unknown key: that may be the tail of a secret with a comma in it.
  Section section_with_secrets(Names known) const;

 private:
  Value(const Tree::Node& node, std::shared_ptr<Tree> tree, std::string key, int line);

  const Tree::Node* node_;
  std::shared_ptr<Tree> tree_;
  std::string key_;
  int line_;
};

class Section {
 public:
  Section(Value whole, std::vector<std::pair<std::string, Value>> members)
      : whole_(std::move(whole)), members_(std::move(members)) {}

  const Value& whole() const { return whole_; }
  // Null if the key is not there.
  const Value* find(std::string_view key) const;
  const Value& require(std::string_view key) const;

 private:
  Value whole_;
  std::vector<std::pair<std::string, Value>> members_;
};

}  // namespace splaygate::config
