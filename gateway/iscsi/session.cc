#include "gateway/iscsi/session.h"

#include <fmt/core.h>

#include "base/hash.h"
#include "gateway/iscsi/task_management.h"

namespace splaygate::iscsi {

namespace {

// A longer ping is echoed whole only if there is memory for it.
constexpr size_t kAssuredPingBytes = 4 * kKiB;

}  // namespace

Session::Session(Channel& channel, Directory& directory, SessionMemory& memory, SessionTerms terms)
    : channel_(channel),
      directory_(directory),
      memory_(memory),
      terms_(std::move(terms)),
      tasks_(channel, terms_.parameters, terms_.target != nullptr ? terms_.target->luns : scsi::LunMap(),
             client(), memory),
      text_(channel, directory, terms_),
      gate_(channel.scheduler()) {
  Tasks replaced;
  for (const auto& [handle, other] : directory_.sessions) {
    if (!terms_.is_same_nexus(other->terms_)) continue;
    other->channel_.abort("a new login has replaced the session");
    other->tasks_.abort_all(replaced);
  }
  tasks_.follow(std::move(replaced));
  entry_ = directory_.sessions.emplace(terms_.handle, this);
  channel_.use_digests(terms_.parameters.header_digest, terms_.parameters.data_digest);
}

Session::~Session() { directory_.sessions.erase(entry_); }

scsi::Client Session::client() {
  const auto abort_commands = [this](const scsi::LogicalUnit& unit) {
    Tasks aborted;
    tasks_.abort_on(unit, ScsiTask::Abort::kWithStatus, aborted);
  };
  return {{fmt::format("{},i,0x{:012x}", terms_.initiator, terms_.isid),
           terms_.target != nullptr ? terms_.target->name : std::string()},
          hash_text(terms_.initiator),
          abort_commands};
}

// Long reads keep the output full, and must not keep pings and Data-Outs from being read.
bool Session::output_is_backed_up() {
  const io::Writer& writer = channel_.writer();
  return writer.full() && (!tasks_.delivering() || writer.backlog() > 3 * writer.limit());
}

Task<> Session::run() {
  Header pdu;
  for (bool alive = true; alive && channel_.open();) {
    if (output_is_backed_up()) {
      co_await channel_.writer().progress().wait();
    } else if (!channel_.take_header(pdu)) {
      // Answers leave first. By the time they have, more commands have often come.
      if (channel_.writer().backlog() > 0) co_await channel_.scheduler().yield();
      if (channel_.open()) alive = co_await channel_.refill();
      tasks_.anticipate();
    } else if (const Admission admission = admit(pdu); admission == Admission::kSkip) {
      alive = co_await channel_.skip_data(pdu);
    } else if (admission == Admission::kTake &&
               (opcode_of(pdu) != Opcode::kCommand || !tasks_.try_answer(pdu))) {
      alive = co_await take(pdu);
    }
  }
  channel_.close();
  co_await tasks_.close();
  co_await gate_.drained();
}

// Checks what all PDUs have in common, and counts a numbered one.
Session::Admission Session::admit(const Header& pdu) {
  const auto refuse = [&](RejectReason reason, std::string fault) {
    channel_.reject_and_close(pdu, reason, std::move(fault));
    return Admission::kClosed;
  };
  const Opcode opcode = opcode_of(pdu);
  if (pdu.get(kDataLength) > kMaxSegmentBytes)
    return refuse(RejectReason::kProtocolError, "a data segment is too long");
  if (opcode == Opcode::kLogin || (opcode > Opcode::kLogout && opcode != Opcode::kSnack)) {
    return refuse(RejectReason::kUnsupported,
                  fmt::format("the opcode {:02x}h has no place here", pdu.get(kOpcode)));
  }
  if (terms_.target == nullptr && opcode != Opcode::kText && opcode != Opcode::kLogout &&
      opcode != Opcode::kNopOut) {
    return refuse(RejectReason::kProtocolError, "it sent a command in a discovery session");
  }
  if (opcode == Opcode::kDataOut || opcode == Opcode::kSnack || pdu.get(kImmediate)) return Admission::kTake;

  switch (channel_.sequence().arrive(pdu.get(kCmdSn))) {
    case Sequence::Arrival::kNext: return Admission::kTake;
    case Sequence::Arrival::kOutsideWindow: return Admission::kSkip;
    // With one connection, nothing can come to fill a gap.
    default: return refuse(RejectReason::kProtocolError, "it skipped a command number");
  }
}

Task<bool> Session::take(const Header& pdu) {
  switch (opcode_of(pdu)) {
    case Opcode::kCommand: return tasks_.take_command(pdu);
    case Opcode::kDataOut: return tasks_.take_data_out(pdu);
    case Opcode::kNopOut: return take_ping(pdu);
    case Opcode::kText: return take_text(pdu);
    case Opcode::kTaskManagement: gate_.spawn(manage(pdu)); break;
    case Opcode::kLogout: return log_out(pdu);
    // Error recovery level 0 has no SNACK.
    default: channel_.reject(pdu, RejectReason::kUnsupported);
  }
  return channel_.skip_data(pdu);
}

Task<bool> Session::take_ping(const Header& pdu) {
  const size_t wanted = std::min(pdu.get(kDataLength), terms_.parameters.max_send_segment);
  std::optional<Grant> memory = memory_.stalled().try_take(wanted > kAssuredPingBytes ? wanted : 0);
  Buffer data(memory ? wanted : kAssuredPingBytes);
  const bool complete = co_await channel_.read_data(pdu, data.bytes());
  if (complete && pdu.get(kTaskTag) != kNoTag) {
    Header echo = make_header(Opcode::kNopIn, pdu.get(kTaskTag));
    echo.set(kLun, pdu.get(kLun));
    echo.set(kTransferTag, kNoTag);
    const size_t length = data.size();
    Slice whole = std::move(data).freeze();
    std::span<Slice> slices(&whole, 1);
    channel_.send(echo, slices, length);
    if (memory) channel_.writer().hold(std::move(*memory));
  }
  co_return complete;
}

Task<bool> Session::take_text(const Header& pdu) {
  // One byte over the limit is enough to have it rejected.
  Buffer data(std::min<size_t>(pdu.get(kDataLength), kMaxTextBytes + 1));
  const bool complete = co_await channel_.read_data(pdu, data.bytes());
  if (complete) text_.take(pdu, text_of(data.bytes()));
  co_return complete;
}

Task<> Session::manage(Header request) {
  if (managing_ >= kMaxImmediateRequests) co_return channel_.reject(request, RejectReason::kTooManyImmediate);
  ++managing_;
  const management::Outcome outcome = co_await manage_tasks(*this, directory_, request);
  --managing_;
  Header response = make_header(Opcode::kTaskManagementResponse, request.get(kTaskTag));
  response.set(kOutcome, outcome);
  channel_.send(response);

  const auto function = management::Function{request.get(management::kFunction)};
  // RFC 7144 has the nexus reset by closing its connections.
  if (function == management::Function::kNexusReset) channel_.close();
  if (function != management::Function::kColdReset) co_return;
  for (const auto& entry : directory_.sessions) {
    if (entry.second->terms_.target == terms_.target)
      entry.second->channel_.close("an initiator reset the target");
  }
}

Task<bool> Session::log_out(const Header& request) {
  const bool complete = co_await channel_.skip_data(request);
  if (!complete) co_return false;
  const auto reason = logout::Reason{request.get(logout::kReason)};
  if (reason > logout::Reason::kRecovery) {
    channel_.reject(request, RejectReason::kInvalidField);
    co_return true;
  }
  logout::Outcome outcome = logout::Outcome::kClosed;
  if (reason == logout::Reason::kRecovery) {
    outcome = logout::Outcome::kNoRecovery;
  } else if (reason == logout::Reason::kCloseConnection &&
             request.get(logout::kConnectionId) != terms_.connection_id) {
    outcome = logout::Outcome::kNoSuchConnection;
  } else {
    co_await tasks_.close();
  }
  Header response = make_header(Opcode::kLogoutResponse, request.get(kTaskTag));
  response.set(kOutcome, outcome);
  channel_.send(response);
  co_return outcome != logout::Outcome::kClosed;
}

}  // namespace splaygate::iscsi
