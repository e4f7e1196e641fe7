#pragma once

#include <map>
#include <memory>
#include <optional>

#include "base/scheduler.h"
#include "gateway/scsi/command.h"
#include "gateway/scsi/logical_unit.h"

namespace splaygate::scsi {

// How an EXTENDED COPY went, for RECEIVE COPY RESULTS.
struct CopyResult {
  enum class State : uint8_t { kRunning, kSucceeded, kFailed };
  State state = State::kRunning;
  uint16_t segments = 0;
  uint32_t bytes = 0;
};

// What the commands of one nexus share.
struct NexusState {
  // One report of a changed list of LUNs does for all of them (SAM-5, 5.14).
  std::optional<Sense> take_attention(Attachment& attachment);
  void note_luns_known();

  Scheduler& scheduler;
  Client client;
  // By LUN. A running command shares those that it uses, so that they can be unmapped meanwhile.
  std::vector<std::shared_ptr<Attachment>> attachments{};
  std::map<uint8_t, CopyResult> copies{};  // by list identifier
};

// At most one of them.
struct SenseDetail {
  std::optional<uint32_t> information{};
  std::optional<uint16_t> wrong_cdb_byte{};
};

// One command being run: all that a handler sees, and its ways to answer.
struct Execution {
  const Cdb& cdb() const { return command.cdb; }
  LogicalUnit& unit() const { return attachment->unit(); }
  Scheduler& scheduler() const { return nexus.scheduler; }
  uint64_t initiator() const { return nexus.client.initiator; }

  // The first `bytes` of the data that came with it, or all there is. The command counts as calling for
  // `bytes`.
  Bytes parameters(size_t bytes) const;

  // Each step of a command is refused once it has been aborted, or its right to write has gone.
  Task<Status> change(WriteOp change) const { return change_on(*attachment, std::move(change)); }
  Task<Status> change_on(const Attachment& where, WriteOp change) const;

  // GOOD, with `data` cut to the allocation length.
  void answer(Bytes data, uint64_t allocation_length) const;
  void fail(Sense sense, SenseDetail detail = {}) const;
  void fail(StatusCode status) const;
  // GOOD, or the sense data for a device's failure.
  void conclude(Status status, Sense on_medium_error) const;

  NexusState& nexus;
  const Command& command;
  Reply& reply;
  Progress& progress;
  Attachment* attachment = nullptr;  // null if the LUN is not mapped
  std::optional<DiskInfo> disk;      // as the command began; empty if it was not ready
  mutable bool lost_access = false;
};

// Why `attachment` may not write to `disk`, if it may not.
std::optional<Sense> write_protection(const Attachment& attachment, const DiskInfo& disk);

enum class SenseFormat { kFixed, kDescriptor };
Slice encode_sense(Sense sense, SenseFormat format, SenseDetail detail = {});

}  // namespace splaygate::scsi
