#include "gateway/scsi/execution.h"

#include "gateway/scsi/parameter_data.h"

namespace splaygate::scsi {

void Execution::answer(Bytes data, uint64_t allocation_length) const {
  reply.transfer_bytes = std::min<uint64_t>(data.size(), allocation_length);
  const uint64_t sent = std::min<uint64_t>(reply.transfer_bytes, command.data_in_limit);
  if (sent > 0) reply.data_in.push_back(Slice::copy_of(data.first(sent)));
}

void Execution::fail(Sense sense) const {
  reply.reset();
  reply.status = StatusCode::kCheckCondition;
  reply.sense = encode_sense(sense, SenseFormat::kFixed);
}

void Execution::conclude(Status status, Sense on_medium_error) const {
  switch (status) {
    case Status::kOk: return;
    case Status::kNotReady: return fail(sense::kBecomingReady);
    case Status::kBusy:
    case Status::kUnreachable: return fail(sense::kCommunicationFailure);
    case Status::kMediumError: return fail(on_medium_error);
    case Status::kNoSpace: return fail(sense::kNoSpace);
    case Status::kWriteProtected: return fail(sense::kWriteProtected);
    case Status::kOutOfRange: return fail(sense::kOutOfRange);
    case Status::kWritesLost: return fail(sense::kWritesLost);
    case Status::kFailed: return fail(sense::kInternalFailure);
  }
}

Slice encode_sense(Sense sense, SenseFormat format) {
  if (format == SenseFormat::kDescriptor) {
    sense_data::Descriptor data;
    data.set(sense_data::kResponseCode, sense_data::kDescriptorCode);
    data.set(sense_data::kDescriptorKey, sense.key);
    data.set(sense_data::kDescriptorSenseCode, sense.code);
    return Slice::copy_of(data.bytes());
  }
  sense_data::Fixed data;
  data.set(sense_data::kResponseCode, sense_data::kFixedCode);
  data.set(sense_data::kFixedKey, sense.key);
  data.set(sense_data::kAdditionalLength, sense_data::Fixed::kSize - 8);
  data.set(sense_data::kFixedSenseCode, sense.code);
  return Slice::copy_of(data.bytes());
}

}  // namespace splaygate::scsi
