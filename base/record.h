#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <type_traits>

#include "base/slice.h"

namespace splaygate {

// A big-endian unsigned number of `Width` bytes, from byte `At` on.
template <size_t At, size_t Width>
struct Field {
  using Value = std::conditional_t<
      Width == 1, uint8_t,
      std::conditional_t<Width == 2, uint16_t, std::conditional_t<Width <= 4, uint32_t, uint64_t>>>;
};

// The bits of byte `At` that `Mask` selects, as a number.
template <size_t At, uint8_t Mask>
struct Bits {};

template <size_t At, uint8_t Mask>
struct Flag {};

// `Width` bytes that are not a number.
template <size_t At, size_t Width>
struct Octets {};

// A fixed-size structure on the wire, read and written by field. Bounds are checked when compiling.
template <size_t Size>
class Record {
  static_assert(std::endian::native == std::endian::little);

 public:
  static constexpr size_t kSize = Size;

  Record() = default;
  // Takes the first bytes of `source`. Whatever it lacks reads as zero.
  explicit Record(Bytes source) {
    if (source.size() >= Size) {
      std::memcpy(bytes_.data(), source.data(), Size);
    } else {
      std::copy(source.begin(), source.end(), bytes_.begin());
    }
  }

  Bytes bytes() const { return bytes_; }

  template <size_t At, size_t Width>
  typename Field<At, Width>::Value get(Field<At, Width> /*field*/) const {
    static_assert(At + Width <= Size);
    uint64_t raw = 0;
    // One load of a machine word is much quicker than two of its parts.
    std::memcpy(&raw, &bytes_[At], std::min(std::bit_ceil(Width), Size - At));
    return static_cast<typename Field<At, Width>::Value>(__builtin_bswap64(raw) >> (64 - 8 * Width));
  }
  template <size_t At, size_t Width>
  void set(Field<At, Width> /*field*/, uint64_t value) {
    static_assert(At + Width <= Size);
    const uint64_t raw = __builtin_bswap64(value << (64 - 8 * Width));
    std::memcpy(&bytes_[At], &raw, Width);
  }

  template <size_t At, uint8_t Mask>
  uint8_t get(Bits<At, Mask> /*bits*/) const {
    return static_cast<uint8_t>((std::get<At>(bytes_) & Mask) >> std::countr_zero(Mask));
  }
  template <size_t At, uint8_t Mask>
  void set(Bits<At, Mask> /*bits*/, uint64_t value) {
    uint8_t& byte = std::get<At>(bytes_);
    byte = static_cast<uint8_t>((byte & ~uint64_t{Mask}) | ((value << std::countr_zero(Mask)) & Mask));
  }

  template <size_t At, uint8_t Mask>
  bool get(Flag<At, Mask> /*flag*/) const {
    return get(Bits<At, Mask>{}) != 0;
  }
  template <size_t At, uint8_t Mask>
  void set(Flag<At, Mask> /*flag*/, bool value) {
    set(Bits<At, Mask>{}, value ? 1 : 0);
  }

  template <size_t At, size_t Width>
  Bytes get(Octets<At, Width> /*octets*/) const {
    static_assert(At + Width <= Size);
    return {&bytes_[At], Width};
  }
  // Cuts `value` to the field, or fills it up with `padding`.
  template <size_t At, size_t Width>
  void set(Octets<At, Width> /*octets*/, Bytes value, uint8_t padding = 0) {
    static_assert(At + Width <= Size);
    std::fill_n(&bytes_[At], Width, padding);
    std::copy_n(value.begin(), std::min(Width, value.size()), &bytes_[At]);
  }

  template <class Where, class Enum>
  requires std::is_enum_v<Enum>
  void set(Where where, Enum value) { set(where, static_cast<uint64_t>(value)); }

 private:
  std::array<uint8_t, Size> bytes_{};
};

inline void append(std::vector<uint8_t>& out, Bytes bytes) {
  out.insert(out.end(), bytes.begin(), bytes.end());
}

inline std::vector<uint8_t> joined(Bytes first, Bytes second) {
  std::vector<uint8_t> both(first.begin(), first.end());
  append(both, second);
  return both;
}

}  // namespace splaygate
