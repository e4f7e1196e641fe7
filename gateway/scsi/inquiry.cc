#include "gateway/scsi/inquiry.h"

#include "base/text.h"
#include "gateway/scsi/compare_commands.h"
#include "gateway/scsi/parameter_data.h"
#include "gateway/scsi/provisioning_commands.h"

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
  const bool is_mirrored = execution.attachment != nullptr && execution.unit().port_groups();
  data.set(inquiry::kImplicitAlua, is_mirrored);
  data.set(inquiry::kThirdPartyCopy, true);
  data.set(inquiry::kMultiPort, is_mirrored);
  data.set(inquiry::kQueueing, true);
  data.set(inquiry::kVendor, bytes_of(kVendorName));
  data.set(inquiry::kProduct, bytes_of(kProductName), ' ');
  data.set(inquiry::kRevision, bytes_of(kProductRevision));
  data.set(inquiry::kVersionDescriptors, kStandardsFollowed);
  return data;
}

Payload after_header(Bytes page) { return {page.begin() + vpd::Header::kSize, page.end()}; }

Payload serial_number_page(const Execution& execution) {
  const std::string serial = hex(execution.unit().identity());
  return {serial.begin(), serial.end()};
}

void add_designator(Payload& page, designator::Type type, designator::CodeSet code_set, Bytes name,
                    uint8_t association = designator::kOfLogicalUnit) {
  designator::Header header;
  header.set(designator::kCodeSet, code_set);
  header.set(designator::kAssociation, association);
  header.set(designator::kType, type);
  header.set(designator::kLength, name.size());
  append(page, header.bytes());
  append(page, name);
}

void add_port_number(Payload& page, designator::Type type, uint16_t number) {
  designator::Number name;
  name.set(designator::kNumber, number);
  add_designator(page, type, designator::CodeSet::kBinary, name.bytes(), designator::kOfTargetPort);
}

Record<8> naa_name_of(const LogicalUnit& unit) {
  Record<8> naa(unit.identity());
  naa.set(designator::kNaaFormat, designator::kNaaLocallyAssigned);
  return naa;
}

Payload identification_page(const Execution& execution) {
  Payload page;
  add_designator(page, designator::Type::kNaa, designator::CodeSet::kBinary,
                 naa_name_of(execution.unit()).bytes());
  add_designator(page, designator::Type::kT10Vendor, designator::CodeSet::kAscii,
                 bytes_of(std::string(kVendorName) + hex(execution.unit().identity())));
  if (const std::optional<PortGroups> groups = execution.unit().port_groups()) {
    add_port_number(page, designator::Type::kRelativePort,
                    execution.unit().port_number_of(execution.nexus.client.ports.target));
    add_port_number(page, designator::Type::kPortGroup, groups->group);
  }
  return page;
}

Payload block_limits_page(const Execution& execution) {
  const DiskInfo& disk = *execution.disk;
  block_limits::Data page;
  page.set(block_limits::kMaxCompareAndWrite, kMaxCompareAndWriteSectors);
  page.set(block_limits::kMaxWriteSame, kMaxWriteSameBytes / disk.sector_bytes);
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
  page.set(provisioning::kWriteSame16, disk.discard_zeroes);
  page.set(provisioning::kWriteSame10, disk.discard_zeroes);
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
  execution.answer(joined(header.bytes(), payload), execution.cdb().get(inquiry::kAllocation));
}

}  // namespace

bool designates(Bytes descriptor, const LogicalUnit& unit) {
  const designator::Header header(descriptor);
  const Record<8> naa = naa_name_of(unit);
  return designator::Type{header.get(designator::kType)} == designator::Type::kNaa &&
         header.get(designator::kAssociation) == designator::kOfLogicalUnit &&
         text_of(descriptor).substr(designator::Header::kSize, header.get(designator::kLength)) ==
             text_of(naa.bytes());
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
