#pragma once

#include <algorithm>
#include <cstdint>

namespace splaygate {

inline constexpr uint64_t kKiB = 1024;
inline constexpr uint64_t kMiB = 1024 * kKiB;
inline constexpr uint64_t kGiB = 1024 * kMiB;
inline constexpr uint64_t kTiB = 1024 * kGiB;

inline constexpr uint64_t kMaxVolumeBytes = uint64_t{1} << 56;

constexpr uint64_t round_down(uint64_t value, uint64_t step) { return value - value % step; }
constexpr uint64_t round_up(uint64_t value, uint64_t step) { return round_down(value + step - 1, step); }

// A run of a volume's bytes.
struct Extent {
  uint64_t offset = 0;
  uint64_t length = 0;

  static constexpr Extent between(uint64_t from, uint64_t to) { return {from, to > from ? to - from : 0}; }

  constexpr uint64_t end() const { return offset + length; }
  constexpr bool empty() const { return length == 0; }
  constexpr bool overlaps(Extent other) const { return !intersect(other).empty(); }
  constexpr bool contains(Extent other) const { return offset <= other.offset && other.end() <= end(); }
  constexpr Extent intersect(Extent other) const {
    return between(std::max(offset, other.offset), std::min(end(), other.end()));
  }
  // What is left from `position` on.
  constexpr Extent from(uint64_t position) const { return between(position, end()); }
  constexpr Extent first(uint64_t at_most) const { return {offset, std::min(length, at_most)}; }
  // Cut into pieces of `step` bytes, of which the last may be shorter.
  constexpr uint64_t pieces(uint64_t step) const { return round_up(length, step) / step; }
  constexpr Extent piece(uint64_t index, uint64_t step) const {
    return from(offset + index * step).first(step);
  }

  friend constexpr bool operator==(Extent, Extent) = default;
};

inline constexpr Extent kWholeVolume{0, kMaxVolumeBytes};

}  // namespace splaygate
