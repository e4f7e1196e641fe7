#pragma once

#include <cstring>
#include <map>

#include "base/time.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::test {

// Changes an origin's contents behind the gateways, and knows how old any data is that is read from it. Each
// sector holds one of a few values, so that many a change restores an earlier state.
class ChangingDisk {
 public:
  static constexpr uint64_t kSector = 512;

  void change(Data& contents, Extent range, uint8_t value, Time now) {
    for (uint64_t at = range.offset; at < range.end(); at += kSector) {
      if (contents[at] != value) last_held_[{at, contents[at]}] = now;
      std::memset(&contents[at], value, kSector);
    }
  }

  // How long before `began` the origin last held the sector at `offset` with this value.
  Duration age_of(const Data& contents, uint64_t offset, uint8_t value, Time began) const {
    if (contents[offset] == value) return {};
    const auto found = last_held_.find({offset, value});
    return found != last_held_.end() ? std::max(began - found->second, Duration()) : Duration::max();
  }

 private:
  std::map<std::pair<uint64_t, uint8_t>, Time> last_held_;
};

}  // namespace splaygate::test
