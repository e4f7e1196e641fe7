#pragma once

#include "base/extent.h"
#include "base/time.h"

namespace splaygate::sim {

// One request of a trace.
struct Request {
  enum class Kind { kRead, kWrite, kDiscard };

  // Far beyond what any initiator sends. A longer read or write is a sign of mixed-up columns.
  static constexpr uint64_t kMaxTransferBytes = kGiB;

  Kind kind = Kind::kRead;
  Extent extent;      // in bytes, aligned or not
  size_t volume = 0;  // numbered in order of appearance
  Duration time{};    // since the first request
};

}  // namespace splaygate::sim
