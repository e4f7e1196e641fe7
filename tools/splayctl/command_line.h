#pragma once

#include "tools/splayctl/verbs.h"

namespace splaygate::ctl {

class UsageError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Empty once it has printed the help or the version. Throws UsageError with a line that says what to type.
std::optional<Call> parse_command_line(const std::vector<std::string>& all_words);

// "; did you mean 'x'?", or else a list of `names`.
std::string hint_for(const std::string& wrong, const std::vector<std::string>& names);

}  // namespace splaygate::ctl
