#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "base/budget.h"
#include "base/gate.h"
#include "gateway/iscsi/channel.h"
#include "gateway/iscsi/parameters.h"
#include "gateway/scsi/nexus.h"

namespace splaygate::iscsi {

// What the commands of all sessions take their buffers from.
struct CommandMemory {
  explicit CommandMemory(Scheduler& scheduler)
      : transfers(scheduler, kTransferMemoryBytes), first_bursts(scheduler, kFirstBurstMemoryBytes) {}

  Budget transfers;
  Budget first_bursts;
};

struct ScsiTask;

// Ends once none of the tasks, which are aborted, can change the disk any more.
Task<> await_writes_of(std::vector<std::shared_ptr<ScsiTask>> tasks);

// One SCSI command that could not be answered at once.
struct ScsiTask {
  enum class Abort { kNone, kSilent, kWithStatus };

  // The Data-Outs that the initiator owes: unsolicited ones, or the answer to one R2T.
  struct Burst {
    uint32_t tag = kNoTag;
    uint32_t end = 0;
    uint32_t next_number = 0;
    Time since{};
  };

  ScsiTask(Scheduler& scheduler, const Header& command) : request(command), changed(scheduler) {}

  uint32_t tag() const { return request.get(kTaskTag); }
  scsi::LunAddress lun() const { return scsi::LunAddress{request.get(kLun)}; }
  bool aborted() const { return abort != Abort::kNone; }

  Header request;
  uint32_t data_out_bytes = 0;
  uint32_t received = 0;
  uint32_t r2ts_sent = 0;
  std::optional<Burst> burst;
  Buffer buffer;
  std::optional<Grant> memory;  // for the whole transfer
  Grant first_burst_memory;     // until there is that
  bool damaged = false;         // a Data-Out went missing
  bool executing = false;       // it can still change the disk
  Abort abort = Abort::kNone;
  Signal changed;
};

// The SCSI commands of one session, from their arrival through R2T and execution to their status.
class TaskSet : Immovable {
 public:
  using Tasks = std::vector<std::shared_ptr<ScsiTask>>;

  TaskSet(Channel& channel, const Parameters& parameters, const scsi::LunMap& luns, uint64_t initiator,
          CommandMemory& memory);

  // The hot path: answers a read that memory holds. False, with nothing done, for anything else.
  [[nodiscard]] bool try_answer(const Header& request);
  // Each takes a PDU's data segment too. False if the channel has closed.
  Task<bool> take_command(const Header& request);
  Task<bool> take_data_out(const Header& pdu);

  // Aborts the tasks that `chosen` picks, and adds them to `aborted`.
  void abort(const std::function<bool(const ScsiTask&)>& chosen, ScsiTask::Abort how, Tasks& aborted);
  void abort_all(Tasks& aborted);
  // Holds back all commands until none of `earlier`, which are aborted, can change the disk any more.
  void follow(Tasks earlier);
  // Aborts all, and ends once none is left.
  Task<> close();

  scsi::Nexus& nexus() { return nexus_; }
  size_t size() const { return tasks_.size(); }
  // Since when the initiator has owed data without sending any. Otherwise never.
  Time stalled_since() const;

 private:
  std::string_view fault_in(const Header& request) const;
  Task<bool> reserve_for_arrival(ScsiTask& task, uint32_t first_burst);
  Task<> run(std::shared_ptr<ScsiTask> task);
  Task<> await_turn(const ScsiTask& task);
  Task<> reserve_for_transfer(ScsiTask& task);
  Task<> solicit(ScsiTask& task);
  void finish(ScsiTask& task, scsi::Reply& reply);
  std::shared_ptr<ScsiTask> find(uint32_t tag) const;
  Task<> outwait(Tasks earlier);
  bool must_wait(const ScsiTask& task) const;

  Channel& channel_;
  const Parameters& parameters_;
  scsi::Nexus nexus_;
  Account transfer_memory_;
  Account first_burst_memory_;
  scsi::Reply hit_;      // reused, so that a hit allocates nothing
  Tasks tasks_;          // in order of arrival
  size_t barriers_ = 0;  // ORDERED tasks, and one while it follows another session
  bool following_ = false;
  uint32_t last_transfer_tag_ = 0;
  Time last_data_out_{};
  Signal task_ended_;
  Gate gate_;
};

}  // namespace splaygate::iscsi
