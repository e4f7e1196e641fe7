#include "gateway/iscsi/task_set.h"

#include "gateway/iscsi/replies.h"

namespace splaygate::iscsi {
namespace {

command::Attribute attribute_of(const Header& request) {
  return command::Attribute{request.get(command::kAttribute)};
}
bool is_ordered(const Header& request) { return attribute_of(request) == command::Attribute::kOrdered; }

// A longer command is refused by the disk, which needs no data for that.
uint32_t transfer_bytes(const Header& request) {
  return std::min<uint32_t>(request.get(command::kExpectedLength), kMaxTransferBytes);
}

scsi::Command command_of(const Header& request) {
  return {.lun = scsi::LunAddress{request.get(kLun)},
          .cdb = scsi::Cdb(request.get(command::kCdb)),
          .data_in_limit = request.get(command::kReads) ? transfer_bytes(request) : 0,
          .data_out = {}};
}

Task<> await_burst(ScsiTask& task) {
  while (task.burst && !task.aborted()) co_await task.changed.wait();
}

}  // namespace

TaskSet::TaskSet(Channel& channel, const Parameters& parameters, const scsi::LunMap& luns, uint64_t initiator,
                 CommandMemory& memory)
    : channel_(channel),
      parameters_(parameters),
      nexus_(channel.scheduler(), luns, initiator),
      transfer_memory_(memory.transfers, kAssuredTransferBytes),
      first_burst_memory_(memory.first_bursts),
      task_ended_(channel.scheduler()),
      gate_(channel.scheduler()) {}

bool TaskSet::try_answer(const Header& request) {
  if (request.get(kDataLength) != 0 || request.get(command::kWrites) || !request.get(kFinal) ||
      barriers_ > 0 || (is_ordered(request) && !tasks_.empty()) ||
      !nexus_.try_execute(command_of(request), hit_)) {
    return false;
  }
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

  const auto task = std::make_shared<ScsiTask>(channel_.scheduler(), request);
  if (request.get(command::kWrites)) task->data_out_bytes = transfer_bytes(request);
  const uint32_t immediate = request.get(kDataLength);
  const uint32_t first_burst =
      request.get(kFinal) ? immediate : std::min(task->data_out_bytes, parameters_.first_burst);
  channel_.sequence().occupy();
  const bool reserved = co_await reserve_for_arrival(*task, first_burst);
  if (!reserved) {
    channel_.sequence().vacate();
    scsi::Reply full;
    full.status = scsi::StatusCode::kTaskSetFull;
    send_reply(channel_, parameters_, request, full);
    co_return co_await channel_.skip_data(request);
  }

  const bool complete = co_await channel_.read_data(request, task->buffer.bytes().first(immediate));
  if (!complete || !channel_.open()) co_return false;
  task->received = immediate;
  if (first_burst > immediate) task->burst = {.end = first_burst, .since = channel_.scheduler().now()};
  tasks_.push_back(task);
  if (is_ordered(request)) ++barriers_;
  gate_.spawn(run(task));
  co_return true;
}

std::string_view TaskSet::fault_in(const Header& request) const {
  const uint32_t immediate = request.get(kDataLength);
  const bool writes = request.get(command::kWrites);
  if (request.get(kTaskTag) == kNoTag || find(request.get(kTaskTag)))
    return "a command's tag is reserved or in use";
  if (immediate > 0 && (!writes || !parameters_.immediate_data))
    return "a command has data that it may not have";
  if (immediate > std::min(transfer_bytes(request), parameters_.first_burst))
    return "a command has too much data";
  if (!request.get(kFinal) && (!writes || parameters_.initial_r2t))
    return "a command announces data that it may not send";
  return {};
}

// Finds room for the data that comes without being asked for.
Task<bool> TaskSet::reserve_for_arrival(ScsiTask& task, uint32_t first_burst) {
  if (task.data_out_bytes == 0) co_return true;
  // A task that waits for its turn must not hold memory that those before it need.
  if (barriers_ == 0 && !is_ordered(task.request))
    task.memory = transfer_memory_.try_take(task.data_out_bytes);
  if (task.memory) {
    task.buffer = Buffer(task.data_out_bytes);
    co_return true;
  }
  channel_.sequence().set_width(kNarrowWindow);
  std::optional<Grant> grant = first_burst_memory_.try_take(first_burst);
  // To wait is to stop reading, which is safe only if no other task needs more from the socket.
  const auto incomplete = [](const auto& other) { return other->received < other->data_out_bytes; };
  if (!grant && std::none_of(tasks_.begin(), tasks_.end(), incomplete)) {
    grant = co_await first_burst_memory_.take(first_burst, channel_.scheduler().now() + kMaxInputPause);
  }
  if (!grant) co_return false;
  task.first_burst_memory = std::move(*grant);
  task.buffer = Buffer(first_burst);
  co_return true;
}

Task<bool> TaskSet::take_data_out(const Header& pdu) {
  const std::shared_ptr<ScsiTask> task = find(pdu.get(kTaskTag));
  // Data for a task that was aborted or refused can still be on its way.
  if (!task) co_return co_await channel_.skip_data(pdu);

  const uint32_t length = pdu.get(kDataLength);
  if (!task->burst || pdu.get(kTransferTag) != task->burst->tag ||
      pdu.get(transfer::kOffset) != task->received || length > task->burst->end - task->received) {
    channel_.reject_and_close(pdu, RejectReason::kProtocolError,
                              "a Data-Out has data that was not asked for");
    co_return false;
  }
  // RFC 7143, 7.9: this counts as a lost PDU, and fails the command once its data is in.
  if (pdu.get(transfer::kDataSn) != task->burst->next_number) task->damaged = true;
  const bool complete =
      co_await channel_.read_data(pdu, task->buffer.bytes().subspan(task->received, length));
  if (!complete) co_return false;
  last_data_out_ = channel_.scheduler().now();
  task->received += length;
  ++task->burst->next_number;
  // If a burst ends early, the next R2T asks for the rest.
  if (pdu.get(kFinal) || task->received == task->burst->end) {
    task->burst.reset();
    task->changed.notify();
  }
  co_return true;
}

Task<> TaskSet::run(std::shared_ptr<ScsiTask> task) {
  if (task->burst) co_await await_burst(*task);
  if (barriers_ > 0) co_await await_turn(*task);
  if (!task->memory && !task->aborted()) co_await reserve_for_transfer(*task);
  while (task->received < task->data_out_bytes && !task->aborted()) co_await solicit(*task);

  scsi::Reply reply;
  if (!task->aborted()) {
    scsi::Command command = command_of(task->request);
    command.data_out = std::move(task->buffer).freeze();
    command.data_out_damaged = task->damaged;
    task->executing = true;
    co_await nexus_.execute(command, reply);
    task->executing = false;
  }
  finish(*task, reply);
}

Task<> TaskSet::await_turn(const ScsiTask& task) {
  while (!task.aborted() && must_wait(task)) co_await task_ended_.wait();
}

// An ORDERED task runs alone, between those before it and those after it.
bool TaskSet::must_wait(const ScsiTask& task) const {
  if (following_) return true;
  if (attribute_of(task.request) == command::Attribute::kHeadOfQueue) return false;
  for (const auto& earlier : tasks_) {
    if (earlier.get() == &task) break;
    if (is_ordered(earlier->request) || is_ordered(task.request)) return true;
  }
  return false;
}

Task<> TaskSet::reserve_for_transfer(ScsiTask& task) {
  const bool transfers = task.request.get(command::kReads) || task.request.get(command::kWrites);
  const uint32_t bytes = transfers ? transfer_bytes(task.request) : 0;
  task.memory = transfer_memory_.try_take(bytes);
  if (!task.memory) {
    channel_.sequence().set_width(kNarrowWindow);
    task.memory = co_await transfer_memory_.take(bytes);
  }
  if (task.aborted()) co_return;
  if (task.buffer.size() < task.data_out_bytes) {
    Buffer whole(task.data_out_bytes);
    std::copy_n(task.buffer.bytes().begin(), task.received, whole.bytes().begin());
    task.buffer = std::move(whole);
  }
  task.first_burst_memory = {};
}

Task<> TaskSet::solicit(ScsiTask& task) {
  const uint32_t length = std::min(task.data_out_bytes - task.received, parameters_.max_burst);
  if (++last_transfer_tag_ == kNoTag) last_transfer_tag_ = 0;
  task.burst = {
      .tag = last_transfer_tag_, .end = task.received + length, .since = channel_.scheduler().now()};

  Header r2t = make_header(Opcode::kReadyToTransfer, task.tag());
  r2t.set(kLun, task.lun());
  r2t.set(kTransferTag, task.burst->tag);
  r2t.set(transfer::kDataSn, task.r2ts_sent++);
  r2t.set(transfer::kOffset, task.received);
  r2t.set(transfer::kDesiredLength, length);
  channel_.send(r2t);
  return await_burst(task);
}

void TaskSet::finish(ScsiTask& task, scsi::Reply& reply) {
  std::erase_if(tasks_, [&](const auto& other) { return other.get() == &task; });
  if (is_ordered(task.request)) --barriers_;
  Sequence& sequence = channel_.sequence();
  sequence.vacate();
  if (!transfer_memory_.starved()) sequence.set_width(kCommandWindow);

  if (task.abort == ScsiTask::Abort::kSilent) {
    if (sequence.window_shut()) send_window(channel_);
  } else {
    if (task.aborted()) {
      reply.reset();
      reply.status = scsi::StatusCode::kTaskAborted;
    }
    const bool has_data = !reply.data_in.empty();
    send_reply(channel_, parameters_, task.request, reply, task.r2ts_sent);
    if (has_data) channel_.writer().hold(std::move(*task.memory));
  }
  // Another session may hold on to the task for longer than this one's accounts last.
  task.memory.reset();
  task.first_burst_memory = {};
  task.changed.notify();
  task_ended_.notify();
}

void TaskSet::abort(const std::function<bool(const ScsiTask&)>& chosen, ScsiTask::Abort how, Tasks& aborted) {
  for (const auto& task : tasks_) {
    if (!chosen(*task)) continue;
    if (task->abort != ScsiTask::Abort::kSilent) task->abort = how;
    task->changed.notify();
    aborted.push_back(task);
  }
  task_ended_.notify();
}

Task<> await_writes_of(std::vector<std::shared_ptr<ScsiTask>> tasks) {
  for (const auto& task : tasks) {
    while (task->executing && task->data_out_bytes > 0) co_await task->changed.wait();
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

void TaskSet::abort_all(Tasks& aborted) {
  abort([](const ScsiTask&) { return true; }, ScsiTask::Abort::kSilent, aborted);
}

Task<> TaskSet::close() {
  Tasks aborted;
  abort_all(aborted);
  transfer_memory_.close();
  return gate_.drained();
}

// The tag of an aborted task is free for the initiator to use again.
std::shared_ptr<ScsiTask> TaskSet::find(uint32_t tag) const {
  const auto found = std::find_if(tasks_.begin(), tasks_.end(),
                                  [&](const auto& task) { return task->tag() == tag && !task->aborted(); });
  return found != tasks_.end() ? *found : nullptr;
}

Time TaskSet::stalled_since() const {
  Time since = kNever;
  for (const auto& task : tasks_) {
    if (task->burst && !task->aborted()) since = std::min(since, task->burst->since);
  }
  return std::max(since, last_data_out_);
}

}  // namespace splaygate::iscsi
