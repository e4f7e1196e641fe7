#include "gateway/origin/iscsi_commands.h"

#include "base/block/changes.h"

namespace splaygate::origin {
namespace {

using scsi::Opcode;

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

IscsiRequest unmap_request(const DiskInfo& disk, Extent range) {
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
  scsi::Cdb cdb = cdb_with(Opcode::kUnmap);
  cdb.set(unmap::kListLength, list.size());
  return {.cdb = cdb, .data_out = Slice::copy_of(list)};
}

}  // namespace

IscsiRequest read_request(const DiskInfo& disk, uint64_t offset, MutableBytes into) {
  return {.cdb = transfer_cdb(Opcode::kRead10, Opcode::kRead16, disk, {offset, into.size()}),
          .data_in = into};
}

IscsiRequest flush_request() { return {.cdb = cdb_with(Opcode::kSynchronizeCache10)}; }

// A command, unlike a NOP, is safe among libiscsi's queued Data-Outs, and brings the origin's news.
IscsiRequest ping_request() { return {.cdb = cdb_with(Opcode::kTestUnitReady)}; }

IscsiRequest verify_request(const DiskInfo& disk, Extent range) {
  return {.cdb = transfer_cdb(Opcode::kVerify10, Opcode::kVerify16, disk, range)};
}

IscsiRequest allocation_request(const DiskInfo& disk, uint64_t offset, AllocationData& into) {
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

IscsiRequest change_request(const RemoteDisk& remote, const WriteOp& change) {
  const DiskInfo& disk = remote.info;
  if (change.kind == WriteOp::Kind::kWrite) {
    scsi::Cdb cdb = transfer_cdb(Opcode::kWrite10, Opcode::kWrite16, disk, change.extent);
    cdb.set(scsi::kFua, change.fua);
    return {.cdb = cdb, .data_out = change.data};
  }
  if (change.kind == WriteOp::Kind::kDiscard) return unmap_request(disk, change.extent);
  scsi::Cdb cdb = cdb_with(Opcode::kWriteSame16);
  cdb.set(scsi::kLba16, change.extent.offset / disk.sector_bytes);
  cdb.set(scsi::kCount16, change.extent.length / disk.sector_bytes);
  cdb.set(scsi::write_same::kUnmap, change.kind == WriteOp::Kind::kZero && remote.zeroes_by_unmapping);
  return {.cdb = cdb, .data_out = contents_after(change, disk.sector_bytes)};
}

}  // namespace splaygate::origin
