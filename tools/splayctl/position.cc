#include "tools/splayctl/position.h"

namespace splaygate::ctl {

Position::Position(std::span<const std::string> words) {
  for (const std::string& word : words) {
    if (open_option != nullptr) {
      // bash makes three words of --socket=PATH.
      if (word != "=") take_value(word);
    } else if (word == "--" && verb != nullptr && verb->takes_a_command()) {
      is_in_command = true;
      break;
    } else if (word.starts_with('-')) {
      take_option(word);
    } else if (verb != nullptr && verb->run != nullptr) {
      ++arguments;
    } else if (const Verb* next = find_verb(verb != nullptr ? verb->name + ' ' + word : word)) {
      verb = next;
    } else {
      unknown_word = word;
      break;
    }
  }
}

void Position::take_option(const std::string& word) {
  const size_t equals = word.find('=');
  for (const Parameter* option : options()) {
    if (option->name == word.substr(0, equals) && option->kind != Parameter::Kind::kFlag)
      open_option = option;
  }
  if (open_option != nullptr && equals != std::string::npos) take_value(word.substr(equals + 1));
}

void Position::take_value(const std::string& word) {
  if (open_option->name == "--socket") socket = word;
  open_option = nullptr;
}

std::vector<const Verb*> Position::verbs() const {
  std::vector<const Verb*> members;
  for (const Verb& member : all_verbs()) {
    if (member.group() == verb_name()) members.push_back(&member);
  }
  return members;
}

std::vector<const Parameter*> Position::options() const {
  std::vector<const Parameter*> found;
  for (const Parameter& option : common_options()) found.push_back(&option);
  if (verb == nullptr) return found;
  for (const Parameter& parameter : verb->parameters) {
    if (parameter.is_option()) found.push_back(&parameter);
  }
  return found;
}

const Parameter* Position::argument() const {
  if (open_option != nullptr || verb == nullptr) return open_option;
  if (is_in_command) return &verb->parameters.back();
  size_t skipped = 0;
  for (const Parameter& parameter : verb->parameters) {
    if (!parameter.is_option() && (skipped++ == arguments || parameter.repeats)) return &parameter;
  }
  return nullptr;
}

}  // namespace splaygate::ctl
