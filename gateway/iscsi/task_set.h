#pragma once

#include <functional>

#include "base/gate.h"
#include "gateway/iscsi/intake.h"
#include "gateway/iscsi/task_list.h"
#include "gateway/scsi/nexus.h"

namespace splaygate::iscsi {

// Ends once none of the tasks, which are aborted, can change the disk any more.
Task<> await_writes_of(Tasks tasks);

// The SCSI commands of one session, from their arrival through R2T and execution to their status.
class TaskSet : Immovable {
 public:
  TaskSet(Channel& channel, const Parameters& parameters, const scsi::LunMap& luns, scsi::Client client,
          SessionMemory& memory);

  // Announces the reads that the input holds for the first LUN in it.
  void anticipate();
  // The hot path: answers a read that memory holds. False, with nothing done, for anything else.
  [[nodiscard]] bool try_answer(const Header& request);

  // Each takes a PDU's data segment too. False if the channel has closed.
  Task<bool> take_command(const Header& request);
  Task<bool> take_data_out(const Header& pdu);

  // Each adds the tasks that it aborts to `aborted`.
  void abort(const std::function<bool(const ScsiTask&)>& chosen, ScsiTask::Abort how, Tasks& aborted);
  void abort_on(const scsi::LogicalUnit& unit, ScsiTask::Abort how, Tasks& aborted);
  void abort_all(Tasks& aborted);
  bool has_task(const std::function<bool(const ScsiTask&)>& wanted) const;

  // Holds back all commands until none of `earlier`, which are aborted, can change the disk any more.
  void follow(Tasks earlier);

  // Aborts all, and ends once none is left.
  Task<> close();

  // Takes back the memory of transfers that the initiator has held up, so that they cost nobody else. Returns
  // since when one has stalled that it could not take it from. Otherwise never.
  Time reclaim(bool others_wait);
  // Since when the initiator has owed data without sending any. Otherwise never.
  Time stalled_since() const;
  // Whether a reply waits for room in the output.
  bool delivering() const { return delivering_ > 0; }

  scsi::Nexus& nexus() { return nexus_; }
  size_t size() const { return tasks_.size(); }

 private:
  std::string_view fault_in(const Header& request);
  Task<> run(std::shared_ptr<ScsiTask> task);
  Task<> execute(ScsiTask& task, scsi::Reply& reply);
  Task<> await_turn(const ScsiTask& task);
  bool must_wait(const ScsiTask& task) const;
  void finish(ScsiTask& task, scsi::Reply& reply);
  Task<> outwait(Tasks earlier);

  Task<bool> reserve_for_arrival(ScsiTask& task, uint32_t first_burst);
  Task<> wait_for_memory(ScsiTask& task, const scsi::LogicalUnit* unit, uint32_t bytes);
  Task<bool> reserve_or_answer(ScsiTask& task, scsi::Reply& reply);
  Task<> take_back(ScsiTask& task, scsi::Reply& reply);
  Task<bool> deliver(ScsiTask& task, scsi::Reply& reply);
  void hand_memory_to_writer(ScsiTask& task);
  bool is_held_up(const ScsiTask& task) const;
  void apply_share();

  Channel& channel_;
  const Parameters& parameters_;
  SessionMemory& memory_;
  scsi::Nexus nexus_;
  Intake intake_;
  scsi::Reply hit_;  // reused, so that a hit allocates nothing
  TaskList tasks_;
  size_t barriers_ = 0;  // ORDERED tasks, and one while it follows another session
  size_t delivering_ = 0;
  bool following_ = false;
  bool pause_failed_ = false;
  Signal task_ended_;
  Gate gate_;
};

}  // namespace splaygate::iscsi
