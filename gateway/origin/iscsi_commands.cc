#include "gateway/origin/iscsi_commands.h"

namespace splaygate::origin {
namespace {

using scsi::Opcode;
using scsi::SenseKey;

scsi::Cdb cdb_with(Opcode opcode) {
  scsi::Cdb cdb;
  cdb.set(scsi::kOpcode, opcode);
  return cdb;
}

// The short form where it reaches, since every disk has it.
scsi::Cdb transfer_cdb(Opcode short_form, Opcode long_form, const DiskInfo& disk, Extent range) {
  const uint64_t first = range.offset / disk.sector_bytes;
  const uint64_t count = range.length / disk.sector_bytes;
  const bool fits = first + count <= UINT32_MAX && count <= UINT16_MAX;
  scsi::Cdb cdb = cdb_with(fits ? short_form : long_form);
  if (fits) {
    cdb.set(scsi::kLba10, first);
    cdb.set(scsi::kCount10, count);
  } else {
    cdb.set(scsi::kLba16, first);
    cdb.set(scsi::kCount16, count);
  }
  return cdb;
}

Slice unmap_list(const DiskInfo& disk, Extent range) {
  namespace unmap = scsi::unmap;
  unmap::Header header;
  header.set(unmap::kDataLength, unmap::Header::kSize + unmap::Descriptor::kSize - 2);
  header.set(unmap::kDescriptorBytes, unmap::Descriptor::kSize);
  unmap::Descriptor descriptor;
  descriptor.set(unmap::kLba, range.offset / disk.sector_bytes);
  descriptor.set(unmap::kCount, range.length / disk.sector_bytes);
  std::vector<uint8_t> list;
  append(list, header.bytes());
  append(list, descriptor.bytes());
  return Slice::copy_of(list);
}

bool may_be_another_disk(uint16_t attention) {
  constexpr uint8_t kMediumChanged = 0x28;
  constexpr uint8_t kReset = 0x29;
  constexpr uint16_t kModeParametersChanged = 0x2a01;
  constexpr uint16_t kInquiryDataChanged = 0x3f03;
  constexpr uint16_t kLunsChanged = 0x3f0e;
  return attention >> 8 == kMediumChanged || attention >> 8 == kReset ||
         attention == kModeParametersChanged || attention == kInquiryDataChanged ||
         attention == kLunsChanged || attention == scsi::sense::kCapacityChanged.code;
}

}  // namespace

IscsiLink::Request read_request(const DiskInfo& disk, uint64_t offset, MutableBytes into) {
  return {.cdb = transfer_cdb(Opcode::kRead10, Opcode::kRead16, disk, {offset, into.size()}),
          .data_in = into};
}

IscsiLink::Request flush_request() { return {.cdb = cdb_with(Opcode::kSynchronizeCache10)}; }

// A command, unlike a NOP, is safe among libiscsi's queued Data-Outs, and brings the origin's news.
IscsiLink::Request ping_request() { return {.cdb = cdb_with(Opcode::kTestUnitReady)}; }

ChangeRequest::ChangeRequest(const DiskInfo& disk, const Change& change) {
  if (change.kind == Change::Kind::kWrite) {
    data_ = change.data;
    request_.cdb = transfer_cdb(Opcode::kWrite10, Opcode::kWrite16, disk, change.extent);
    request_.cdb.set(scsi::kFua, change.fua);
  } else {
    data_ = unmap_list(disk, change.extent);
    request_.cdb = cdb_with(Opcode::kUnmap);
    request_.cdb.set(scsi::unmap::kListLength, data_.size());
  }
  request_.data_out = data_.bytes();
}

Verdict verdict_on(const IscsiLink::Answer& answer) {
  if (answer.lost || answer.has(SenseKey::kNotReady)) return Verdict::kReconnect;
  if (answer.has(SenseKey::kIllegalRequest) && answer.sense == scsi::sense::kNoSuchLun)
    return Verdict::kReconnect;
  if (answer.has(SenseKey::kUnitAttention)) {
    return may_be_another_disk(answer.sense.code) ? Verdict::kReconnect : Verdict::kRetry;
  }
  const bool try_again = answer.has(SenseKey::kAbortedCommand) || answer.status == scsi::StatusCode::kBusy ||
                         answer.status == scsi::StatusCode::kTaskSetFull ||
                         answer.status == scsi::StatusCode::kTaskAborted;
  return try_again ? Verdict::kRetry : Verdict::kFinal;
}

Status status_of(const IscsiLink::Request& request, const IscsiLink::Answer& answer) {
  const auto opcode = Opcode{request.cdb.get(scsi::kOpcode)};
  if (answer.good() || answer.has(SenseKey::kRecoveredError)) {
    // Some targets report a parameter list as not transferred.
    const bool whole =
        opcode == Opcode::kUnmap || answer.transferred == request.data_in.size() + request.data_out.size();
    return whole ? Status::kOk : Status::kFailed;
  }
  if (answer.has(SenseKey::kMediumError)) return Status::kMediumError;
  if (answer.has(SenseKey::kDataProtect)) {
    return answer.sense == scsi::sense::kNoSpace ? Status::kNoSpace : Status::kWriteProtected;
  }
  if (answer.has(SenseKey::kIllegalRequest)) {
    if (answer.sense == scsi::sense::kOutOfRange) return Status::kOutOfRange;
    // A disk that knows no flush has no cache to flush.
    if (answer.sense == scsi::sense::kUnknownOpcode && opcode == Opcode::kSynchronizeCache10)
      return Status::kOk;
  }
  return Status::kFailed;
}

}  // namespace splaygate::origin
