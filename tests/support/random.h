#pragma once

#include <cstring>
#include <random>
#include <vector>

#include "base/extent.h"
#include "base/hash.h"

namespace splaygate::test {

// A seed gives the same numbers with any standard library.
class Random {
 public:
  explicit Random(uint64_t seed) : engine_(mix(seed)) {}

  uint64_t below(uint64_t limit) { return engine_() % limit; }
  uint64_t between(uint64_t lowest, uint64_t highest) { return lowest + below(highest - lowest + 1); }
  bool percent(uint64_t chance) { return below(100) < chance; }

  // Whole sectors, up to `max_length` bytes of them, inside `disk_bytes`.
  Extent extent(uint64_t disk_bytes, uint64_t max_length, uint64_t sector = 512) {
    const uint64_t length = between(1, std::min(max_length, disk_bytes) / sector) * sector;
    return {below((disk_bytes - length) / sector + 1) * sector, length};
  }

  std::vector<uint8_t> bytes(size_t count) {
    std::vector<uint8_t> data(round_up(count, 8));
    for (size_t at = 0; at < data.size(); at += 8) {
      const uint64_t word = engine_();
      std::memcpy(&data[at], &word, 8);
    }
    data.resize(count);
    return data;
  }

 private:
  std::mt19937_64 engine_;
};

}  // namespace splaygate::test
