#pragma once

#include <cstdlib>

#include "base/text.h"

namespace splaygate::test {

// The first and the last. SPLAYGATE_SEEDS=1-10000 chooses others than CI's.
inline std::pair<uint64_t, uint64_t> seeds_to_run(uint64_t in_ci) {
  const char* wanted = secure_getenv("SPLAYGATE_SEEDS");
  if (wanted == nullptr) return {1, in_ci};
  const std::vector<std::string_view> ends = split(wanted, '-');
  return {parse_number(ends.front()).value(), parse_number(ends.back()).value()};
}

}  // namespace splaygate::test
