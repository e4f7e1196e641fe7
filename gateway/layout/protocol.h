#pragma once

// The messages between the daemon and splaylayout; see docs/internals/layout-helper.md. All is in this
// header, so that the helper links nothing of the daemon's.

#include <optional>
#include <string>
#include <vector>

#include "base/record.h"
#include "blockcache/prefetch/layout.h"

namespace splaygate::layout::protocol {

using Layout = blockcache::Layout;

// Hello, Ready and Refusal never change, so that different versions can tell each other so.
inline constexpr uint64_t kVersion = 1;
inline constexpr int kSocket = 3;  // the helper's descriptor
inline constexpr int kExitOutOfMemory = 3;

inline constexpr uint64_t kMaxReadBytes = 512 * kKiB;
inline constexpr uint64_t kMaxBodyBytes = kMiB;
inline constexpr size_t kMaxRegions = 1024;
inline constexpr size_t kMaxListedRanges = 32768;
inline constexpr size_t kMaxNameBytes = 256;
inline constexpr size_t kMaxReasonBytes = 1024;
inline constexpr size_t kMaxPathBytes = 4096;

enum class Kind : uint32_t {
  // From the daemon, with their bodies.
  kHello = 1,  // Hello
  kPing,       // none
  kQuestion,   // Layout::Question
  kSurvey,     // none
  kWalk,       // Walk
  kChanges,    // extents. It has no answer
  kData,       // the bytes of the last kRead, or none if they cannot be read
  // From the helper.
  kReady = 64,  // its version, for kHello and kPing
  kRefusal,     // text, for kHello and kWalk
  kHints,       // Layout::Hints
  kRegions,     // Layout::Region's, for kSurvey
  kListing,     // Layout::Listing
  kRead,        // an extent
};

using Header = Record<8>;
inline constexpr Field<0, 4> kKind;
inline constexpr Field<4, 4> kBodyBytes;

inline Header header_of(Kind kind, size_t body_bytes) {
  Header header;
  header.set(kKind, kind);
  header.set(kBodyBytes, body_bytes);
  return header;
}

struct Hello {
  uint64_t version = kVersion;
  uint64_t disk_bytes = 0;
  uint64_t sector_bytes = 0;
};

struct Walk {
  std::string path{};
  uint64_t cursor = 0;
};

// The fields of each structure, in their order in a body.
template <class Codec, class T>
void fields(Codec& codec, T& it) {
  using Plain = std::remove_const_t<T>;
  if constexpr (std::is_same_v<Plain, Extent>) {
    codec(it.offset, it.length);
  } else if constexpr (std::is_same_v<Plain, Hello>) {
    codec(it.version, it.disk_bytes, it.sector_bytes);
  } else if constexpr (std::is_same_v<Plain, Walk>) {
    codec(it.path, it.cursor);
  } else if constexpr (std::is_same_v<Plain, Layout::Touch>) {
    codec(it.range, it.missed);
  } else if constexpr (std::is_same_v<Plain, Layout::Question>) {
    codec(it.reader, it.touches, it.max_bytes);
  } else if constexpr (std::is_same_v<Plain, Layout::Hints>) {
    codec(it.ranges, it.is_known, it.has_more);
  } else if constexpr (std::is_same_v<Plain, Layout::Region>) {
    codec(it.name, it.parent, it.extent, it.format, it.label, it.is_understood, it.problem, it.files,
          it.is_mapped);
  } else {
    static_assert(std::is_same_v<Plain, Layout::Listing>);
    codec(it.ranges, it.files, it.cursor);
  }
}

// Every number and flag takes this. Text and lists begin with their length.
using Number = Record<8>;
inline constexpr Field<0, 8> kValue;

class Encoder {
 public:
  template <class... Values>
  void operator()(const Values&... values) {
    (put(values), ...);
  }

  std::vector<uint8_t> body;

 private:
  template <class T>
  void put(const T& value) {
    if constexpr (std::is_integral_v<T>) {
      Number number;
      number.set(kValue, static_cast<uint64_t>(value));
      append(body, number.bytes());
    } else {
      fields(*this, value);
    }
  }
  void put(const std::string& text) {
    put(text.size());
    append(body, bytes_of(text));
  }
  template <class T>
  void put(const std::vector<T>& list) {
    put(list.size());
    for (const T& item : list) put(item);
  }
};

// Takes memory only for what the body really holds, whatever lengths it claims.
class Decoder {
 public:
  explicit Decoder(Bytes body) : rest_(body) {}

  template <class... Values>
  void operator()(Values&... values) {
    (get(values), ...);
  }
  bool took_all() const { return !is_short_ && rest_.empty(); }

 private:
  Bytes take(uint64_t bytes) {
    is_short_ = is_short_ || bytes > rest_.size();
    if (is_short_) return {};
    return std::exchange(rest_, rest_.subspan(bytes)).first(bytes);
  }
  uint64_t number() { return Number(take(Number::kSize)).get(kValue); }

  template <class T>
  void get(T& value) {
    if constexpr (std::is_integral_v<T>) {
      value = static_cast<T>(number());
    } else {
      fields(*this, value);
    }
  }
  void get(std::string& text) { text = text_of(take(number())); }
  template <class T>
  void get(std::vector<T>& list) {
    for (uint64_t left = number(); left > 0 && !is_short_; --left) get(list.emplace_back());
  }

  Bytes rest_;
  bool is_short_ = false;
};

template <class T>
std::vector<uint8_t> encode(const T& value) {
  Encoder encoder;
  encoder(value);
  return std::move(encoder.body);
}

// Nothing unless `body` is exactly one T.
template <class T>
std::optional<T> decode(Bytes body) {
  T value{};
  Decoder decoder(body);
  decoder(value);
  if (!decoder.took_all()) return std::nullopt;
  return value;
}

}  // namespace splaygate::layout::protocol
