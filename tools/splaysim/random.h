#pragma once

#include <cstdint>
#include <random>

namespace splaygate::sim {

// The standard fixes this engine's output but not that of its distributions, so they are not used: a seed
// means the same with any library.
class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  // From 0 up to, but not including, 1.
  double fraction() { return static_cast<double>(engine_() >> 11) * 0x1p-53; }
  uint32_t below(size_t limit) { return static_cast<uint32_t>(engine_() % limit); }

 private:
  std::mt19937_64 engine_;
};

}  // namespace splaygate::sim
