#pragma once

#include "base/table.h"
#include "tools/benchmarks/link/office.h"
#include "tools/rig/load.h"
#include "tools/rig/raw_initiator.h"

namespace splaygate::bench::link {

// A user who now and then reads random data that no cache has and nothing predicts.
class Probe : Immovable {
 public:
  struct Waits {
    // With "over" in front if a read was cut short.
    std::string text(Duration figure) const;

    rig::Measurement times;
    uint64_t failed = 0;
    bool cut_short = false;
  };

  // Puts its data into the last 64 MiB of the origin.
  Probe(const Office& office, uint64_t read_bytes, Office::Volume volume = Office::kDisk);

  // One read at a time, with pauses of about `pause`. A read that is still open a second after the end counts
  // with its wait so far, and then the probe cannot be used again.
  Waits measure(Duration time, Duration pause = 100ms);

 private:
  Probe(const Office& office, uint64_t read_bytes, Office::Volume volume, io::Fd socket);
  // Its SCSI status, or nothing at the deadline.
  std::optional<uint8_t> await_status(Time deadline);

  uint64_t read_bytes_;
  int socket_;
  rig::RawInitiator initiator_;
  std::vector<uint64_t> unread_;
};

// The mean, the 99th percentile, the idle mean, the ratio of the means, and the number of reads.
Table::Row waits_row(const Probe::Waits& busy, const Probe::Waits& idle);

}  // namespace splaygate::bench::link
