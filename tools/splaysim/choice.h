#pragma once

#include <fmt/format.h>

#include <charconv>

#include <algorithm>
#include <span>

#include "base/text.h"
#include "tools/splaysim/line_reader.h"

namespace splaygate::sim {

// The value that an option's text names, in any letter case. `names` are in Enum's order. Throws BadInput.
template <class Enum>
Enum named(std::string_view option, std::string_view text, std::span<const std::string_view> names) {
  const auto found = std::find(names.begin(), names.end(), lower_case(text));
  if (found == names.end())
    throw BadInput(fmt::format("{}: '{}' is not one of {}", option, printable(text), fmt::join(names, ", ")));
  return static_cast<Enum>(found - names.begin());
}

template <class Number>
Number number_within(std::string_view option, std::string_view text, Number lowest, Number highest) {
  text = trimmed(text);
  Number value{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error == std::errc{} && end == text.data() + text.size() && value >= lowest && value <= highest)
    return value;
  throw BadInput(fmt::format("{}: '{}' is not a {}number from {} to {}", option, printable(text),
                             std::is_integral_v<Number> ? "whole " : "", lowest, highest));
}

}  // namespace splaygate::sim
