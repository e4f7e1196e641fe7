#include "gateway/scsi/status_commands.h"

#include "gateway/scsi/lun.h"
#include "gateway/scsi/parameter_data.h"

namespace splaygate::scsi {
namespace {

uint64_t last_sector(const DiskInfo& disk) { return disk.bytes / disk.sector_bytes - 1; }

Sense present_condition(const Execution& execution) {
  if (execution.attachment == nullptr) return sense::kNoSuchLun;
  if (const auto attention = execution.attachment->take_attention(execution.unit().device().disk()))
    return *attention;
  return execution.disk ? sense::kNone : sense::kBecomingReady;
}

}  // namespace

// The checks that every command passes are all there is to it.
void run_test_unit_ready(const Execution& /*execution*/) {}

void run_request_sense(const Execution& execution) {
  const SenseFormat format =
      execution.cdb().get(request_sense::kDescriptorFormat) ? SenseFormat::kDescriptor : SenseFormat::kFixed;
  execution.answer(encode_sense(present_condition(execution), format).bytes(),
                   execution.cdb().get(request_sense::kAllocation));
}

void run_report_luns(const Execution& execution) {
  const auto select = report_luns::Select{execution.cdb().get(report_luns::kSelect)};
  if (select > report_luns::Select::kAll) return execution.fail(sense::kInvalidField);
  const auto listed =
      select == report_luns::Select::kWellKnown ? std::span<const Attachment>() : execution.all_attachments;

  report_luns::Header header;
  header.set(report_luns::kListLength, listed.size() * report_luns::Entry::kSize);
  std::vector<uint8_t> data;
  append(data, header.bytes());
  for (const Attachment& attachment : listed) {
    report_luns::Entry entry;
    entry.set(report_luns::kAddress, address_of(attachment.lun()));
    append(data, entry.bytes());
  }
  execution.answer(data, execution.cdb().get(report_luns::kAllocation));
}

void run_read_capacity10(const Execution& execution) {
  capacity10::Data data;
  // All ones sends the initiator to the long form.
  data.set(capacity10::kLastSector, std::min<uint64_t>(last_sector(*execution.disk), UINT32_MAX));
  data.set(capacity10::kSectorBytes, execution.disk->sector_bytes);
  execution.answer(data.bytes(), capacity10::Data::kSize);
}

void run_read_capacity16(const Execution& execution) {
  const DiskInfo& disk = *execution.disk;
  capacity16::Data data;
  data.set(capacity16::kLastSector, last_sector(disk));
  data.set(capacity16::kSectorBytes, disk.sector_bytes);
  data.set(capacity16::kPhysicalExponent, disk.physical_exponent);
  data.set(capacity16::kLowestAligned, disk.lowest_aligned_sector);
  data.set(capacity16::kThin, disk.can_discard);
  data.set(capacity16::kUnmappedReadZero, disk.discard_zeroes);
  execution.answer(data.bytes(), execution.cdb().get(capacity16::kAllocation));
}

// Reports every sector as mapped or unknown, which is always allowed.
void run_get_lba_status(const Execution& execution) {
  const uint64_t first = execution.cdb().get(kLba16);
  const uint64_t last = last_sector(*execution.disk);
  if (first > last) return execution.fail(sense::kOutOfRange);
  lba_status::Data data;
  data.set(lba_status::kDataLength, lba_status::Data::kSize - 4);
  data.set(lba_status::kLba, first);
  data.set(lba_status::kCount, std::min<uint64_t>(last - first + 1, uint64_t{1} << 31));
  execution.answer(data.bytes(), execution.cdb().get(lba_status::kAllocation));
}

}  // namespace splaygate::scsi
