#include "gateway/iscsi/task_management.h"

namespace splaygate::iscsi {
namespace {

using management::Function;
using management::Outcome;

Outcome abort_task(Session& session, const Header& request, TaskSet::Tasks& aborted) {
  const uint32_t tag = request.get(management::kReferencedTag);
  session.tasks().abort([tag](const ScsiTask& task) { return task.tag() == tag; }, ScsiTask::Abort::kSilent,
                        aborted);
  if (!aborted.empty()) return Outcome::kComplete;
  // A command that was numbered but never sent counts as received, so that it leaves no gap.
  const uint32_t number = request.get(management::kReferencedCmdSn);
  const bool was_pending = precedes(number, request.get(kCmdSn)) &&
                           session.channel().sequence().arrive(number) != Sequence::Arrival::kOutsideWindow;
  return was_pending ? Outcome::kComplete : Outcome::kNoSuchTask;
}

// Other initiators, which did not ask for this, are told with TASK ABORTED.
void abort_on(const scsi::LogicalUnit& unit, Session& victim, const Session& asker, TaskSet::Tasks& aborted) {
  TaskSet& tasks = victim.tasks();
  tasks.abort([&](const ScsiTask& task) { return tasks.nexus().unit_at(task.lun()) == &unit; },
              &victim == &asker ? ScsiTask::Abort::kSilent : ScsiTask::Abort::kWithStatus, aborted);
}

Outcome start(Session& session, Directory& directory, const Header& request, TaskSet::Tasks& aborted) {
  const auto clear = [&](const scsi::LogicalUnit& unit) {
    for (const auto& entry : directory.sessions) abort_on(unit, *entry.second, session, aborted);
  };
  const auto reset = [&](scsi::LogicalUnit& unit) {
    clear(unit);
    unit.reset();
  };
  const auto function = Function{request.get(management::kFunction)};
  scsi::LogicalUnit* unit = session.tasks().nexus().unit_at(scsi::LunAddress{request.get(kLun)});
  if (unit == nullptr && function >= Function::kAbortTask && function <= Function::kLunReset)
    return Outcome::kNoSuchLun;

  switch (function) {
    case Function::kAbortTask: return abort_task(session, request, aborted);
    case Function::kAbortTaskSet: abort_on(*unit, session, session, aborted); return Outcome::kComplete;
    case Function::kClearTaskSet: clear(*unit); return Outcome::kComplete;
    case Function::kLunReset: reset(*unit); return Outcome::kComplete;
    case Function::kWarmReset:
    case Function::kColdReset:
      for (const auto& entry : session.terms().target->luns) reset(*entry.second);
      return Outcome::kComplete;
    case Function::kReassign: return Outcome::kNoReassignment;
    default: return Outcome::kUnsupported;
  }
}

}  // namespace

Task<Outcome> manage_tasks(Session& session, Directory& directory, Header request) {
  TaskSet::Tasks aborted;
  const Outcome outcome = start(session, directory, request, aborted);
  co_await await_writes_of(std::move(aborted));
  co_return outcome;
}

}  // namespace splaygate::iscsi
