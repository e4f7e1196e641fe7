#pragma once

#include "gateway/iscsi/channel.h"
#include "gateway/iscsi/command_memory.h"
#include "gateway/iscsi/parameters.h"
#include "gateway/iscsi/scsi_task.h"

namespace splaygate::iscsi {

// Collects the data of one session's writes. A task whose data comes too slowly can be parked: it gives up
// its memory, and collects in a temporary file instead. So reading never waits for memory. If the file fails,
// the task is damaged, and the initiator sends it again.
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

  // Whether the bound on temporary files leaves room for the task's. If so, park() follows at once.
  bool admit_to_parking(ScsiTask& task);
  Task<> park(std::shared_ptr<ScsiTask> task);
  // For a parked task that has all its data, waits for its turn, or has ended.
  void note_collected(ScsiTask& task);
  // Fills its buffer from the file.
  Task<> unpark(ScsiTask& task);

  bool has_parked_tasks() const { return collecting_ > 0; }
  Time last_data() const { return last_data_; }

 private:
  Task<bool> take_segment(ScsiTask& task, const Header& pdu);
  Task<size_t> take_into_file(ScsiTask& task, size_t at_most);
  Task<> write_to_file(ScsiTask& task, Bytes data, uint64_t offset);

  Channel& channel_;
  const Parameters& parameters_;
  SessionMemory& memory_;
  uint32_t last_transfer_tag_ = 0;
  Time last_data_{};
  size_t collecting_ = 0;
};

}  // namespace splaygate::iscsi
