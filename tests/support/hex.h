#pragma once

#include "base/text.h"
#include "tests/support/bytes.h"

namespace splaygate::test {

// Commands and answers are spelt out in hex, so that the tests do not share the product's field tables.
inline Data from_hex(std::string text) {
  std::erase(text, ' ');
  Data data;
  for (size_t at = 0; at < text.size(); at += 2)
    data.push_back(static_cast<uint8_t>(parse_number(text.substr(at, 2), 16).value()));
  return data;
}

inline std::string squeezed(const std::string& hex_text) { return hex(from_hex(hex_text)); }

}  // namespace splaygate::test
