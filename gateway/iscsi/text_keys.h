#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace splaygate::iscsi {

struct KeyValue {
  std::string_view key;
  std::string_view value;
};

// Splits "key=value\0…" (RFC 7143, 6.1). Empty if it is malformed.
std::optional<std::vector<KeyValue>> parse_keys(std::string_view text);

void add_key(std::string& text, std::string_view key, std::string_view value);

// The first entry of a comma-separated offer that is among `supported`.
std::optional<std::string_view> choose(std::string_view offer,
                                       std::initializer_list<std::string_view> supported);

}  // namespace splaygate::iscsi
