#include "blockcache/tier/format.h"

#include "base/crc32c.h"
#include "base/record.h"

namespace splaygate::tier {
namespace {

using Sector = Record<kSectorBytes>;

constexpr uint64_t kMinRegionBytes = kMiB;
constexpr uint64_t kMaxDirectoryBytes = 512 * kKiB;

namespace seal_field {
constexpr Octets<0, 504> kCovered;
constexpr Field<496, 8> kGeneration;
constexpr Field<504, 4> kChecksum;
}  // namespace seal_field

namespace header_field {
constexpr Octets<0, 16> kMagic;
constexpr Field<16, 4> kVersion;
constexpr Field<24, 8> kMediumBytes;
constexpr Field<32, 8> kRevision;
}  // namespace header_field

namespace record_field {
constexpr Field<0, 8> kNameHash;
constexpr Field<8, 8> kTag;
constexpr Octets<16, 16> kIdentity;
constexpr Field<32, 8> kSpan;
constexpr Field<40, 4> kSectorSize;
constexpr Flag<44, 0x01> kGuarded;
constexpr Flag<44, 0x02> kHasToken;
constexpr Flag<44, 0x04> kPinned;
constexpr Flag<44, 0x08> kIsDescribed;
constexpr Flag<44, 0x10> kReadOnly;
constexpr Flag<44, 0x20> kCanDiscard;
constexpr Flag<44, 0x40> kDiscardZeroes;
constexpr Field<45, 1> kPhysicalExponent;
constexpr Field<46, 2> kLowestAligned;
constexpr Field<48, 8> kTokenSeries;
constexpr Field<56, 8> kTokenPosition;
constexpr Field<64, 8> kTokenKind;
constexpr Field<72, 8> kTargetLun;
constexpr Field<80, 8> kGrownTo;
constexpr Field<88, 4> kDiscardGranularity;
constexpr Octets<96, kRegions / 8> kIntents;
constexpr Field<480, 8> kTokenOwnership;
}  // namespace record_field

using EntryBytes = Record<20>;

namespace summary_field {
constexpr Field<0, 8> kSequence;
constexpr Octets<8, kEntriesPerSector * EntryBytes::kSize> kEntries;
}  // namespace summary_field

namespace entry_field {
constexpr Field<0, 8> kTag;
constexpr Field<8, 6> kAddress;
constexpr Field<14, 2> kPlace;  // sixteen times the position, plus the length
constexpr Field<16, 4> kChecksum;
constexpr Field<16, 4> kHoleSectors;
constexpr uint64_t kPlaceOfAHole = 0xfff0;
}  // namespace entry_field

void encode_description(const DiskInfo& disk, Sector& out) {
  out.set(record_field::kIsDescribed, true);
  out.set(record_field::kReadOnly, disk.read_only);
  out.set(record_field::kCanDiscard, disk.can_discard);
  out.set(record_field::kDiscardZeroes, disk.discard_zeroes);
  out.set(record_field::kPhysicalExponent, disk.physical_exponent);
  out.set(record_field::kLowestAligned, disk.lowest_aligned_sector);
  out.set(record_field::kDiscardGranularity, disk.discard_granularity_sectors);
}

std::optional<DiskInfo> decode_description(const Sector& in, const DiskCacheRecord& record) {
  const DiskInfo disk{.bytes = record.disk_bytes(),
                      .sector_bytes = record.sector_bytes,
                      .physical_exponent = in.get(record_field::kPhysicalExponent),
                      .lowest_aligned_sector = in.get(record_field::kLowestAligned),
                      .read_only = in.get(record_field::kReadOnly),
                      .can_discard = in.get(record_field::kCanDiscard),
                      .discard_zeroes = in.get(record_field::kDiscardZeroes),
                      .discard_granularity_sectors = in.get(record_field::kDiscardGranularity),
                      .identity = record.identity,
                      .target_lun = record.target_lun};
  return in.get(record_field::kIsDescribed) && disk.is_valid() ? std::optional(disk) : std::nullopt;
}

uint32_t sector_checksum(const Sector& sector, uint64_t position) {
  Record<8> place;
  place.set(Field<0, 8>{}, position);
  return Crc32c().add(place.bytes()).add(sector.get(seal_field::kCovered)).value();
}

void seal_into(Sector& sector, Seal seal, MutableBytes out) {
  sector.set(seal_field::kGeneration, seal.generation);
  sector.set(seal_field::kChecksum, sector_checksum(sector, seal.position));
  std::copy_n(sector.bytes().begin(), kSectorBytes, out.begin());
}

bool bears(const Sector& sector, Seal seal) {
  return sector.get(seal_field::kGeneration) == seal.generation &&
         sector.get(seal_field::kChecksum) == sector_checksum(sector, seal.position);
}

}  // namespace

Layout::Layout(uint64_t medium_bytes) : bytes(round_down(medium_bytes, kPageBytes)) {
  if (bytes < kMinTierBytes) return;
  const uint64_t directory = std::min(round_down(bytes / 256, kPageBytes), kMaxDirectoryBytes);
  records = static_cast<uint32_t>(directory / kSectorBytes);
  const uint64_t rest = std::min(bytes, kMaxTierBytes) - directory - 3 * kPageBytes;
  segments = static_cast<uint32_t>(rest / (kSegmentBytes + kPageBytes));
}

uint64_t DiskCacheRecord::region_bytes() const {
  return std::bit_ceil(std::max(round_up(span, kRegions) / kRegions, kMinRegionBytes));
}

bool has_magic(Bytes sector) { return text_of(sector).starts_with(kHeaderMagic); }

bool is_sound(Bytes sector, uint64_t position) {
  const Sector in(sector);
  return in.get(seal_field::kChecksum) == sector_checksum(in, position);
}

void encode(const Header& header, uint64_t position, MutableBytes sector) {
  Sector out;
  out.set(header_field::kMagic, bytes_of(kHeaderMagic));
  out.set(header_field::kVersion, header.version);
  out.set(header_field::kMediumBytes, header.medium_bytes);
  out.set(header_field::kRevision, header.revision);
  seal_into(out, {header.generation, position}, sector);
}

std::optional<Header> decode_header(Bytes sector, uint64_t position) {
  if (!has_magic(sector) || !is_sound(sector, position)) return std::nullopt;
  const Sector in(sector);
  return Header{in.get(header_field::kVersion), in.get(header_field::kMediumBytes),
                in.get(seal_field::kGeneration), in.get(header_field::kRevision)};
}

void encode(const DiskCacheRecord& record, Seal seal, MutableBytes sector) {
  Sector out;
  out.set(record_field::kNameHash, record.name_hash);
  out.set(record_field::kTag, record.tag);
  out.set(record_field::kIdentity, record.identity);
  out.set(record_field::kTargetLun, record.target_lun);
  out.set(record_field::kSpan, record.span);
  out.set(record_field::kGrownTo, record.grown_to);
  out.set(record_field::kSectorSize, record.sector_bytes);
  out.set(record_field::kGuarded, record.guarded);
  out.set(record_field::kPinned, record.pinned);
  if (record.description) encode_description(*record.description, out);
  if (record.validity) {
    out.set(record_field::kTokenOwnership, record.validity->ownership);
    out.set(record_field::kHasToken, true);
    out.set(record_field::kTokenSeries, record.validity->series);
    out.set(record_field::kTokenPosition, record.validity->position);
    out.set(record_field::kTokenKind, static_cast<uint64_t>(record.validity->kind));
  }
  std::array<uint8_t, kRegions / 8> intents{};
  for (size_t region = 0; region < kRegions; ++region) {
    if (record.intents[region]) intents[region / 8] |= static_cast<uint8_t>(1U << (region % 8));
  }
  out.set(record_field::kIntents, intents);
  seal_into(out, seal, sector);
}

std::optional<DiskCacheRecord> decode_record(Bytes sector, Seal seal) {
  const Sector in(sector);
  if (!bears(in, seal) || in.get(record_field::kSpan) > kMaxVolumeBytes) return std::nullopt;
  DiskCacheRecord record;
  record.name_hash = in.get(record_field::kNameHash);
  record.tag = in.get(record_field::kTag);
  std::copy_n(in.get(record_field::kIdentity).begin(), record.identity.size(), record.identity.begin());
  record.target_lun = in.get(record_field::kTargetLun);
  record.span = in.get(record_field::kSpan);
  record.grown_to = in.get(record_field::kGrownTo);
  record.sector_bytes = in.get(record_field::kSectorSize);
  record.guarded = in.get(record_field::kGuarded);
  record.pinned = in.get(record_field::kPinned);
  record.description = decode_description(in, record);
  if (in.get(record_field::kHasToken))
    record.validity = {in.get(record_field::kTokenSeries), in.get(record_field::kTokenPosition),
                       blockcache::ValidityToken::Kind{in.get(record_field::kTokenKind)},
                       in.get(record_field::kTokenOwnership)};
  const Bytes intents = in.get(record_field::kIntents);
  for (size_t region = 0; region < kRegions; ++region)
    record.intents[region] = (intents[region / 8] & (1U << (region % 8))) != 0;
  return record;
}

void encode(const SummarySector& summary, Seal seal, MutableBytes sector) {
  std::array<uint8_t, kEntriesPerSector * EntryBytes::kSize> entries{};
  for (size_t i = 0; i < kEntriesPerSector; ++i) {
    const Entry& entry = summary.entries[i];
    EntryBytes out;
    out.set(entry_field::kTag, entry.tag);
    out.set(entry_field::kAddress, entry.extent.offset / kSectorBytes);
    if (entry.is_hole) {
      out.set(entry_field::kPlace, entry_field::kPlaceOfAHole);
      out.set(entry_field::kHoleSectors, entry.extent.length / kSectorBytes);
    } else {
      out.set(entry_field::kPlace, (16 * entry.position + entry.extent.length) / kSectorBytes);
      out.set(entry_field::kChecksum, entry.checksum);
    }
    std::copy_n(out.bytes().begin(), EntryBytes::kSize, &entries[i * EntryBytes::kSize]);
  }
  Sector out;
  out.set(summary_field::kSequence, summary.sequence);
  out.set(summary_field::kEntries, entries);
  seal_into(out, seal, sector);
}

std::optional<SummarySector> decode_summary(Bytes sector, Seal seal) {
  const Sector in(sector);
  if (!bears(in, seal)) return std::nullopt;
  SummarySector summary;
  summary.sequence = in.get(summary_field::kSequence);
  for (size_t i = 0; i < kEntriesPerSector; ++i) {
    const EntryBytes bytes(in.get(summary_field::kEntries).subspan(i * EntryBytes::kSize));
    const uint64_t place = bytes.get(entry_field::kPlace);
    Entry& entry = summary.entries[i];
    entry.tag = bytes.get(entry_field::kTag);
    entry.extent.offset = bytes.get(entry_field::kAddress) * kSectorBytes;
    entry.is_hole = place == entry_field::kPlaceOfAHole;
    if (entry.is_hole) {
      entry.extent.length = bytes.get(entry_field::kHoleSectors) * kSectorBytes;
    } else {
      entry.extent.length = place % 16 * kSectorBytes;
      entry.position = place / 16 * kSectorBytes;
      entry.checksum = bytes.get(entry_field::kChecksum);
    }
    if (entry.position + entry.extent.length > (entry.is_hole ? kMaxHoleBytes : kSegmentBytes) ||
        !kWholeVolume.contains(entry.extent))
      return std::nullopt;
  }
  return summary;
}

}  // namespace splaygate::tier
