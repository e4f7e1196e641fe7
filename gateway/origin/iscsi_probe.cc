#include "gateway/origin/iscsi_probe.h"

#include <fmt/core.h>

#include "base/text.h"
#include "gateway/scsi/parameter_data.h"
#include "gateway/volume/identity.h"

namespace splaygate::origin {
namespace {

using namespace scsi;

constexpr size_t kShortAnswerBytes = 255;  // some targets read only the low byte of an allocation length
constexpr size_t kLongAnswerBytes = 4096;
constexpr int kMaxUnitAttentions = 16;

struct Query {
  Query(Opcode opcode, size_t bytes) : data(bytes) { cdb.set(kOpcode, opcode); }

  Task<> run(IscsiLink& link, Time deadline) {
    const IscsiLink::Request request{.cdb = cdb, .data_in = data};
    for (int attempt = 0; attempt < kMaxUnitAttentions; ++attempt) {
      answer = co_await link.execute(request, deadline);
      if (!answer.has(SenseKey::kUnitAttention)) break;
    }
    data.resize(answer.good() ? answer.transferred : 0);
  }

  // Anything else says nothing about the disk: a missing page must not be mistaken for another identity.
  bool conclusive() const { return answer.good() || answer.has(SenseKey::kIllegalRequest); }

  Cdb cdb;
  std::vector<uint8_t> data;
  IscsiLink::Answer answer;
};

Query inquiry_query(std::optional<VpdPage> page, size_t bytes = kShortAnswerBytes) {
  Query query(Opcode::kInquiry, bytes);
  query.cdb.set(inquiry::kVital, page.has_value());
  query.cdb.set(inquiry::kPage, page.value_or(VpdPage{}));
  query.cdb.set(inquiry::kAllocation, bytes);
  return query;
}

Bytes payload_of(Bytes page) {
  if (page.size() < vpd::Header::kSize) return {};
  const Bytes payload = page.subspan(vpd::Header::kSize);
  return payload.first(std::min<size_t>(payload.size(), vpd::Header(page).get(vpd::kLength)));
}

struct Queries {
  Queries() {
    capacity16.cdb.set(kServiceAction, kReadCapacity16);
    capacity16.cdb.set(capacity16::kAllocation, capacity16::Data::kSize);
    mode.cdb.set(mode::kPage, mode::kAllPages);
    mode.cdb.set(mode::kAllocation6, kShortAnswerBytes);
  }

  std::array<Query*, 8> all() {
    return {&standard, &capacity16, &capacity10, &serial, &names, &limits, &provisioning, &mode};
  }

