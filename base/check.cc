#include "base/check.h"

#include <cstdio>
#include <cstdlib>

namespace splaygate {

void invariant_broken(const char* condition, const char* file, int line) {
  static_cast<void>(std::fprintf(stderr, "splaygate: internal error at %s:%d: %s\n", file, line, condition));
  std::abort();
}

}  // namespace splaygate
