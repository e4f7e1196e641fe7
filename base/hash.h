#pragma once

#include <cstdint>
#include <string_view>

namespace splaygate {

// Neither function may change: nodes of different releases must compute the same values.

// SplitMix64's finaliser.
constexpr uint64_t mix(uint64_t value) {
  value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
  value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
  return value ^ (value >> 31);
}

// FNV-1a, mixed.
constexpr uint64_t hash_text(std::string_view text) {
  uint64_t value = 0xcbf29ce484222325;
  for (const char c : text) value = (value ^ static_cast<uint8_t>(c)) * 0x100000001b3;
  return mix(value);
}

}  // namespace splaygate