  Query standard = inquiry_query(std::nullopt);
  Query capacity16{Opcode::kServiceActionIn16, capacity16::Data::kSize};
  Query capacity10{Opcode::kReadCapacity10, capacity10::Data::kSize};
  Query serial = inquiry_query(VpdPage::kSerialNumber);
  Query names = inquiry_query(VpdPage::kIdentification, kLongAnswerBytes);
  Query limits = inquiry_query(VpdPage::kBlockLimits);
  Query provisioning = inquiry_query(VpdPage::kProvisioning);
  Query mode{Opcode::kModeSense6, kShortAnswerBytes};
};

// The designators that name the logical unit itself, whichever port it is reached by, and its serial number.
std::vector<std::string> names_of(const Queries& queries) {
  std::vector<std::string> names;
  for (Bytes rest = payload_of(queries.names.data); rest.size() >= designator::Header::kSize;) {
    const designator::Header header(rest);
    rest = rest.subspan(designator::Header::kSize);
    const Bytes name = rest.first(std::min<size_t>(rest.size(), header.get(designator::kLength)));
    rest = rest.subspan(name.size());
    const auto type = designator::Type{header.get(designator::kType)};
    if (header.get(designator::kAssociation) == designator::kOfLogicalUnit &&
        (type == designator::Type::kT10Vendor || type == designator::Type::kEui64 ||
         type == designator::Type::kNaa || type == designator::Type::kName)) {
      names.emplace_back(text_of(name));
    }
  }
  std::sort(names.begin(), names.end());
  const std::string_view serial = trimmed(text_of(payload_of(queries.serial.data)));
  if (!serial.empty()) names.emplace_back(serial);
  return names;
}

void apply_limits(const Queries& queries, RemoteDisk& disk) {
  const block_limits::Data limits(queries.limits.data);
  const uint64_t sector_bytes = disk.info.sector_bytes;
  if (const uint64_t sectors = limits.get(block_limits::kMaxTransfer)) {
    disk.max_transfer_bytes = std::min(disk.max_transfer_bytes, sectors * sector_bytes);
  }
  const uint64_t discard_sectors = limits.get(block_limits::kMaxUnmapSectors);
  const uint64_t granularity = std::max(1U, limits.get(block_limits::kUnmapGranularity));
  disk.info.can_discard = disk.info.can_discard && discard_sectors > 0 &&
                          provisioning::Data(queries.provisioning.data).get(provisioning::kUnmap);
  disk.info.discard_zeroes = disk.info.discard_zeroes && disk.info.can_discard;
  disk.info.discard_granularity_sectors = static_cast<uint32_t>(granularity);
  if (const uint64_t sectors = limits.get(block_limits::kMaxWriteSame))
    disk.max_fill_bytes = std::min(disk.max_fill_bytes / sector_bytes, sectors) * sector_bytes;
  disk.zeroes_by_unmapping = disk.info.discard_zeroes &&
                             provisioning::Data(queries.provisioning.data).get(provisioning::kWriteSame16);
  if (discard_sectors > 0)
    disk.max_discard_bytes = std::min(disk.max_discard_bytes, discard_sectors * sector_bytes);
}

Result<RemoteDisk> describe(const Queries& queries, const std::string& fallback_name) {
  RemoteDisk disk;
  uint64_t last_sector = 0;
  if (queries.capacity16.answer.good()) {
    const capacity16::Data capacity(queries.capacity16.data);
    last_sector = capacity.get(capacity16::kLastSector);
    disk.info.sector_bytes = capacity.get(capacity16::kSectorBytes);
    disk.info.physical_exponent = capacity.get(capacity16::kPhysicalExponent);
    disk.info.lowest_aligned_sector =
        capacity.get(capacity16::kLowestAligned) & capacity16::kLowestAlignedMask;
    disk.info.can_discard = capacity.get(capacity16::kThin);
    disk.info.discard_zeroes = capacity.get(capacity16::kUnmappedReadZero);
  } else if (queries.capacity10.answer.good()) {
    const capacity10::Data capacity(queries.capacity10.data);
    last_sector = capacity.get(capacity10::kLastSector);
    disk.info.sector_bytes = capacity.get(capacity10::kSectorBytes);
  } else {
    return Failure{"it does not report its capacity: " + queries.capacity10.answer.text()};
  }
  if (disk.info.sector_bytes != 512 && disk.info.sector_bytes != 4096) {
    return Failure{fmt::format("its sectors have {} bytes, not 512 or 4096", disk.info.sector_bytes)};
  }
  if (last_sector >= kMaxVolumeBytes / disk.info.sector_bytes) {
    return Failure{"it is larger than " + format_size(kMaxVolumeBytes)};
  }
  disk.info.bytes = (last_sector + 1) * disk.info.sector_bytes;

  const mode::Header6 header(queries.mode.data);
  disk.info.read_only = header.get(mode::kWriteProtected6);
  disk.honours_fua = header.get(mode::kDpoFua6);
  apply_limits(queries, disk);

  std::vector<std::string> names = names_of(queries);
  if (names.empty()) names.push_back(fallback_name);
  disk.info.identity = volume::identity_from(names);
  return disk;
}

}  // namespace

Task<Result<RemoteDisk>> probe_lun(Scheduler& scheduler, IscsiLink& link, std::string fallback_name,
                                   Time deadline) {
  // Takes the unit attentions of a new session out of the way.
  Query ready(Opcode::kTestUnitReady, 0);
  co_await ready.run(link, deadline);
  if (link.lost()) co_return Failure{link.loss()};
  if (ready.answer.has(SenseKey::kIllegalRequest)) co_return Failure{"the target has no such LUN"};
  if (!ready.answer.good()) co_return Failure{"the LUN is not ready: " + ready.answer.text()};

  Queries queries;
  Gate asking(scheduler);
  for (Query* query : queries.all()) asking.spawn(query->run(link, deadline));
  co_await asking.drained();
  if (link.lost()) co_return Failure{link.loss()};
  if (queries.standard.data.empty() ||
      inquiry::Standard(queries.standard.data).get(kPeripheral) != kDiskPeripheral) {
    co_return Failure{"the LUN is not a disk; on some targets LUN 0 is a controller, and disks start at 1"};
  }
  for (const Query* query : queries.all()) {
    if (!query->conclusive()) co_return Failure{"the LUN does not describe itself: " + query->answer.text()};
  }
  co_return describe(queries, fallback_name);
}

}  // namespace splaygate::origin
