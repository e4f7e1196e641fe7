#include "gateway/origin/iscsi_answer.h"

#include <fmt/core.h>

#include "gateway/scsi/parameter_data.h"

namespace splaygate::origin {
namespace {

using scsi::Opcode;
using scsi::SenseKey;
using scsi::StatusCode;

// libiscsi has no name for most of them.
constexpr std::array<std::string_view, 16> kSenseKeyNames{
    "NO SENSE",       "RECOVERED ERROR", "NOT READY",      "MEDIUM ERROR",
    "HARDWARE ERROR", "ILLEGAL REQUEST", "UNIT ATTENTION", "DATA PROTECT",
    "BLANK CHECK",    "VENDOR SPECIFIC", "COPY ABORTED",   "ABORTED COMMAND",
    "sense key Ch",   "VOLUME OVERFLOW", "MISCOMPARE",     "COMPLETED"};

// NOT READY from a disk that is still there, with its cache: an operation, a long write or a self-test is in
// progress, its port changes its state, or it is allocating space.
constexpr std::array<uint16_t, 5> kPassingDelays{0x0407, 0x0408, 0x0409, 0x040a, 0x0414};

bool may_be_another_disk(scsi::Sense attention) {
  using namespace scsi::sense;
  return attention.code >> 8 == kMediumChanged.code >> 8 || scsi::is_reset(attention) ||
         attention == kModeParametersChanged || attention == kInquiryDataChanged ||
         attention == kLunsChanged || attention == kCapacityChanged;
}

Status status_of_illegal(Opcode opcode, scsi::Sense sense) {
  if (sense == scsi::sense::kOutOfRange) return Status::kOutOfRange;
  switch (opcode) {
    case Opcode::kWriteSame16:
    case Opcode::kVerify10:
    case Opcode::kVerify16:
    case Opcode::kServiceActionIn16: return Status::kUnsupported;
    case Opcode::kSynchronizeCache10:
      return sense == scsi::sense::kUnknownOpcode || sense == scsi::sense::kInvalidField
                 ? Status::kUnsupported
                 : Status::kFailed;
    default: return Status::kFailed;
  }
}

}  // namespace

// SPC-4, 4.5. The code of each format is followed by its code for a deferred error.
void IscsiAnswer::set_sense(Bytes data) {
  using namespace scsi::sense_data;
  const Fixed fixed(data);
  const Descriptor descriptor(data);
  const uint8_t code = fixed.get(kResponseCode);
  deferred = code == kFixedCode + 1 || code == kDescriptorCode + 1;
  if (code == kFixedCode || code == kFixedCode + 1)
    sense = {SenseKey{fixed.get(kFixedKey)}, fixed.get(kFixedSenseCode)};
  if (code == kDescriptorCode || code == kDescriptorCode + 1)
    sense = {SenseKey{descriptor.get(kDescriptorKey)}, descriptor.get(kDescriptorSenseCode)};
}

std::string IscsiAnswer::text() const {
  if (lost) return "no answer";
  if (response != 0) return fmt::format("a target failure (response {:02x}h)", response);
  switch (status) {
    case StatusCode::kGood: return "a short answer";
    case StatusCode::kBusy: return "BUSY";
    case StatusCode::kReservationConflict: return "RESERVATION CONFLICT";
    case StatusCode::kTaskSetFull: return "TASK SET FULL";
    case StatusCode::kTaskAborted: return "TASK ABORTED";
    case StatusCode::kCheckCondition:
      return fmt::format("{}{} ({:04x}h)", deferred ? "a deferred " : "",
                         kSenseKeyNames[static_cast<size_t>(sense.key)], sense.code);
  }
  return fmt::format("status {:02x}h", static_cast<int>(status));
}

Verdict verdict_on(const IscsiAnswer& answer) {
  if (answer.lost || answer.reports_lost_write()) return Verdict::kReconnect;
  if (answer.response != 0) return Verdict::kRetryBriefly;
  if (answer.has(SenseKey::kNotReady))
    return std::ranges::count(kPassingDelays, answer.sense.code) > 0 ? Verdict::kRetry : Verdict::kReconnect;
  if (answer.has(SenseKey::kIllegalRequest) && answer.sense == scsi::sense::kNoSuchLun)
    return Verdict::kReconnect;
  if (answer.has(SenseKey::kUnitAttention))
    return may_be_another_disk(answer.sense) ? Verdict::kReconnect : Verdict::kRetry;
  if (answer.status == StatusCode::kBusy) return Verdict::kBusy;
  const bool try_again = answer.deferred || answer.has(SenseKey::kAbortedCommand) ||
                         answer.status == StatusCode::kTaskSetFull ||
                         answer.status == StatusCode::kTaskAborted;
  return try_again ? Verdict::kRetry : Verdict::kFinal;
}

Status status_of(const IscsiRequest& request, const IscsiAnswer& answer) {
  const auto opcode = Opcode{request.cdb.get(scsi::kOpcode)};
  if (answer.good() || answer.has(SenseKey::kRecoveredError)) {
    // Some targets report a parameter list, or a pattern, as not transferred.
    const bool whole = opcode == Opcode::kUnmap || opcode == Opcode::kWriteSame16 ||
                       answer.transferred == request.data_in.size() + request.data_out.size();
    return whole ? Status::kOk : Status::kFailed;
  }
  if (answer.has(SenseKey::kMediumError)) return Status::kMediumError;
  if (answer.has(SenseKey::kDataProtect))
    return answer.sense == scsi::sense::kNoSpace ? Status::kNoSpace : Status::kWriteProtected;
  return answer.has(SenseKey::kIllegalRequest) ? status_of_illegal(opcode, answer.sense) : Status::kFailed;
}

}  // namespace splaygate::origin
