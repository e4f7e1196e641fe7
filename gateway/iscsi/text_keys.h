#pragma once

#include <cstdint>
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

// Empty if the map lacks the key.
template <class Map>
std::string_view value_in(const Map& keys, const typename Map::key_type& key) {
  const auto found = keys.find(key);
  return found != keys.end() ? std::string_view(found->second) : std::string_view();
}

// The first entry of a comma-separated offer that is among `supported`.
std::optional<std::string_view> choose(std::string_view offer,
                                       std::initializer_list<std::string_view> supported);

// Decimal, or hexadecimal after "0x".
std::optional<uint64_t> parse_numeric_value(std::string_view value);

// Hexadecimal after "0x", or base64 after "0b". Never of no bytes.
std::optional<std::string> parse_binary_value(std::string_view value);

}  // namespace splaygate::iscsi
