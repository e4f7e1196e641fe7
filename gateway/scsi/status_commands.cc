#include "gateway/scsi/status_commands.h"

#include "gateway/scsi/lun.h"
#include "gateway/scsi/parameter_data.h"

namespace splaygate::scsi {
namespace {

namespace defects {
constexpr Bits<2, 0x1f> kAsked10;  // the lists and their format
constexpr Bits<1, 0x1f> kAsked12;
constexpr Bits<1, 0x1f> kGiven;
}  // namespace defects

namespace start_stop {
constexpr Bits<4, 0xf0> kPowerCondition;
constexpr Flag<4, 0x04> kNoFlush;
constexpr Flag<4, 0x02> kLoadOrEject;
constexpr Flag<4, 0x01> kStart;
}  // namespace start_stop

uint64_t last_sector(const DiskInfo& disk) { return disk.bytes / disk.sector_bytes - 1; }

Sense present_condition(const Execution& execution) {
  if (execution.attachment == nullptr) return sense::kNoSuchLun;
  if (const auto attention = execution.nexus.take_attention(*execution.attachment)) return *attention;
  const std::optional<Sense> refusal = execution.unit().port_groups().value_or(PortGroups()).refusal();
  return refusal.value_or(execution.disk ? sense::kNone : sense::kBecomingReady);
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
  std::span listed(execution.nexus.attachments);
  if (select == report_luns::Select::kWellKnown) listed = {};
  execution.nexus.note_luns_known();

  report_luns::Header header;
  header.set(report_luns::kListLength, listed.size() * report_luns::Entry::kSize);
  std::vector<uint8_t> data;
  append(data, header.bytes());
  for (const auto& attachment : listed) {
    report_luns::Entry entry;
    entry.set(report_luns::kAddress, address_of(attachment->lun()));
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

// The lists are empty: an origin's defects are in terms of its own medium.
void run_read_defect_data(const Execution& execution) {
  const Cdb& cdb = execution.cdb();
  const bool short_form = cdb_length(cdb) == 10;
  Record<8> header;
  header.set(defects::kGiven, short_form ? cdb.get(defects::kAsked10) : cdb.get(defects::kAsked12));
  execution.answer(header.bytes().first(short_form ? 4 : 8),
                   short_form ? cdb.get(kCount10) : cdb.get(kCount12));
}

// Other machines use the disk too, so one that shuts down flushes it, and leaves it running.
Task<> run_start_stop_unit(const Execution& execution) {
  const Cdb& cdb = execution.cdb();
  const bool plain = cdb.get(start_stop::kPowerCondition) == 0;
  const bool starts = plain && cdb.get(start_stop::kStart);
  if (execution.attachment->access < (starts ? Access::kStatus : Access::kWrite))
    co_return execution.fail(StatusCode::kReservationConflict);
  if (plain && cdb.get(start_stop::kLoadOrEject)) co_return execution.fail(sense::kInvalidField);
  if (starts || cdb.get(start_stop::kNoFlush)) co_return;
  const Status status = co_await execution.unit().flush(execution.initiator(), true);
  execution.conclude(status, sense::kWriteError);
}

}  // namespace splaygate::scsi
