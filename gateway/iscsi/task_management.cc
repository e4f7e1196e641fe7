#include "gateway/iscsi/task_management.h"

namespace splaygate::iscsi {
namespace {

using management::Function;
using management::Outcome;

Outcome abort_task(Session& session, const Header& request, Tasks& aborted) {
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

// RFC 7144, 6.
Outcome answer_query(Session& session, const Header& request) {
  TaskSet& tasks = session.tasks();
  const auto function = Function{request.get(management::kFunction)};
  const auto lun = scsi::LunAddress{request.get(kLun)};
  const auto is_meant = [&](const ScsiTask& task) {
    return tasks.nexus().unit_at(task.lun()) == tasks.nexus().unit_at(lun) &&
           (function == Function::kQueryTaskSet || task.tag() == request.get(management::kReferencedTag));
  };
  const bool found =
      function == Function::kQueryEvent ? tasks.nexus().has_attention(lun) : tasks.has_task(is_meant);
  return found ? Outcome::kSucceeded : Outcome::kComplete;
}

bool concerns_one_unit(Function function) {
  return (function >= Function::kAbortTask && function <= Function::kLunReset) ||
         function == Function::kQueryTask || function == Function::kQueryTaskSet ||
         function == Function::kQueryEvent;
}

Outcome start(Session& session, Directory& directory, const Header& request, Tasks& aborted) {
  // Other initiators, which did not ask for this, are told with TASK ABORTED.
  const auto clear = [&](const scsi::LogicalUnit& unit) {
    for (const auto& [handle, victim] : directory.sessions) {
      victim->tasks().abort_on(
          unit, victim == &session ? ScsiTask::Abort::kSilent : ScsiTask::Abort::kWithStatus, aborted);
    }
  };
  const auto reset = [&](scsi::LogicalUnit& unit) {
    clear(unit);
    unit.reset();
  };

  const auto function = Function{request.get(management::kFunction)};
  scsi::LogicalUnit* unit = session.tasks().nexus().unit_at(scsi::LunAddress{request.get(kLun)});
  if (unit == nullptr && concerns_one_unit(function)) return Outcome::kNoSuchLun;
  switch (function) {
    case Function::kAbortTask: return abort_task(session, request, aborted);
    case Function::kAbortTaskSet: session.tasks().abort_on(*unit, ScsiTask::Abort::kSilent, aborted); break;
    case Function::kClearTaskSet: clear(*unit); break;
    case Function::kLunReset: reset(*unit); break;
    case Function::kWarmReset:
    case Function::kColdReset:
      for (const auto& entry : session.terms().target->luns) reset(*entry.second.unit);
      break;
    case Function::kNexusReset: session.tasks().abort_all(aborted); break;
    case Function::kQueryTask:
    case Function::kQueryTaskSet:
    case Function::kQueryEvent: return answer_query(session, request);
    case Function::kReassign: return Outcome::kNoReassignment;
    default: return Outcome::kUnsupported;
  }
  return Outcome::kComplete;
}

}  // namespace

Task<Outcome> manage_tasks(Session& session, Directory& directory, Header request) {
  Tasks aborted;
  const Outcome outcome = start(session, directory, request, aborted);
  co_await await_writes_of(std::move(aborted));
  co_return outcome;
}

}  // namespace splaygate::iscsi
