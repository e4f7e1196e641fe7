#pragma once

#include <cstddef>
#include <cstdint>

#include "base/extent.h"
#include "base/time.h"

namespace splaygate::layout {

// What the daemon allows its layout helpers.
struct Limits {
  size_t processes = 16;
  // Hints are not worth another volume's map that was used this recently.
  Duration displace_after = std::chrono::seconds(10);
  Duration idle_after = std::chrono::hours(12);

  size_t queued_calls = 64;  // for each volume
  Duration hints_deadline = std::chrono::seconds(1);
  Duration query_deadline = std::chrono::seconds(30);  // of regions() and list()
  // The time that a helper may take over one call, without what it spends waiting for the disk.
  Duration hang_after = std::chrono::seconds(10);

  // Before a helper that failed is started again. It doubles with each failure.
  Duration first_pause = std::chrono::seconds(1);
  Duration longest_pause = std::chrono::minutes(10);

  // After a burst, reads that no call waits for are slowed to this many bytes a second.
  uint64_t read_rate = 32 * kMiB;
  uint64_t read_burst = 2 * kGiB;
  // A helper is killed if it reads more. Each call and each change gives some back.
  uint64_t read_allowance = 16 * kGiB;
};

}  // namespace splaygate::layout
