#include "tools/splaysim/trace_formats.h"

#include <fmt/core.h>

#include "base/text.h"

namespace splaygate::sim {

std::vector<std::string_view> words_of(std::string_view line) {
  std::vector<std::string_view> words;
  for (line = trimmed(line); !line.empty(); line = trimmed(line.substr(words.back().size())))
    words.push_back(line.substr(0, line.find_first_of(" \t")));
  return words;
}

uint64_t number_field(std::string_view text, std::string_view what) {
  const std::optional<uint64_t> number = parse_number(text);
  if (!number) reject_field(text, what, "a whole number");
  return *number;
}

void reject_field(std::string_view text, std::string_view what, std::string_view expected) {
  throw BadInput(fmt::format("the {} is '{}', not {}", what, printable(text.substr(0, 40)), expected));
}

}  // namespace splaygate::sim
