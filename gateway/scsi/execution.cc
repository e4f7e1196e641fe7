#include "gateway/scsi/execution.h"

#include "gateway/scsi/parameter_data.h"

namespace splaygate::scsi {

std::optional<Sense> NexusState::take_attention(Attachment& attachment) {
  const std::optional<Sense> attention = attachment.take_attention();
  if (attention == sense::kLunsChanged) note_luns_known();
  return attention;
}

void NexusState::note_luns_known() {
  for (const auto& attachment : attachments) attachment->withdraw(sense::kLunsChanged);
}

Bytes Execution::parameters(size_t bytes) const {
  reply.transfer_bytes = bytes;
  return command.data_out.bytes().first(std::min(bytes, command.data_out.size()));
}

Task<Status> Execution::change_on(const Attachment& where, WriteOp change) const {
  lost_access = lost_access || where.access < Access::kWrite;
  if (progress.aborted || lost_access) co_return Status::kFailed;
  progress.has_changed_a_disk = true;
  co_return co_await where.unit().change(initiator(), std::move(change));
}

void Execution::answer(Bytes data, uint64_t allocation_length) const {
  reply.transfer_bytes = std::min<uint64_t>(data.size(), allocation_length);
  const uint64_t sent = std::min<uint64_t>(reply.transfer_bytes, command.data_in_limit);
  if (sent > 0) reply.data_in.push_back(Slice::copy_of(data.first(sent)));
}

void Execution::fail(Sense sense, SenseDetail detail) const {
  fail(StatusCode::kCheckCondition);
  // These two say that the format may have changed (SPC-4, 4.5.1).
  const bool always_fixed = is_reset(sense) || sense == sense::kModeParametersChanged;
  const bool descriptor = attachment != nullptr && unit().modes().descriptor_sense && !always_fixed;
  reply.sense = encode_sense(sense, descriptor ? SenseFormat::kDescriptor : SenseFormat::kFixed, detail);
}

void Execution::fail(StatusCode status) const {
  reply.reset();
  reply.status = status;
}

void Execution::conclude(Status status, Sense on_medium_error) const {
  if (lost_access) return fail(StatusCode::kReservationConflict);
  switch (status) {
    case Status::kOk: return;
    case Status::kNotReady: return fail(sense::kBecomingReady);
    case Status::kBusy:
    case Status::kOriginBusy: return fail(StatusCode::kBusy);
    case Status::kUnreachable: return fail(sense::kCommunicationFailure);
    case Status::kMediumError: return fail(on_medium_error);
    case Status::kNoSpace: return fail(sense::kNoSpace);
    case Status::kWriteProtected: return fail(sense::kWriteProtected);
    case Status::kOutOfRange: return fail(sense::kOutOfRange);
    case Status::kWritesLost: return fail(sense::kWritesLost);
    case Status::kMiscompare: return fail(sense::kMiscompare);
    case Status::kUnsupported: return fail(sense::kUnknownOpcode);
    case Status::kFailed: return fail(sense::kInternalFailure);
  }
}

std::optional<Sense> write_protection(const Attachment& attachment, const DiskInfo& disk) {
  if (disk.read_only || attachment.read_only() || attachment.unit().read_only())
    return sense::kWriteProtected;
  if (attachment.unit().modes().write_protected) return sense::kSoftwareWriteProtected;
  return std::nullopt;
}

Slice encode_sense(Sense sense, SenseFormat format, SenseDetail detail) {
  using namespace sense_data;
  const uint32_t pointer = detail.wrong_cdb_byte ? kPointsIntoCdb | *detail.wrong_cdb_byte : 0;
  if (format == SenseFormat::kDescriptor) {
    Descriptor data;
    data.set(kResponseCode, kDescriptorCode);
    data.set(kDescriptorKey, sense.key);
    data.set(kDescriptorSenseCode, sense.code);
    size_t length = 0;
    if (detail.information) {
      length = kInformationBytes;
      data.set(kInformationHeader, kValidInformation);
      data.set(kDescriptorInformation, *detail.information);
    } else if (detail.wrong_cdb_byte) {
      length = kPointerBytes;
      data.set(kPointerHeader, kPointerType);
      data.set(kDescriptorPointer, pointer);
    }
    data.set(kAdditionalLength, length);
    return Slice::copy_of(data.bytes().first(kHeaderBytes + length));
  }
  Fixed data;
  data.set(kResponseCode, kFixedCode);
  data.set(kFixedValid, detail.information.has_value());
  data.set(kFixedKey, sense.key);
  data.set(kFixedInformation, detail.information.value_or(0));
  data.set(kAdditionalLength, Fixed::kSize - kHeaderBytes);
  data.set(kFixedSenseCode, sense.code);
  data.set(kFixedPointer, pointer);
  return Slice::copy_of(data.bytes());
}

}  // namespace splaygate::scsi
