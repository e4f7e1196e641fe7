#pragma once

#include <optional>
#include <span>

#include "base/scheduler.h"
#include "gateway/scsi/attachment.h"
#include "gateway/scsi/command.h"

namespace splaygate::scsi {

// One command being run: all that a handler sees, and its ways to answer.
struct Execution {
  const Cdb& cdb() const { return command.cdb; }
  LogicalUnit& unit() const { return attachment->unit(); }

  // GOOD, with `data` cut to the allocation length.
  void answer(Bytes data, uint64_t allocation_length) const;
  void fail(Sense sense) const;
  // GOOD, or the sense data for a device's failure.
  void conclude(Status status, Sense on_medium_error) const;

  Scheduler& scheduler;
  uint64_t initiator;
  const Command& command;
  Reply& reply;
  std::span<const Attachment> all_attachments;
  Attachment* attachment;        // null if the LUN is not mapped
  std::optional<DiskInfo> disk;  // as the command began; empty if it was not ready
};

enum class SenseFormat { kFixed, kDescriptor };

Slice encode_sense(Sense sense, SenseFormat format);

}  // namespace splaygate::scsi
