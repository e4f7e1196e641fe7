#include "gateway/origin/iscsi_commands.h"

#include "base/changes.h"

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

// The commands that there is a way round.
bool is_optional(Opcode opcode) {
  return opcode == Opcode::kWriteSame16 || opcode == Opcode::kVerify10 || opcode == Opcode::kVerify16 ||
         opcode == Opcode::kServiceActionIn16;
}

bool may_be_another_disk(scsi::Sense attention) {
  using namespace scsi::sense;
  return attention.code >> 8 == kMediumChanged.code >> 8 || scsi::is_reset(attention) ||
         attention == kModeParametersChanged || attention == kInquiryDataChanged ||
         attention == kLunsChanged || attention == kCapacityChanged;
}

}  // namespace

IscsiLink::Request read_request(const DiskInfo& disk, uint64_t offset, MutableBytes into) {
  return {.cdb = transfer_cdb(Opcode::kRead10, Opcode::kRead16, disk, {offset, into.size()}),
          .data_in = into};
}

IscsiLink::Request flush_request() { return {.cdb = cdb_with(Opcode::kSynchronizeCache10)}; }

// A command, unlike a NOP, is safe among libiscsi's queued Data-Outs, and brings the origin's news.
IscsiLink::Request ping_request() { return {.cdb = cdb_with(Opcode::kTestUnitReady)}; }

IscsiLink::Request verify_request(const DiskInfo& disk, Extent range) {
  return {.cdb = transfer_cdb(Opcode::kVerify10, Opcode::kVerify16, disk, range)};
}

IscsiLink::Request allocation_request(const DiskInfo& disk, uint64_t offset, AllocationData& into) {
  scsi::Cdb cdb = cdb_with(Opcode::kServiceActionIn16);
  cdb.set(scsi::kServiceAction, scsi::kGetLbaStatus);
  cdb.set(scsi::kLba16, offset / disk.sector_bytes);
  cdb.set(scsi::lba_status::kAllocation, into.size());
  return {.cdb = cdb, .data_in = into};
}

Allocation allocation_from(const AllocationData& data, const DiskInfo& disk, Extent range) {
  const scsi::lba_status::Data status(data);
  const uint64_t asked = range.offset / disk.sector_bytes;
  const uint64_t first = status.get(scsi::lba_status::kLba);
  const uint64_t count = status.get(scsi::lba_status::kCount);
  if (first > asked || first + count <= asked) return {range.length, true};
  return {std::min(range.length, (first + count - asked) * disk.sector_bytes),
          status.get(scsi::lba_status::kState) != scsi::lba_status::kDeallocated};
}

ChangeRequest::ChangeRequest(const RemoteDisk& remote, const Change& change) {
  const DiskInfo& disk = remote.info;
  if (change.kind == Change::Kind::kWrite) {
    data_ = change.data;
    request_.cdb = transfer_cdb(Opcode::kWrite10, Opcode::kWrite16, disk, change.extent);
    request_.cdb.set(scsi::kFua, change.fua);
  } else if (change.kind != Change::Kind::kDiscard) {
    data_ = contents_after(change, disk.sector_bytes);
    request_.cdb = cdb_with(Opcode::kWriteSame16);
    request_.cdb.set(scsi::kLba16, change.extent.offset / disk.sector_bytes);
    request_.cdb.set(scsi::kCount16, change.extent.length / disk.sector_bytes);
    request_.cdb.set(scsi::write_same::kUnmap,
                     change.kind == Change::Kind::kZero && remote.zeroes_by_unmapping);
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
    return may_be_another_disk(answer.sense) ? Verdict::kReconnect : Verdict::kRetry;
  }
  if (answer.status == scsi::StatusCode::kBusy) return Verdict::kBusy;
  const bool try_again = answer.has(SenseKey::kAbortedCommand) ||
                         answer.status == scsi::StatusCode::kTaskSetFull ||
                         answer.status == scsi::StatusCode::kTaskAborted;
  return try_again ? Verdict::kRetry : Verdict::kFinal;
}

Status status_of(const IscsiLink::Request& request, const IscsiLink::Answer& answer) {
  const auto opcode = Opcode{request.cdb.get(scsi::kOpcode)};
  if (answer.good() || answer.has(SenseKey::kRecoveredError)) {
    // Some targets report a parameter list, or a pattern, as not transferred.
    const bool whole = opcode == Opcode::kUnmap || opcode == Opcode::kWriteSame16 ||
                       answer.transferred == request.data_in.size() + request.data_out.size();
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
    if (is_optional(opcode)) return Status::kUnsupported;
  }
  return Status::kFailed;
}

}  // namespace splaygate::origin
