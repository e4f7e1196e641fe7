#pragma once

namespace splaygate {

[[noreturn]] void invariant_broken(const char* condition, const char* file, int line);

}  // namespace splaygate

// Stops the process when an invariant is broken, in every build: stopping is better than wrong data.
// Never used on input from outside.
#define SG_CHECK(condition) \
  (static_cast<bool>(condition) ? void() : ::splaygate::invariant_broken(#condition, __FILE__, __LINE__))
