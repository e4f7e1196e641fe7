#pragma once

#include "gateway/iscsi/channel.h"
#include "gateway/iscsi/command_memory.h"
#include "gateway/iscsi/parameters.h"
#include "gateway/iscsi/scsi_task.h"

namespace splaygate::iscsi {

// Collects the data of one session's writes. A task whose data stops coming can be parked: it keeps only what
// it has received, and takes its memory again when more comes.
class Intake : Immovable {
 public:
  Intake(Channel& channel, const Parameters& parameters, SessionMemory& memory)
      : channel_(channel), parameters_(parameters), memory_(memory) {}

  // Each takes a PDU's data segment. False if the channel has closed. `task` has a burst, which may end.
  Task<bool> take_immediate_data(ScsiTask& task);
  Task<bool> take_data_out(ScsiTask& task, const Header& pdu);

  // Each ends with the burst, or when the task is aborted.
  static Task<> await_burst(ScsiTask& task);
  Task<> solicit(ScsiTask& task);

  // False if there is no room for what it has received.
  bool park(ScsiTask& task);
  // Frees the buffer of a task that has ended.
  void forget(ScsiTask& task);

  bool has_parked_tasks() const { return parked_ > 0; }
  // While this holds, the initiator's data is not being read.
  bool awaits_memory() const { return awaits_memory_; }
  Time last_data() const { return last_data_; }

 private:
  Task<bool> take_segment(ScsiTask& task, const Header& pdu);
  Task<> unpark(ScsiTask& task);
  void note_unparked(ScsiTask& task);

  Channel& channel_;
  const Parameters& parameters_;
  SessionMemory& memory_;
  uint32_t last_transfer_tag_ = 0;
  Time last_data_{};
  size_t parked_ = 0;
  bool awaits_memory_ = false;
};

}  // namespace splaygate::iscsi
