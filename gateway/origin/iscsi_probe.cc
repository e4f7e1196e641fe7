#include "gateway/origin/iscsi_probe.h"

#include <fmt/core.h>

#include "base/block/identity.h"
#include "base/hash.h"
#include "base/text.h"
#include "gateway/scsi/lun.h"
#include "gateway/scsi/parameter_data.h"

namespace splaygate::origin {
namespace {

using namespace scsi;

constexpr size_t kShortAnswerBytes = 255;  // some targets read only the low byte of an allocation length
constexpr size_t kLongAnswerBytes = 4096;
constexpr int kMaxUnitAttentions = 16;

struct Query {
  Query(Opcode opcode, size_t bytes) : room(bytes) { cdb.set(kOpcode, opcode); }

  Task<> run_once(IscsiLink& link, Time deadline) {
    data.resize(room);
    const IscsiRequest request{.cdb = cdb, .data_in = data};
    answer = co_await link.execute(request, deadline);
    data.resize(answer.good() ? answer.transferred : 0);
    data.shrink_to_fit();
  }

  // For a new link, on which a unit attention is no news.
  Task<> run(IscsiLink& link, Time deadline) {
    for (int attempt = 0; attempt < kMaxUnitAttentions; ++attempt) {
      co_await run_once(link, deadline);
      if (!answer.has(SenseKey::kUnitAttention)) break;
    }
  }

  // The link is lost in the same step, before any command behind this one is taken for done.
  Task<> run_again(IscsiLink& link) {
    co_await run_once(link, kNever);
    if (verdict_on(answer) == Verdict::kReconnect) link.drop("it reports " + answer.text());
  }

  // Anything else says nothing about the disk: a missing page must not be mistaken for another identity.
  bool conclusive() const { return answer.good() || answer.has(SenseKey::kIllegalRequest); }

  Cdb cdb;
  size_t room;
  std::vector<uint8_t> data;
  IscsiAnswer answer;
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

// The designators that name the logical unit itself, whichever port it is reached by, and its serial number.
std::vector<std::string> names_in(Bytes identification_page, Bytes serial_page) {
  std::vector<std::string> names;
  for (Bytes rest = payload_of(identification_page); rest.size() >= designator::Header::kSize;) {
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
  const std::string_view serial = trimmed(text_of(payload_of(serial_page)));
  if (!serial.empty()) names.emplace_back(serial);
  return names;
}

void apply_limits(const block_limits::Data& limits, const provisioning::Data& thin, RemoteDisk& disk) {
  const uint64_t sector_bytes = disk.info.sector_bytes;
  if (const uint64_t sectors = limits.get(block_limits::kMaxTransfer)) {
    disk.max_transfer_bytes = std::min(disk.max_transfer_bytes, sectors * sector_bytes);
  }
  const uint64_t discard_sectors = limits.get(block_limits::kMaxUnmapSectors);
  const uint64_t granularity = std::max(1U, limits.get(block_limits::kUnmapGranularity));
  disk.info.can_discard = disk.info.can_discard && discard_sectors > 0 && thin.get(provisioning::kUnmap);
  disk.info.discard_zeroes = disk.info.discard_zeroes && disk.info.can_discard;
  disk.info.discard_granularity_sectors = static_cast<uint32_t>(granularity);
  if (const uint64_t sectors = limits.get(block_limits::kMaxWriteSame))
    disk.max_fill_bytes = std::min(disk.max_fill_bytes / sector_bytes, sectors) * sector_bytes;
  disk.zeroes_by_unmapping = disk.info.discard_zeroes && thin.get(provisioning::kWriteSame16);
  if (discard_sectors > 0)
    disk.max_discard_bytes = std::min(disk.max_discard_bytes, discard_sectors * sector_bytes);
}

// SPC-4, 7.5.4 and 7.5.7.
void apply_modes(Bytes data, RemoteDisk& disk) {
  const mode::Header6 header(data);
  disk.info.read_only = header.get(mode::kWriteProtected6);
  disk.honours_fua = header.get(mode::kDpoFua6);
  for (size_t at = mode::Header6::kSize + header.get(mode::kDescriptorLength6); at + 2 < data.size();) {
    const mode::CachingPage page(data.subspan(at));
    if (page.get(mode::kPageCode) == mode::kCachingCode)
      disk.has_write_cache = page.get(mode::kWriteCacheEnabled);
    at += page.get(mode::kIsSubpage) ? 4 + size_t{page.get(mode::kSubpageLength)}
                                     : 2 + size_t{page.get(mode::kPageLength)};
  }
}

bool lists_lun(Bytes report, uint16_t field) {
  for (size_t at = report_luns::Header::kSize; at < report.size(); at += report_luns::Entry::kSize) {
    if (report_luns::Entry(report.subspan(at)).get(report_luns::kAddress) == uint64_t{field} << 48)
      return true;
  }
  return false;
}

}  // namespace

struct LunProbe::Queries {
  Queries() {
    capacity16.cdb.set(kServiceAction, kReadCapacity16);
    capacity16.cdb.set(capacity16::kAllocation, capacity16::Data::kSize);
    mode.cdb.set(mode::kPage, mode::kAllPages);
    mode.cdb.set(mode::kAllocation6, kShortAnswerBytes);
  }

