#pragma once

#include "base/slice.h"
#include "gateway/scsi/protocol.h"

namespace splaygate::scsi {

// The eight bytes that address a logical unit (SAM-5, 4.7), as a big-endian number.
enum class LunAddress : uint64_t {};

// What a transport hands to a Nexus.
struct Command {
  LunAddress lun{};
  Cdb cdb;
  uint32_t data_in_limit = 0;  // what the initiator has room for
  Slice data_out;
  bool data_out_damaged = false;  // the transport found that a part of it was lost
};

struct Reply {
  // Back to GOOD with no data. Keeps its memory.
  void reset() {
    status = StatusCode::kGood;
    transfer_bytes = 0;
    data_in.clear();
    sense = {};
  }

  StatusCode status = StatusCode::kGood;
  uint64_t transfer_bytes = 0;  // what the command called for, whatever the initiator expected
  Gather data_in;               // at most the command's limit
  Slice sense;
};

}  // namespace splaygate::scsi
