#include "tools/splayctl/command_line.h"

#include <fmt/format.h>

#include <CLI/CLI.hpp>

#include "base/text.h"
#include "tools/splayctl/position.h"

namespace splaygate::ctl {
namespace {

std::string type_name_of(const Parameter& parameter) {
  switch (parameter.kind) {
    case Parameter::Kind::kChoice: return fmt::format("{}", fmt::join(parameter.choices, "|"));
    case Parameter::Kind::kPath: return "PATH";
    case Parameter::Kind::kSize: return "SIZE";
    case Parameter::Kind::kInterval: return "TIME";
    case Parameter::Kind::kCount: return "N";
    case Parameter::Kind::kNode: return parameter.is_option() ? "NODE" : "";
    case Parameter::Kind::kText: return parameter.is_option() ? "VALUE" : "";
    default: return {};
  }
}

std::string checked_value(const Parameter& parameter, const std::string& text) {
  if (const std::string objection = objection_to(parameter, text); !objection.empty())
    throw UsageError(fmt::format("{}: {}", parameter.name, objection));
  if (parameter.kind != Parameter::Kind::kChoice) return text;
  const auto found = std::find(parameter.choices.begin(), parameter.choices.end(), lower_case(text));
  if (found != parameter.choices.end()) return *found;
  throw UsageError(
      fmt::format("{} cannot be '{}'{}", parameter.name, text, hint_for(text, parameter.choices)));
}

void add_parameter(CLI::App& app, const Parameter& parameter, Call& call) {
  if (parameter.kind == Parameter::Kind::kCommand) return;
  if (parameter.repeats) {
    app.add_option(parameter.name, call.repeated, parameter.help)
        ->type_name("")
        ->required(parameter.required);
    return;
  }
  const auto take = [&](const std::string& text) { call.values[parameter.name] = text; };
  CLI::Option* option = parameter.kind == Parameter::Kind::kFlag
                            ? app.add_flag_callback(
                                  parameter.name, [take] { take({}); }, parameter.help)
                            : app.add_option_function<std::string>(parameter.name, take, parameter.help)
                                  ->type_name(type_name_of(parameter));
  option->required(parameter.required);
  for (const std::string& other : parameter.excludes) option->excludes(other);
}

void add_verbs(CLI::App& app, Call& call) {
  app.set_version_flag("--version", "splayctl " SPLAYGATE_VERSION);
  app.get_formatter()->label("SUBCOMMAND", "VERB");
  app.get_formatter()->column_width(22);
  app.group("Verbs")->fallthrough()->allow_extras()->require_subcommand(0, 1);
  app.footer("Example:\n  splayctl status\n\nEvery verb has --help.");
  for (const Parameter& option : common_options()) add_parameter(app, option, call);
  for (const Verb& verb : all_verbs()) {
    CLI::App& parent = verb.group().empty() ? app : *app.get_subcommand(verb.group());
    CLI::App& added = *parent.add_subcommand(verb.last_word(), verb.help);
    const std::string command = verb.takes_a_command()
                                    ? fmt::format("After --:\n  {:<20}{}\n\n", verb.parameters.back().name,
                                                  verb.parameters.back().help)
                                    : "";
    added.footer(command + "Example:\n  splayctl " + verb.example);
    for (const Parameter& parameter : verb.parameters) add_parameter(added, parameter, call);
  }
}

std::string no_such_verb(const Position& position) {
  const std::string& word = *position.unknown_word;
  const std::string typed = position.verb != nullptr ? position.verb->name + ' ' + word : word;
  for (const Verb& verb : all_verbs()) {
    if (verb.last_word() == word)
      return fmt::format("there is no verb '{}'; did you mean '{}'?", typed, verb.name);
  }
  std::vector<std::string> names;
  for (const Verb* verb : position.verbs()) names.push_back(verb->last_word());
  return fmt::format("there is no verb '{}'{}", typed, hint_for(word, names));
}

std::string no_place_for(const std::string& word, const Position& position, const std::string& see_help) {
  if (!word.starts_with('-')) return fmt::format("unexpected argument '{}'{}", word, see_help);
  std::vector<std::string> names{"--help"};
  for (const Parameter* option : position.options()) names.push_back(option->name);
  return fmt::format("there is no option '{}' here{}", word, hint_for(word, names));
}

}  // namespace

std::string hint_for(const std::string& wrong, const std::vector<std::string>& names) {
  return suggestion(wrong, std::vector<std::string_view>(names.begin(), names.end()));
}

std::optional<Call> parse_command_line(const std::vector<std::string>& all_words) {
  const Position position(all_words);
  const auto own_end = position.is_in_command ? std::ranges::find(all_words, "--") : all_words.end();
  const std::vector<std::string> words(all_words.begin(), own_end);
  const std::string see_help =
      fmt::format("; see 'splayctl {}--help'", position.verb != nullptr ? position.verb->name + ' ' : "");
  Call call{position.verb_name(), {}};
  CLI::App app("Manages a running splaygate.", "splayctl");
  add_verbs(app, call);
  try {
    app.parse(std::vector<std::string>(words.rbegin(), words.rend()));
  } catch (const CLI::Success& success) {
    if (position.unknown_word) throw UsageError(no_such_verb(position));
    app.exit(success);
    return std::nullopt;
  } catch (const CLI::ParseError& error) {
    throw UsageError(position.unknown_word ? no_such_verb(position) : error.what() + see_help);
  }
  std::vector<std::string> extras = app.remaining(true);
  std::erase(extras, "--");
  if (position.unknown_word && (extras.empty() || !extras.front().starts_with('-')))
    throw UsageError(no_such_verb(position));
  if (!extras.empty()) throw UsageError(no_place_for(extras.front(), position, see_help));
  if (position.verb == nullptr || position.verb->run == nullptr)
    throw UsageError("a verb is missing" + see_help);
  if (position.is_in_command) call.command.assign(own_end + 1, all_words.end());
  if (position.verb->takes_a_command() && call.command.empty())
    throw UsageError("a command is missing; it goes after '--'" + see_help);
  for (const Parameter& parameter : position.verb->parameters) {
    if (call.has(parameter.name))
      call.values[parameter.name] = checked_value(parameter, call.text(parameter.name));
  }
  return call;
}

}  // namespace splaygate::ctl
