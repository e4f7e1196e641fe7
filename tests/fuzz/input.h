#pragma once

#include "base/slice.h"

namespace splaygate::test {

// A fuzzer's bytes, taken from the front. Past their end, numbers are zero and runs are cut short.
class Input {
 public:
  Input(const uint8_t* data, size_t size) : rest_(data, size) {}

  bool empty() const { return rest_.empty(); }

  Bytes take(size_t count) {
    const Bytes taken = rest_.first(std::min(count, rest_.size()));
    rest_ = rest_.subspan(taken.size());
    return taken;
  }
  Bytes rest() { return take(rest_.size()); }
  uint8_t byte() { return empty() ? 0 : take(1)[0]; }
  uint16_t number() {
    const uint8_t high = byte();
    return static_cast<uint16_t>(high << 8 | byte());
  }
  // After its length in two bytes.
  Bytes run() { return take(number()); }

 private:
  Bytes rest_;
};

}  // namespace splaygate::test
