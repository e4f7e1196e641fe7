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
    size_t taken = 0;
    if (task.parked) {
      taken = co_await take_into_file(task, end - task.received);
    } else {
      taken = channel_.take_data(task.buffer.bytes().subspan(task.received, end - task.received));
    }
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

bool Intake::admit_to_parking(ScsiTask& task) {
  std::optional<Grant> room =
      memory_.parking().try_take(std::max<uint64_t>(task.data_out_bytes, kLeastParkedBytes));
  if (room) task.parked.emplace(ScsiTask::Parked{{}, std::move(*room)});
  return room.has_value();
}

Task<> Intake::park(std::shared_ptr<ScsiTask> task) {
  ++collecting_;
  const std::optional<Grant> memory = std::exchange(task->memory, std::nullopt);
  const Grant partial_memory = std::move(task->partial_memory);
  const Slice received = std::move(task->buffer).freeze().part(0, task->received);
  for (const std::string& folder : memory_.all().parking_folders) {
    const int result = co_await channel_.loop().open_temporary(folder.c_str());
    task->parked->file = io::Fd(result);
    if (task->parked->file) break;
  }
  co_await write_to_file(*task, received.bytes(), 0);
  task->parked->opening = false;
  task->changed.notify();
}

Task<size_t> Intake::take_into_file(ScsiTask& task, size_t at_most) {
  while (task.parked->opening) co_await task.changed.wait();
  Buffer piece(std::min(at_most, io::Reader::kCapacity));
  const size_t taken = channel_.take_data(piece.bytes());
  co_await write_to_file(task, piece.bytes().first(taken), task.received);
  co_return taken;
}

Task<> Intake::write_to_file(ScsiTask& task, Bytes data, uint64_t offset) {
  for (size_t at = 0; at < data.size() && !task.damaged; at += io::Reader::kCapacity) {
    Buffer sealed(std::min(data.size() - at, io::Reader::kCapacity));
    task.parked->cipher.encrypt(data.subspan(at, sealed.size()), sealed.bytes());
    const int result =
        co_await channel_.loop().write(task.parked->file.get(), sealed.bytes(), offset + at, false);
    if (result != std::ssize(sealed.bytes())) task.damaged = true;
  }
}

void Intake::note_collected(ScsiTask& task) {
  if (std::exchange(task.parked->collecting, false) && --collecting_ == 0)
    channel_.writer().progress().notify();
}

Task<> Intake::unpark(ScsiTask& task) {
  while (task.parked->opening) co_await task.changed.wait();
  if (task.damaged) co_return;
  task.buffer = Buffer(task.data_out_bytes);
  const int result = co_await channel_.loop().read(task.parked->file.get(), task.buffer.bytes(), 0);
  if (result != std::ssize(task.buffer.bytes())) task.damaged = true;
  task.parked->cipher.decrypt(task.buffer.bytes());
}

}  // namespace splaygate::iscsi
