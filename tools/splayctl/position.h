#pragma once

#include <span>

#include "tools/splayctl/verbs.h"

namespace splaygate::ctl {

// How far a command line has got, which may be unfinished or wrong.
struct Position {
  explicit Position(std::span<const std::string> words);

  std::string verb_name() const { return verb != nullptr ? verb->name : ""; }
  // Each is of what may come next.
  std::vector<const Verb*> verbs() const;
  std::vector<const Parameter*> options() const;
  const Parameter* argument() const;

  const Verb* verb = nullptr;               // or group
  std::optional<std::string> unknown_word;  // where a verb should be; nothing after it is read
  const Parameter* open_option = nullptr;   // the last word, if its value is still to come
  size_t arguments = 0;
  bool is_in_command = false;  // that the verb is to run; nothing of it is read
  std::string socket = default_socket();

 private:
  void take_option(const std::string& word);
  void take_value(const std::string& word);
};

}  // namespace splaygate::ctl
