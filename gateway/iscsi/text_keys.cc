#include "gateway/iscsi/text_keys.h"

#include <algorithm>

#include "base/text.h"

namespace splaygate::iscsi {

std::optional<std::vector<KeyValue>> parse_keys(std::string_view text) {
  constexpr size_t kMaxKeyBytes = 63;
  std::vector<KeyValue> keys;
  for (const std::string_view pair : split(text, '\0')) {
    if (pair.empty()) continue;
    const size_t equals = pair.find('=');
    if (equals == 0 || equals > kMaxKeyBytes) return std::nullopt;
    keys.push_back({pair.substr(0, equals), pair.substr(equals + 1)});
  }
  return keys;
}

void add_key(std::string& text, std::string_view key, std::string_view value) {
  text.append(key).append(1, '=').append(value).append(1, '\0');
}

std::optional<std::string_view> choose(std::string_view offer,
                                       std::initializer_list<std::string_view> supported) {
  for (const std::string_view entry : split(offer, ',')) {
    const auto* found = std::find(supported.begin(), supported.end(), entry);
    if (found != supported.end()) return *found;
  }
  return std::nullopt;
}

std::optional<uint64_t> parse_numeric_value(std::string_view value) {
  return lower_case(value.substr(0, 2)) == "0x" ? parse_number(value.substr(2), 16) : parse_number(value);
}

std::optional<std::string> parse_binary_value(std::string_view value) {
  constexpr std::string_view kHex = "0123456789abcdef";
  constexpr std::string_view kBase64 = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  const std::string prefix = lower_case(value.substr(0, 2));
  if (prefix != "0x" && prefix != "0b") return std::nullopt;
  const bool is_hex = prefix == "0x";
  std::string digits(value.substr(2));
  if (is_hex) digits = std::string(digits.size() % 2, '0') + lower_case(digits);
  while (!is_hex && digits.ends_with('=')) digits.pop_back();

  const unsigned width = is_hex ? 4 : 6;
  std::string bytes;
  size_t pending = 0;
  unsigned bits = 0;
  for (const char digit : digits) {
    const size_t number = (is_hex ? kHex : kBase64).find(digit);
    if (number == std::string_view::npos) return std::nullopt;
    pending = pending << width | number;
    bits += width;
    if (bits < 8) continue;
    bits -= 8;
    bytes += static_cast<char>(pending >> bits);
  }
  return bytes.empty() ? std::nullopt : std::optional(bytes);
}

}  // namespace splaygate::iscsi
