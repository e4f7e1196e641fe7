#pragma once

#include "base/slice.h"
#include "gateway/scsi/protocol.h"

namespace splaygate::scsi {

// How many commands a transport may announce at once.
inline constexpr size_t kMaxAnticipated = 128;

// The eight bytes that address a logical unit (SAM-5, 4.7), as a big-endian number.
enum class LunAddress : uint64_t {};

inline constexpr uint32_t kRepeatUnitBytes = 4096;

// What a transport hands to a Nexus.
struct Command {
  LunAddress lun{};
  Cdb cdb;
  uint32_t data_in_limit = 0;  // what the initiator has room for
  // Of a repeatable command that is run again: what is not to be returned, a multiple of kRepeatUnitBytes.
  uint32_t data_in_delivered = 0;
  Slice data_out;
  bool data_out_damaged = false;  // the transport found that a part of it was lost
};

// What a transport and a running command tell each other.
struct Progress {
  bool aborted = false;  // it is to begin no further change
  bool has_changed_a_disk = false;
};

struct Reply {
  // Back to GOOD with no data. Keeps its memory.
  void reset() {
    status = StatusCode::kGood;
    transfer_bytes = 0;
    data_in.clear();
    sense = {};
    repeatable = false;
  }

  StatusCode status = StatusCode::kGood;
  uint64_t transfer_bytes = 0;  // what the command called for, whatever the initiator expected
  SliceList data_in;            // at most the command's limit
  Slice sense;
  bool repeatable = false;  // the transport may drop the data, and run the command again
};

}  // namespace splaygate::scsi
