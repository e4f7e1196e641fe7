#pragma once

#include "base/slice.h"
#include "base/traffic/limits.h"

// zstd, on any thread.
namespace splaygate::chain {

inline constexpr int kQuickestLevel = 1;

// The highest that keeps well ahead of a link with this rate. 0 if none does.
int compression_level(traffic::Rate rate);

// Returns the frame's length, or 0 if it would not be worth the receiver's time. `into` is as long as `data`.
size_t compress(Bytes data, int level, MutableBytes into);

// False unless `frame` unpacks to exactly as many bytes as `into` has.
[[nodiscard]] bool decompress(Bytes frame, MutableBytes into);

}  // namespace splaygate::chain
