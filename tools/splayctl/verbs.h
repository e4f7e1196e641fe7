#pragma once

// The one table of verbs, from which the parser, the help and shell completion are made.

#include <map>
#include <optional>
#include <vector>

#include "base/time.h"
#include "tools/splayctl/client.h"

namespace splaygate::ctl {

inline constexpr int kFailure = 1;
inline constexpr int kWrongUsage = 2;

struct Parameter {
  enum class Kind { kFlag, kVolume, kNode, kText, kChoice, kPath, kSize, kInterval, kCount, kCommand };

  bool is_option() const { return name.starts_with('-'); }

  std::string name;  // "VOLUME", or "--count"
  Kind kind;
  std::string help;
  bool required = false;
  std::vector<std::string> choices{};
  std::vector<std::string> excludes{};  // options before it
  bool repeats = false;
};

// A verb as it was typed, with its parameters checked.
struct Call {
  using Render = std::string (*)(const Json&);

  bool has(const std::string& name) const { return values.contains(name); }
  // Empty if it was not given.
  std::string text(const std::string& name) const { return has(name) ? values.at(name) : ""; }
  std::optional<uint64_t> size(const std::string& name) const;
  std::optional<uint64_t> count(const std::string& name) const;
  std::optional<Duration> interval(const std::string& name) const;
  std::string socket() const { return has("--socket") ? text("--socket") : default_socket(); }

  // Sends the verb, with the volume if there is one, and the fields of `more`.
  Json ask(Json more = Json::object()) const;
  // Prints a result. Returns the exit status: a failure if its field `verdict` is false.
  int show(const Json& result, Render render, const char* verdict = nullptr) const;

  std::string verb;
  std::map<std::string, std::string> values;
  std::vector<std::string> repeated{};  // the values of the parameter that repeats
  std::vector<std::string> command{};   // what follows `--`, for a verb that runs a command
};

struct Verb {
  // Empty for a verb of one word.
  std::string group() const {
    return name.substr(0, name.find(' ') == std::string::npos ? 0 : name.find(' '));
  }
  bool takes_a_command() const {
    return !parameters.empty() && parameters.back().kind == Parameter::Kind::kCommand;
  }
  std::string last_word() const { return name.substr(name.rfind(' ') + 1); }

  std::string name;
  std::string help;
  std::string example;
  std::vector<Parameter> parameters{};
  // Returns the exit status, or throws std::runtime_error. Null for a word that only groups other verbs.
  int (*run)(const Call&) = nullptr;
};

// A group comes before its members.
const std::vector<Verb>& all_verbs();
// Null if there is none.
const Verb* find_verb(const std::string& name);
// Those that every verb takes.
const std::vector<Parameter>& common_options();

// Why `text` will not do. Empty if it will.
std::string objection_to(const Parameter& parameter, const std::string& text);

}  // namespace splaygate::ctl
