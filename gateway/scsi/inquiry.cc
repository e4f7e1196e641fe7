#include "gateway/scsi/inquiry.h"

#include "base/text.h"
#include "gateway/scsi/block_commands.h"
#include "gateway/scsi/parameter_data.h"
#include "gateway/volume/identity.h"

namespace splaygate::scsi {
namespace {

using Payload = std::vector<uint8_t>;

constexpr std::string_view kVendorName = "SPLAYGT ";
constexpr std::string_view kProductName = "splaygate";
constexpr std::string_view kProductRevision = "0001";
constexpr uint8_t kSpc4 = 6;
constexpr uint64_t kStandardsFollowed = 0x00a0'0960'0460'04c0;  // SAM-5, iSCSI, SPC-4, SBC-3

uint8_t peripheral_of(const Execution& execution) {
  return execution.attachment != nullptr ? kDiskPeripheral : kNoPeripheral;
}

inquiry::Standard standard_data(const Execution& execution) {
  inquiry::Standard data;
  data.set(kPeripheral, peripheral_of(execution));
  data.set(inquiry::kVersion, kSpc4);
  data.set(inquiry::kHierarchical, true);
  data.set(inquiry::kFormat, 2);
  data.set(inquiry::kAdditionalLength, inquiry::Standard::kSize - 5);
  data.set(inquiry::kQueueing, true);
  data.set(inquiry::kVendor, bytes_of(kVendorName));
  data.set(inquiry::kProduct, bytes_of(kProductName), ' ');
  data.set(inquiry::kRevision, bytes_of(kProductRevision));
  data.set(inquiry::kVersionDescriptors, kStandardsFollowed);
  return data;
}

Payload after_header(Bytes page) { return {page.begin() + vpd::Header::kSize, page.end()}; }

Payload serial_number_page(const Execution& execution) {
  const std::string serial = hex(lun_identity(execution.unit().name(), *execution.disk));
  return {serial.begin(), serial.end()};
}

void add_designator(Payload& page, designator::Type type, designator::CodeSet code_set, Bytes name) {
  designator::Header header;
  header.set(designator::kCodeSet, code_set);
  header.set(designator::kAssociation, designator::kOfLogicalUnit);
  header.set(designator::kType, type);
  header.set(designator::kLength, name.size());
  append(page, header.bytes());
  append(page, name);
}

Payload identification_page(const Execution& execution) {
  const DiskIdentity identity = lun_identity(execution.unit().name(), *execution.disk);
  Record<8> naa(identity);
  naa.set(designator::kNaaFormat, designator::kNaaLocallyAssigned);
  Payload page;
  add_designator(page, designator::Type::kNaa, designator::CodeSet::kBinary, naa.bytes());
  add_designator(page, designator::Type::kT10Vendor, designator::CodeSet::kAscii,
                 bytes_of(std::string(kVendorName) + hex(identity)));
  return page;
}

Payload block_limits_page(const Execution& execution) {
  const DiskInfo& disk = *execution.disk;
  block_limits::Data page;
  page.set(block_limits::kTransferGranularity, uint64_t{1} << disk.physical_exponent);
  page.set(block_limits::kMaxTransfer, kMaxTransferBytes / disk.sector_bytes);
  if (disk.can_discard) {
    page.set(block_limits::kMaxUnmapSectors, kMaxDiscardBytes / disk.sector_bytes);
    page.set(block_limits::kMaxUnmapDescriptors, kMaxUnmapDescriptors);
    page.set(block_limits::kUnmapGranularity, disk.discard_granularity_sectors);
  }
  return after_header(page.bytes());
}

Payload characteristics_page(const Execution& /*execution*/) {
  characteristics::Data page;
  page.set(characteristics::kRotationRate, characteristics::kNotRotating);
  return after_header(page.bytes());
}

Payload provisioning_page(const Execution& execution) {
  const DiskInfo& disk = *execution.disk;
  provisioning::Data page;
  page.set(provisioning::kUnmap, disk.can_discard);
  page.set(provisioning::kUnmappedReadZero, disk.discard_zeroes);
  if (disk.can_discard) page.set(provisioning::kType, provisioning::kThinType);
  return after_header(page.bytes());
}

struct PageRow {
  VpdPage code;
  Payload (*build)(const Execution&);
};

// In ascending order. All of them describe a disk that is ready.
constexpr auto kVpdPages = std::to_array<PageRow>({
    {VpdPage::kSerialNumber, serial_number_page},
    {VpdPage::kIdentification, identification_page},
    {VpdPage::kBlockLimits, block_limits_page},
    {VpdPage::kCharacteristics, characteristics_page},
    {VpdPage::kProvisioning, provisioning_page},
});

Payload supported_pages(const Execution& execution) {
  Payload page{static_cast<uint8_t>(VpdPage::kSupported)};
  if (execution.attachment == nullptr) return page;
  for (const PageRow& row : kVpdPages) page.push_back(static_cast<uint8_t>(row.code));
  return page;
}

void answer_with_page(const Execution& execution, VpdPage code, const Payload& payload) {
  vpd::Header header;
  header.set(kPeripheral, peripheral_of(execution));
  header.set(vpd::kPage, code);
  header.set(vpd::kLength, payload.size());
  Payload data;
  append(data, header.bytes());
  append(data, payload);
  execution.answer(data, execution.cdb().get(inquiry::kAllocation));
}

}  // namespace

DiskIdentity lun_identity(const std::string& volume, const DiskInfo& disk) {
  return volume::identity_from({"splaygate lun", volume, std::string(text_of(disk.identity))});
}

void run_inquiry(const Execution& execution) {
  const Cdb& cdb = execution.cdb();
  const auto code = VpdPage{cdb.get(inquiry::kPage)};
  if (cdb.get(inquiry::kReserved) != 0) return execution.fail(sense::kInvalidField);
  if (!cdb.get(inquiry::kVital)) {
    if (code != VpdPage{}) return execution.fail(sense::kInvalidField);
    return execution.answer(standard_data(execution).bytes(), cdb.get(inquiry::kAllocation));
  }
  if (code == VpdPage::kSupported) return answer_with_page(execution, code, supported_pages(execution));
  if (execution.attachment == nullptr) return execution.fail(sense::kNoSuchLun);
  for (const PageRow& row : kVpdPages) {
    if (row.code != code) continue;
    if (!execution.disk) return execution.fail(sense::kBecomingReady);
    return answer_with_page(execution, code, row.build(execution));
  }
  execution.fail(sense::kInvalidField);
}

}  // namespace splaygate::scsi
