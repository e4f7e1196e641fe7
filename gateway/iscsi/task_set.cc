#include "gateway/iscsi/task_set.h"

#include <algorithm>
#include <boost/container/static_vector.hpp>

namespace splaygate::iscsi {
namespace {

constexpr uint64_t kQuickAnswerBytes = 64 * kKiB;

command::Attribute attribute_of(const Header& request) {
  return command::Attribute{request.get(command::kAttribute)};
}

bool is_ordered(const Header& request) { return attribute_of(request) == command::Attribute::kOrdered; }

// A longer command is refused by the disk, which needs no data for that.
uint32_t transfer_bytes(const Header& request) {
  if (!request.get(command::kReads) && !request.get(command::kWrites)) return 0;
  return std::min<uint32_t>(request.get(command::kExpectedLength), kMaxTransferBytes);
}

scsi::Command command_of(const Header& request) {
  return {.lun = scsi::LunAddress{request.get(kLun)},
          .cdb = scsi::Cdb(request.get(command::kCdb)),
          .data_in_limit =
              request.get(command::kReads) && !request.get(command::kWrites) ? transfer_bytes(request) : 0,
          .data_out = {}};
}

}  // namespace

TaskSet::TaskSet(Channel& channel, const Parameters& parameters, const scsi::LunMap& luns,
                 scsi::Client client, SessionMemory& memory)
    : channel_(channel),
      parameters_(parameters),
      memory_(memory),
      nexus_(channel.scheduler(), luns, std::move(client)),
      intake_(channel, parameters, memory),
      task_ended_(channel.scheduler()),
      gate_(channel.scheduler()) {
  apply_share();
}

void TaskSet::anticipate() {
  boost::container::static_vector<scsi::Cdb, scsi::kMaxAnticipated> cdbs;
  uint64_t lun = 0;
  channel_.peek_headers([&](const Header& pdu) {
    if (opcode_of(pdu) != Opcode::kCommand || !pdu.get(command::kReads)) return true;
    if (cdbs.empty()) lun = pdu.get(kLun);
    if (pdu.get(kLun) == lun) cdbs.emplace_back(pdu.get(command::kCdb));
    return cdbs.size() < cdbs.capacity();
  });
  if (cdbs.size() > 1) nexus_.anticipate(scsi::LunAddress{lun}, {cdbs.data(), cdbs.size()});
}

bool TaskSet::try_answer(const Header& request) {
  if (request.get(kDataLength) != 0 || request.get(command::kWrites) || !request.get(kFinal) ||
      barriers_ > 0 || (is_ordered(request) && !tasks_.empty()) || channel_.writer().full() ||
      request.get(command::kExpectedLength) > channel_.writer().limit() ||
      !nexus_.try_execute(command_of(request), hit_)) {
    return false;
  }
  if (request.get(command::kExpectedLength) <= kQuickAnswerBytes) channel_.loop().note_quick_answer();
  send_reply(channel_, parameters_, request, hit_);
  return true;
}

Task<bool> TaskSet::take_command(const Header& request) {
  if (const std::string_view fault = fault_in(request); !fault.empty()) {
    channel_.reject_and_close(request, RejectReason::kProtocolError, std::string(fault));
    co_return false;
  }
  if (request.get(kImmediate) && tasks_.size() >= kCommandWindow + kMaxImmediateRequests) {
    channel_.reject(request, RejectReason::kTooManyImmediate);
    co_return co_await channel_.skip_data(request);
  }

  const auto task = make_recycled<ScsiTask>(channel_.scheduler(), request);
  task->memory_since = channel_.scheduler().now();
  if (request.get(command::kWrites)) task->data_out_bytes = transfer_bytes(request);
  const uint32_t first_burst = request.get(kFinal) ? request.get(kDataLength)
                                                   : std::min(task->data_out_bytes, parameters_.first_burst);

  channel_.sequence().occupy();
  const bool reserved = co_await reserve_for_arrival(*task, first_burst);
  apply_share();
  if (!reserved || !channel_.open()) {
    channel_.sequence().vacate();
    scsi::Reply full;
    full.status = scsi::StatusCode::kTaskSetFull;
    send_reply(channel_, parameters_, request, full);
    co_return co_await channel_.skip_data(request);
  }

  if (first_burst > 0) task->burst = {.end = first_burst, .since = channel_.scheduler().now()};
  tasks_.push_back(*task);
  if (is_ordered(request)) ++barriers_;
  bool open = true;
  if (request.get(kDataLength) > 0) open = co_await intake_.take_immediate_data(*task);
  gate_.spawn(run(task));
  co_return open;
}

std::string_view TaskSet::fault_in(const Header& request) {
  const uint32_t immediate = request.get(kDataLength);
  const bool writes = request.get(command::kWrites);
  if (request.get(kTaskTag) == kNoTag || tasks_.find(request.get(kTaskTag)) != nullptr)
    return "a command's tag is reserved or in use";
  if (immediate > 0 && (!writes || !parameters_.immediate_data))
    return "a command has data that it may not have";
  if (immediate > std::min(transfer_bytes(request), parameters_.first_burst))
    return "a command has too much data";
  if (!request.get(kFinal) && (!writes || parameters_.initial_r2t))
    return "a command announces data that it may not send";
  return {};
}

Task<bool> TaskSet::take_data_out(const Header& pdu) {
  ScsiTask* found = tasks_.find(pdu.get(kTaskTag));
  // Data for a task that was aborted or refused can still be on its way.
  if (found == nullptr) co_return co_await channel_.skip_data(pdu);
  const std::shared_ptr<ScsiTask> task = found->shared_from_this();
  co_return co_await intake_.take_data_out(*task, pdu);
}

Task<> TaskSet::run(std::shared_ptr<ScsiTask> task) {
  if (task->burst) co_await Intake::await_burst(*task);
  if (barriers_ > 0) {
    // A parked task holds up the session's writes, and must not hold up those that it waits for.
    if (task->parked) intake_.note_collected(*task);
    co_await await_turn(*task);
  }
  scsi::Reply reply;
  if (task->data_out_bytes > 0) {
    if (!task->memory && !task->parked) co_await reserve_or_answer(*task, reply);
    while (task->received < task->data_out_bytes && !task->aborted()) co_await intake_.solicit(*task);
    if (task->parked) co_await take_back(*task, reply);
    if (!task->aborted()) co_await execute(*task, reply);
  }
  for (bool done = task->data_out_bytes > 0; !done && !task->aborted();) {
    const bool answered = co_await reserve_or_answer(*task, reply);
    if (!answered && !task->aborted()) co_await execute(*task, reply);
    done = !reply.repeatable;
    if (!done) done = co_await deliver(*task, reply);
  }
  finish(*task, reply);
}

Task<> TaskSet::execute(ScsiTask& task, scsi::Reply& reply) {
  scsi::Command command = command_of(task.request);
  command.data_in_delivered = task.sent.data_bytes;
  command.data_out = std::move(task.buffer).freeze();
  command.data_out_damaged = task.damaged;
  task.executing = true;
  co_await nexus_.execute(command, reply, task.progress);
  task.executing = false;
}

Task<> TaskSet::await_turn(const ScsiTask& task) {
  while (!task.aborted() && must_wait(task)) co_await task_ended_.wait();
}

// An ORDERED task runs alone, between those before it and those after it.
bool TaskSet::must_wait(const ScsiTask& task) const {
  if (following_) return true;
  if (attribute_of(task.request) == command::Attribute::kHeadOfQueue) return false;
  for (const ScsiTask& earlier : tasks_) {
    if (&earlier == &task) break;
    if (is_ordered(earlier.request) || is_ordered(task.request)) return true;
  }
  return false;
}

void TaskSet::finish(ScsiTask& task, scsi::Reply& reply) {
  tasks_.erase(task);
  if (is_ordered(task.request)) --barriers_;
  // Another session may hold on to the task for longer than this one's accounts last.
  if (task.parked) {
    intake_.note_collected(task);
    task.parked->room = {};
  }
  task.buffer = {};
  task.partial_memory = {};
  task.own_memory = {};
  channel_.sequence().vacate();
  apply_share();

  const bool has_data = !reply.data_in.empty();
  if (task.abort == ScsiTask::Abort::kSilent) {
    if (channel_.sequence().window_shut()) send_window(channel_);
  } else {
    if (task.aborted()) {
      reply.reset();
      reply.status = scsi::StatusCode::kTaskAborted;
    }
    send_reply(channel_, parameters_, task.request, reply, task.sent);
  }
  if (has_data) hand_memory_to_writer(task);
  task.memory.reset();
  task.changed.notify();
  task_ended_.notify();
}

void TaskSet::abort(const std::function<bool(const ScsiTask&)>& chosen, ScsiTask::Abort how, Tasks& aborted) {
  for (ScsiTask& task : tasks_) {
    if (!chosen(task)) continue;
    if (task.abort != ScsiTask::Abort::kSilent) task.abort = how;
    task.progress.aborted = true;
    task.changed.notify();
    aborted.push_back(task.shared_from_this());
  }
  task_ended_.notify();
  channel_.writer().progress().notify();
}

void TaskSet::abort_on(const scsi::LogicalUnit& unit, ScsiTask::Abort how, Tasks& aborted) {
  abort([&](const ScsiTask& task) { return nexus_.unit_at(task.lun()) == &unit; }, how, aborted);
}

void TaskSet::abort_all(Tasks& aborted) {
  abort([](const ScsiTask&) { return true; }, ScsiTask::Abort::kSilent, aborted);
  nexus_.release();
}

bool TaskSet::has_task(const std::function<bool(const ScsiTask&)>& wanted) const {
  return std::any_of(tasks_.begin(), tasks_.end(),
                     [&](const ScsiTask& task) { return !task.aborted() && wanted(task); });
}

Task<> await_writes_of(Tasks tasks) {
  for (const auto& task : tasks) {
    while (task->executing && task->progress.has_changed_a_disk) co_await task->changed.wait();
  }
}

void TaskSet::follow(Tasks earlier) { gate_.spawn(outwait(std::move(earlier))); }

Task<> TaskSet::outwait(Tasks earlier) {
  following_ = true;
  ++barriers_;
  co_await await_writes_of(std::move(earlier));
  following_ = false;
  --barriers_;
  task_ended_.notify();
}

Task<> TaskSet::close() {
  Tasks aborted;
  abort_all(aborted);
  memory_.close();
  return gate_.drained();
}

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

// It may end without any, if the task is held up by then.
Task<> TaskSet::wait_for_memory(ScsiTask& task, const scsi::LogicalUnit* unit, uint32_t bytes) {
  if (nexus_.is_local(command_of(task.request))) {
    task.memory = co_await memory_.take_local_transfer(task.data_out_bytes > 0, bytes,
                                                       channel_.scheduler().now() + kPatience);
  }
  if (!task.memory && !task.aborted()) task.memory = co_await memory_.take_transfer(unit, bytes);
  if (is_held_up(task)) task.memory.reset();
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
    co_await wait_for_memory(task, unit, bytes);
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