  std::vector<Query*> all() {
    return {&standard, &capacity16, &capacity10, &serial, &names, &limits, &provisioning, &mode};
  }
  std::vector<Query*> few() { return {capacity16.answer.good() ? &capacity16 : &capacity10, &serial, &mode}; }

  Query standard = inquiry_query(std::nullopt);
  Query capacity16{Opcode::kServiceActionIn16, capacity16::Data::kSize};
  Query capacity10{Opcode::kReadCapacity10, capacity10::Data::kSize};
  Query serial = inquiry_query(VpdPage::kSerialNumber);
  Query names = inquiry_query(VpdPage::kIdentification, kLongAnswerBytes);
  Query limits = inquiry_query(VpdPage::kBlockLimits);
  Query provisioning = inquiry_query(VpdPage::kProvisioning);
  Query mode{Opcode::kModeSense6, kShortAnswerBytes};
};

TargetLun target_lun_of(const IscsiUrl& url) {
  return hash_text(lower_case(fmt::format("{}/{}", url.target, url.lun)));
}

LunProbe::LunProbe(Scheduler& scheduler, IscsiLink& link, const IscsiUrl& url)
    : scheduler_(scheduler), link_(link), url_(url), queries_(std::make_unique<Queries>()) {}

LunProbe::~LunProbe() = default;

Result<RemoteDisk> LunProbe::describe() const {
  const Queries& queries = *queries_;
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

  apply_modes(queries.mode.data, disk);
  apply_limits(block_limits::Data(queries.limits.data), provisioning::Data(queries.provisioning.data), disk);

  const std::string target_lun = fmt::format("{}/{}", url_.target, url_.lun);
  std::vector<std::string> names = names_in(queries.names.data, queries.serial.data);
  if (names.empty()) names.push_back(target_lun);
  disk.info.identity = identity_from(names);
  disk.info.target_lun = target_lun_of(url_);
  return disk;
}

// LIO leaves the flat-space bit out of the addresses from 256 on. Trying that form would not do: to other
// targets it means a LUN below 256.
Task<> LunProbe::address_lun(Time deadline) {
  auto field = static_cast<uint16_t>(static_cast<uint64_t>(address_of(url_.lun)) >> 48);
  if (field != url_.lun) {
    Query report(Opcode::kReportLuns, report_luns::Header::kSize + (kMaxLun + 1) * report_luns::Entry::kSize);
    report.cdb.set(report_luns::kAllocation, report.room);
    link_.set_lun_field(0);
    co_await report.run(link_, deadline);
    if (!lists_lun(report.data, field) && lists_lun(report.data, url_.lun)) field = url_.lun;
  }
  link_.set_lun_field(field);
}

Task<Result<RemoteDisk>> LunProbe::ask_first(Time deadline) {
  co_await address_lun(deadline);
  // Takes the unit attentions of a new session out of the way.
  Query ready(Opcode::kTestUnitReady, 0);
  co_await ready.run(link_, deadline);
  if (link_.lost()) co_return Failure{link_.loss()};
  if (ready.answer.has(SenseKey::kIllegalRequest)) co_return Failure{"the target has no such LUN"};
  if (!ready.answer.good()) co_return Failure{"the LUN is not ready: " + ready.answer.text()};

  const std::vector<Query*> all = queries_->all();
  Gate asking(scheduler_);
  for (Query* query : all) asking.spawn(query->run(link_, deadline));
  co_await asking.drained();
  if (link_.lost()) co_return Failure{link_.loss()};

  const Bytes standard = queries_->standard.data;
  if (queries_->standard.conclusive() &&
      (standard.empty() || inquiry::Standard(standard).get(kPeripheral) != kDiskPeripheral)) {
    co_return Failure{"the LUN is not a disk; on some targets LUN 0 is a controller, and disks start at 1"};
  }
  for (const Query* query : all) {
    if (!query->conclusive()) co_return Failure{"the LUN does not describe itself: " + query->answer.text()};
  }
  co_return describe();
}

Task<Result<RemoteDisk>> LunProbe::ask_again(bool everything) {
  std::vector<Query*> asked = everything ? queries_->all() : queries_->few();
  std::erase_if(asked, [](const Query* query) { return !query->answer.good(); });
  std::vector<Query> anew;
  anew.reserve(asked.size());
  Gate asking(scheduler_);
  for (const Query* query : asked) asking.spawn(anew.emplace_back(*query).run_again(link_));
  co_await asking.drained();
  if (link_.lost()) co_return Failure{link_.loss()};

  for (const Query& query : anew) {
    if (query.data.empty()) co_return Failure{"the LUN does not describe itself: " + query.answer.text()};
  }
  for (size_t i = 0; i < asked.size(); ++i) *asked[i] = std::move(anew[i]);
  co_return describe();
}

}  // namespace splaygate::origin
