#pragma once

#include <functional>
#include <optional>

#include <vector>
#include "base/extent.h"
#include "base/slice.h"
#include "base/time.h"
#include "tools/rig/lun.h"

namespace splaygate::rig {

// Gives the next range to read, or nothing at the end.
using Pattern = std::function<std::optional<Extent>()>;

Pattern sequential(Extent span, uint64_t request_bytes);
// Aligned to their own length. The same seed gives the same ranges.
Pattern uniform(Extent span, uint64_t request_bytes, uint64_t seed, uint64_t count = UINT64_MAX);

struct Measurement {
  uint64_t requests = 0;
  double per_second = 0;
  Duration median{};
  Duration mean{};
  Duration percentile_99{};
};

// Reads from a LUN with 512-byte sectors, keeping `depth` commands in flight in each session with one send
// and one receive for each batch. One thread serves the sessions in turn. Ends with the pattern, or after
// `limit`. Throws if a read fails or comes short.
Measurement measure_reads(const Lun& lun, const Pattern& pattern, unsigned depth,
                          Duration limit = std::chrono::minutes(10), unsigned sessions = 1);

// The same for writes, without and with FUA.
Measurement measure_writes(const Lun& lun, const Pattern& pattern, unsigned depth, Duration limit);
Measurement measure_fua_writes(const Lun& lun, const Pattern& pattern, unsigned depth,
                               Duration limit = std::chrono::minutes(10));

// Writes `data` in order, from `offset` on. The functions above write one byte, repeated.
Measurement write_data(const Lun& lun, uint64_t offset, Bytes data, uint64_t request_bytes, unsigned depth);

Measurement summarise(std::vector<Duration>& waits, Duration elapsed);

}  // namespace splaygate::rig
