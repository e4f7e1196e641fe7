#include "gateway/iscsi/intake.h"

namespace splaygate::iscsi {

Task<bool> Intake::take_immediate_data(ScsiTask& task) { return take_segment(task, task.request); }

Task<bool> Intake::take_data_out(ScsiTask& task, const Header& pdu) {
  if (!task.burst || pdu.get(kTransferTag) != task.burst->tag ||
      pdu.get(transfer::kOffset) != task.received || pdu.get(kDataLength) > task.burst->end - task.received) {
    channel_.reject_and_close(pdu, RejectReason::kProtocolError,
                              "a Data-Out has data that was not asked for");
    co_return false;
  }
  // RFC 7143, 7.9: this counts as a lost PDU, and fails the command once its data is in.
  if (pdu.get(transfer::kDataSn) != task.burst->next_number++) task.damaged = true;
  co_return co_await take_segment(task, pdu);
}

// The buffer can be replaced at any wait, so no wait has it.
Task<bool> Intake::take_segment(ScsiTask& task, const Header& pdu) {
  channel_.begin_data(pdu);
  const uint32_t end = task.received + pdu.get(kDataLength);
  while (task.received < end && !task.aborted()) {
    if (task.parked && channel_.has_input()) {
      co_await unpark(task);
      continue;
    }
    const size_t taken =
        task.parked ? 0 : channel_.take_data(task.buffer.bytes().subspan(task.received, end - task.received));
    if (taken > 0) {
      task.received += static_cast<uint32_t>(taken);
      last_data_ = channel_.scheduler().now();
      continue;
    }
    const bool open = co_await channel_.refill();
    if (!open) co_return false;
  }
  const bool intact = co_await channel_.end_data(pdu);
  // If a burst ends early, the next R2T asks for the rest.
  if (intact && !task.aborted() && (pdu.get(kFinal) || task.received == task.burst->end)) {
    if (task.parked) co_await unpark(task);
    task.burst.reset();
    task.changed.notify();
  }
  co_return intact;
}

Task<> Intake::await_burst(ScsiTask& task) {
  while (task.burst && !task.aborted()) co_await task.changed.wait();
}

Task<> Intake::solicit(ScsiTask& task) {
  const uint32_t length = std::min(task.data_out_bytes - task.received, parameters_.max_burst);
  if (++last_transfer_tag_ == kNoTag) last_transfer_tag_ = 0;
  task.burst = {
      .tag = last_transfer_tag_, .end = task.received + length, .since = channel_.scheduler().now()};

  Header r2t = make_header(Opcode::kReadyToTransfer, task.tag());
  r2t.set(kLun, task.lun());
  r2t.set(kTransferTag, task.burst->tag);
  r2t.set(transfer::kDataSn, task.sent.pdus++);
  r2t.set(transfer::kOffset, task.received);
  r2t.set(transfer::kDesiredLength, length);
  channel_.send(r2t);
  return await_burst(task);
}

bool Intake::park(ScsiTask& task) {
  std::optional<Grant> grant = memory_.stalled().try_take(task.received);
  if (!grant) return false;
  ++parked_;
  task.parked = {task.buffer.size(), task.memory.has_value()};
  task.resize_buffer(task.received);
  task.partial_memory = std::move(*grant);
  task.memory.reset();
  return true;
}

Task<> Intake::unpark(ScsiTask& task) {
  awaits_memory_ = true;
  std::optional<Grant> grant = co_await memory_.take_back(task.parked->buffer_bytes);
  awaits_memory_ = false;
  last_data_ = channel_.scheduler().now();
  if (task.aborted()) co_return;
  task.resize_buffer(task.parked->buffer_bytes);
  task.partial_memory = {};
  if (task.parked->had_memory) {
    task.memory = std::move(grant);
  } else {
    task.partial_memory = std::move(*grant);
  }
  task.burst->since = last_data_;
  note_unparked(task);
}

void Intake::forget(ScsiTask& task) {
  if (task.parked) note_unparked(task);
  task.buffer = {};
  task.partial_memory = {};
}

void Intake::note_unparked(ScsiTask& task) {
  task.parked.reset();
  if (--parked_ == 0) channel_.writer().progress().notify();
}

}  // namespace splaygate::iscsi
