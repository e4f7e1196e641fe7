// How a session's tasks get memory, and lose it when the initiator holds them up.
#include <algorithm>

#include "gateway/iscsi/task_set.h"

namespace splaygate::iscsi {

void TaskSet::apply_share() {
  channel_.sequence().set_width(memory_.all().window());
  channel_.writer().set_limit(memory_.all().share.unsent_bytes);
}

// Finds room for the task, and for the data that comes without being asked for.
Task<bool> TaskSet::reserve_for_arrival(ScsiTask& task, uint32_t first_burst) {
  // A task that waits for its turn must not hold memory that those before it need.
  if (task.data_out_bytes > 0 && barriers_ == 0 && !is_ordered(task.request) && !is_held_up(task))
    task.memory = memory_.try_take_transfer(nexus_.unit_at(task.lun()), task.data_out_bytes);
  if (task.memory) {
    task.buffer = Buffer(task.data_out_bytes);
    co_return true;
  }

  const uint64_t bytes = kWaitingCommandBytes + first_burst;
  std::optional<Grant> grant = memory_.try_take_waiting(bytes);
  // To wait is to stop reading, which is safe only if no other task needs more from the socket.
  const auto incomplete = [](const ScsiTask& other) { return other.received < other.data_out_bytes; };
  if (!grant && !pause_failed_ && !has_task(incomplete)) {
    grant = co_await memory_.take_waiting(bytes, channel_.scheduler().now() + kMaxInputPause);
    pause_failed_ = !grant;
  }
  if (!grant) co_return false;
  pause_failed_ = false;
  (first_burst > 0 ? task.partial_memory : task.own_memory) = std::move(*grant);
  task.buffer = Buffer(first_burst);
  co_return true;
}

// Yields true if it was a read that memory holds, which needs no more than pins.
Task<bool> TaskSet::reserve_or_answer(ScsiTask& task, scsi::Reply& reply) {
  const scsi::LogicalUnit* unit = nexus_.unit_at(task.lun());
  const uint32_t bytes = transfer_bytes(task.request);
  Signal& progress = channel_.writer().progress();
  while (!task.memory && !task.aborted()) {
    if (bytes > 0 && is_held_up(task)) {
      co_await progress.wait();
      continue;
    }
    task.memory = memory_.try_take_transfer(unit, bytes);
    if (task.memory) break;
    if (task.data_out_bytes == 0 && task.sent.data_bytes == 0) {
      while (delivering() && !task.aborted()) co_await progress.wait();
      if (task.aborted() || is_held_up(task)) continue;
      if (nexus_.try_execute(command_of(task.request), reply)) co_return true;
    }
    task.memory = co_await memory_.take_transfer(unit, bytes);
    if (is_held_up(task)) task.memory.reset();
  }
  if (!task.aborted() && !task.parked) task.grow_buffer();
  task.memory_since = channel_.scheduler().now();
  task.partial_memory = {};
  co_return false;
}

Task<> TaskSet::take_back(ScsiTask& task, scsi::Reply& reply) {
  intake_.note_collected(task);
  co_await reserve_or_answer(task, reply);
  if (!task.aborted()) co_await intake_.unpark(task);
}

// Sends all but the last part of a read's data, at the initiator's pace. Yields false if the rest was
// dropped.
Task<bool> TaskSet::deliver(ScsiTask& task, scsi::Reply& reply) {
  io::Writer& writer = channel_.writer();
  task.reply_waits_since = channel_.scheduler().now();
  ++delivering_;
  while (!task.aborted() && !task.drop_reply) {
    if (writer.full()) {
      co_await writer.progress().wait();
      continue;
    }
    if (size_of(reply.data_in) <= writer.limit()) break;
    send_data_in(channel_, parameters_, task.request, reply, task.sent,
                 round_down(writer.limit(), scsi::kRepeatUnitBytes));
  }
  if (--delivering_ == 0) writer.progress().notify();
  task.reply_waits_since = kNever;
  if (!std::exchange(task.drop_reply, false)) co_return true;
  reply.reset();
  if (task.sent.data_bytes > 0) hand_memory_to_writer(task);
  task.memory.reset();
  co_return false;
}

void TaskSet::hand_memory_to_writer(ScsiTask& task) {
  if (task.memory) channel_.writer().hold(std::move(*task.memory));
}

// Whether memory for it would only wait for the initiator too.
bool TaskSet::is_held_up(const ScsiTask& task) const {
  if (task.parked) return false;
  return (task.data_out_bytes > 0 && intake_.has_parked_tasks()) ||
         channel_.writer().stalled_since() < channel_.scheduler().now() - kPatienceUnderPressure;
}

Time TaskSet::reclaim(bool others_wait) {
  apply_share();
  const Time now = channel_.scheduler().now();
  const Time stalled_before = now - (others_wait ? kPatienceUnderPressure : kPatience);
  // A transfer that moves, but slowly, is left alone unless it is in the way.
  const Time slow_before = others_wait ? now - kSlowTransferTime : Time();
  io::Writer& writer = channel_.writer();
  const bool output_stalled = writer.stalled_since() < stalled_before;

  Time costly_since = kNever;
  for (ScsiTask& task : tasks_) {
    if (task.reply_waits_since < (output_stalled ? kNever : slow_before)) {
      task.drop_reply = true;
      writer.progress().notify();
    }
    if (!others_wait || !task.burst || task.parked || task.aborted()) continue;
    const bool stalled = std::max(task.burst->since, intake_.last_data()) < stalled_before;
    if (!stalled && task.memory_since >= slow_before) continue;
    if (intake_.admit_to_parking(task)) {
      gate_.spawn(intake_.park(task.shared_from_this()));
    } else {
      costly_since = std::min(costly_since, task.memory_since);
    }
  }
  if (output_stalled && !writer.compact(memory_.stalled()))
    costly_since = std::min(costly_since, writer.stalled_since());
  return costly_since;
}

Time TaskSet::stalled_since() const {
  Time since = kNever;
  for (const ScsiTask& task : tasks_) {
    if (task.burst && !task.aborted()) since = std::min(since, task.burst->since);
  }
  return std::max(since, intake_.last_data());
}

}  // namespace splaygate::iscsi
