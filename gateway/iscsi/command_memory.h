#pragma once

#include <map>

#include <vector>
#include "base/budget.h"
#include "gateway/iscsi/limits.h"
#include "gateway/scsi/client.h"

namespace splaygate::iscsi {

// What the commands of all sessions take their buffers from.
struct CommandMemory {
  explicit CommandMemory(Scheduler& scheduler)
      : transfers(scheduler, kTransferMemoryBytes),
        local_reads(scheduler, kLocalTransferMemoryBytes),
        local_writes(scheduler, kLocalTransferMemoryBytes),
        waiting(scheduler, kWaitingMemoryBytes),
        stalled(scheduler, kStalledMemoryBytes),
        parking(scheduler, kParkingBytes),
        ran_short(scheduler) {}

  uint32_t window() const { return waiting.free() < kWaitingMemoryBytes / 3 ? kNarrowWindow : share.window; }

  void set_connections(size_t count);

  Budget transfers;
  Budget local_reads;
  Budget local_writes;
  Budget waiting;
  Budget stalled;
  Budget parking;
  std::vector<std::string> parking_folders{"/var/tmp", "/tmp"};  // the first that works
  // So that the commands for a disk whose origin is away cannot take all.
  std::map<const scsi::LogicalUnit*, Budget::Group> by_unit;
  Share share = Share::among(1);
  Signal ran_short;

 private:
  Account crowd_{transfers, kMaxCrowdBytes};
  std::vector<Grant> connections_;
};

// One session's part of it.
class SessionMemory : Immovable {
 public:
  explicit SessionMemory(CommandMemory& all);

  const CommandMemory& all() const { return all_; }

  // For a command's data. `unit` is null for a LUN that is not mapped.
  std::optional<Grant> try_take_transfer(const scsi::LogicalUnit* unit, uint64_t bytes);
  // The next three yield nothing once it is closed.
  Task<std::optional<Grant>> take_local_transfer(bool to_write, uint64_t bytes, Time deadline);
  Task<std::optional<Grant>> take_transfer(const scsi::LogicalUnit* unit, uint64_t bytes);
  Task<std::optional<Grant>> take_waiting(uint64_t bytes, Time deadline);
  std::optional<Grant> try_take_waiting(uint64_t bytes) { return waiting_.try_take(bytes); }
  Account& stalled() { return stalled_; }
  Account& parking() { return parking_; }

  bool starved() const;
  void close();
  // Units come and go while a session lasts. Not after close().
  void forget_idle_accounts() {
    std::erase_if(transfers_,
                  [](const auto& entry) { return entry.second.held() == 0 && !entry.second.starved(); });
  }

 private:
  Account& account_for(const scsi::LogicalUnit* unit, uint64_t bytes);

  CommandMemory& all_;
  // By unit, and apart for short commands, which do not queue behind long ones.
  std::map<std::pair<const scsi::LogicalUnit*, bool>, Account> transfers_;
  Account local_reads_;
  Account local_writes_;
  Account parking_;
  Account waiting_;
  Account stalled_;
};

}  // namespace splaygate::iscsi
