#pragma once

#include <map>

#include "base/budget.h"
#include "gateway/iscsi/limits.h"
#include "gateway/scsi/client.h"

namespace splaygate::iscsi {

// What the commands of all sessions take their buffers from.
struct CommandMemory {
  explicit CommandMemory(Scheduler& scheduler)
      : transfers(scheduler, kTransferMemoryBytes),
        waiting(scheduler, kWaitingMemoryBytes),
        stalled(scheduler, kStalledMemoryBytes),
        nothing(scheduler, 0),
        ran_short(scheduler) {}

  uint32_t window() const { return waiting.free() < kWaitingMemoryBytes / 3 ? kNarrowWindow : share.window; }

  Budget transfers;
  Budget waiting;
  Budget stalled;
  Budget nothing;
  // So that the commands for a disk whose origin is away cannot take all.
  std::map<const scsi::LogicalUnit*, Budget::Group> by_unit;
  Share share = Share::among(1);
  Signal ran_short;
};

// One session's part of it.
class SessionMemory : Immovable {
 public:
  explicit SessionMemory(CommandMemory& all);

  const CommandMemory& all() const { return all_; }

  // For a command's data. `unit` is null for a LUN that is not mapped.
  std::optional<Grant> try_take_transfer(const scsi::LogicalUnit* unit, uint64_t bytes);
  // The next three yield nothing once it is closed.
  Task<std::optional<Grant>> take_transfer(const scsi::LogicalUnit* unit, uint64_t bytes);
  // For a transfer that had stalled. It does not queue behind the session's other commands.
  Task<std::optional<Grant>> take_back(uint64_t bytes);
  Task<std::optional<Grant>> take_waiting(uint64_t bytes, Time deadline);
  std::optional<Grant> try_take_waiting(uint64_t bytes) { return waiting_.try_take(bytes); }
  Account& stalled() { return stalled_; }

  bool starved() const;
  void close();

 private:
  Account& account_for(const scsi::LogicalUnit* unit);

  CommandMemory& all_;
  std::map<const scsi::LogicalUnit*, Account> transfers_;
  Account assured_;
  Account resumed_;
  Account waiting_;
  Account stalled_;
};

}  // namespace splaygate::iscsi
