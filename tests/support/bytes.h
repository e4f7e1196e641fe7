#pragma once

#include <gtest/gtest.h>

#include <ostream>
#include <vector>

#include "base/block/device.h"

namespace splaygate {

inline std::ostream& operator<<(std::ostream& out, Extent extent) {
  return out << extent.offset << '+' << extent.length;
}
inline std::ostream& operator<<(std::ostream& out, Status status) { return out << describe(status); }

}  // namespace splaygate

namespace splaygate::test {

using Data = std::vector<uint8_t>;

inline Data filled(size_t size, uint8_t value) { return Data(size, value); }  // NOLINT(*-braced-init-list)
inline Data data_of(Bytes bytes) { return {bytes.begin(), bytes.end()}; }
inline Data data_of(const SliceList& pieces) { return data_of(flatten(pieces).bytes()); }
inline Bytes part_of(const Data& disk, Extent range) {
  return Bytes(disk).subspan(range.offset, range.length);
}

inline void overwrite(Data& disk, uint64_t offset, Bytes data) {
  std::copy(data.begin(), data.end(), disk.begin() + static_cast<ptrdiff_t>(offset));
}

// Says where they differ, rather than print both.
inline testing::AssertionResult same(Bytes actual, Bytes expected) {
  if (actual.size() != expected.size())
    return testing::AssertionFailure() << actual.size() << " bytes, not " << expected.size();
  if (std::equal(actual.begin(), actual.end(), expected.begin())) return testing::AssertionSuccess();
  const auto differ = std::mismatch(actual.begin(), actual.end(), expected.begin());
  return testing::AssertionFailure() << "byte " << differ.first - actual.begin() << " is "
                                     << int{*differ.first} << ", not " << int{*differ.second};
}

}  // namespace splaygate::test
