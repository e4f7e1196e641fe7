#pragma once

// Each section of the file has a table of its keys. A row says how its key is read, how it is shown, and what
// a reload does about it. Rows are read in order, so one may depend on those before it.

#include <fmt/format.h>

#include "gateway/config/settings.h"
#include "gateway/config/value.h"

// The field of the settings that a key stands for.
#define SG_FIELD(path) ([](auto& whole) -> auto& { return whole.path; })

namespace splaygate::config {

enum class Reload {
  kAtOnce,
  kAtRestart,
  kByRule,  // gateway/daemon/reload decides, and says what it has done
};

template <class T>
struct Key {
  std::string_view name;
  Reload reload = Reload::kByRule;
  // A key without these two is read and shown with another.
  std::function<void(const Section&, const Settings&, T&)> read{};
  std::function<std::string(const T&, const Settings&)> show{};  // as YAML; nothing leaves the key out
  std::function<void(T&, const T&)> copy{};
};
template <class T>
using Keys = std::vector<Key<T>>;

// `read` takes the key's value, and may take the settings and the section's so far as well.
template <class Read, class Show>
struct Codec {
  Read read;
  Show show;
};
template <class Read, class Show>
Codec(Read, Show) -> Codec<Read, Show>;

// An optional key for one field.
template <class T>
Key<T> key(std::string_view name, Reload reload, auto field, auto codec) {
  const auto read = [=](const Section& section, const Settings& settings, T& into) {
    const Value* value = section.find(name);
    if (value == nullptr) return;
    if constexpr (requires { codec.read(*value); }) {
      field(into) = codec.read(*value);
    } else {
      field(into) = codec.read(*value, settings, into);
    }
  };
  return {name, reload, read,
          [=](const T& from, const Settings&) { return std::string(codec.show(field(from))); },
          [=](T& into, const T& from) { field(into) = field(from); }};
}

template <class T>
Section read_keys(const Keys<T>& keys, const Value& value, const Settings& settings, T& into) {
  std::vector<std::string_view> names;
  for (const Key<T>& key : keys) names.push_back(key.name);
  Section section = value.section(names);
  for (const Key<T>& key : keys) {
    if (key.read) key.read(section, settings, into);
  }
  return section;
}

// Each line begins with `lead`, which is a line break and the indentation.
template <class T>
std::string show_keys(const Keys<T>& keys, const T& from, const Settings& settings, std::string_view lead) {
  std::string out;
  for (const Key<T>& key : keys) {
    const std::string text = key.show ? key.show(from, settings) : "";
    if (!text.empty())
      out += fmt::format("{}{}:{}{}", lead, key.name, text.starts_with('\n') ? "" : " ", text);
  }
  return out;
}

std::string in_quotes(std::string_view text);
// Nothing for an empty path.
std::string path_in_quotes(const std::string& path);
std::string exact_size(uint64_t bytes);
std::string exact_duration(Duration duration);
// Without their secrets. Nothing for none.
std::string show_chap(const iscsi::ChapAccounts& accounts);

// Nothing for no items.
template <class Items, class Text = std::identity>
std::string list_in_quotes(const Items& items, Text text = {}) {
  std::string out;
  for (const auto& item : items) out += (out.empty() ? "[" : ", ") + in_quotes(std::invoke(text, item));
  return out.empty() ? out : out + ']';
}

inline constexpr Codec kBoolean{[](const Value& value) { return value.boolean(); },
                                [](bool on) { return on ? "true" : "false"; }};

inline auto duration_between(Duration lowest, Duration highest) {
  return Codec{[=](const Value& value) { return value.duration(lowest, highest); }, exact_duration};
}

// `names` are in the order of the enumeration.
template <class Enum>
auto choice_among(std::span<const std::string_view> names) {
  return Codec{[=](const Value& value) { return static_cast<Enum>(value.choice(names)); },
               [=](Enum choice) { return names[static_cast<size_t>(choice)]; }};
}

}  // namespace splaygate::config
