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

}  // namespace splaygate::iscsi
