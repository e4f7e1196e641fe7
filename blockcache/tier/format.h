#pragma once

#include <bitset>

#include "base/block/local_device.h"
#include "blockcache/store/disk_cache.h"

// The tier's layout and records, as docs/internals/disk-tier-format.md describes them. Each record fills one
// sector and has a checksum of its own, so no torn write leaves half of one.
namespace splaygate::tier {

inline constexpr uint32_t kFormatVersion = 2;

inline constexpr uint64_t kSectorBytes = 512;
inline constexpr uint64_t kPageBytes = kMediumBlockBytes;
inline constexpr uint64_t kSegmentBytes = 512 * kKiB;
inline constexpr uint64_t kMaxBlockBytes = 2 * kPageBytes - kSectorBytes;
inline constexpr uint32_t kSectorsPerPage = kPageBytes / kSectorBytes;
inline constexpr uint32_t kEntriesPerSector = 24;
inline constexpr uint32_t kSlotsPerSegment = kEntriesPerSector * kSectorsPerPage;

inline constexpr uint64_t kMaxHoleBytes = kTiB;
inline constexpr std::string_view kHeaderMagic = "splaygate tier\r\n";

inline constexpr uint64_t kMinTierBytes = 2 * kMiB;
// The rest of a larger medium is not used.
inline constexpr uint64_t kMaxTierBytes = 8 * kTiB;

struct Layout {
  // It has no segments if the medium is too small.
  explicit Layout(uint64_t medium_bytes);

  uint64_t record_at(uint32_t disk_cache) const { return kPageBytes + disk_cache * kSectorBytes; }
  uint64_t summary_at(uint32_t segment) const { return record_at(records) + segment * kPageBytes; }
  uint64_t segment_at(uint32_t segment) const {
    return summary_at(segments) + kPageBytes + segment * kSegmentBytes;
  }
  std::array<uint64_t, 3> headers() const { return {0, summary_at(segments), bytes - kPageBytes}; }

  uint64_t bytes;
  uint32_t records = 0;
  uint32_t segments = 0;
};

// What ties a sector to its place and to one life of the tier.
struct Seal {
  uint64_t generation = 0;
  uint64_t position = 0;
};

struct Header {
  uint32_t version = kFormatVersion;
  uint64_t medium_bytes = 0;
  uint64_t generation = 0;
  uint64_t revision = 0;  // tells the medium from an older copy of it

  friend bool operator==(const Header&, const Header&) = default;
};

inline constexpr size_t kRegions = 3072;
using Regions = std::bitset<kRegions>;

// All that decides which of a volume's blocks a restart may restore.
struct DiskCacheRecord {
  uint64_t region_bytes() const;
  // Whether `test` holds for the number of every region that `range` touches.
  template <class Test>
  bool all_regions(Extent range, Test test) const {
    const uint64_t size = region_bytes();
    const uint64_t first = range.offset / size;
    const uint64_t end = std::min(round_up(range.end(), size) / size, first + kRegions);
    for (uint64_t region = first; region < end; ++region) {
      if (!test(region % kRegions)) return false;
    }
    return true;
  }

  uint64_t disk_bytes() const { return std::max(span, grown_to); }

  uint64_t name_hash = 0;
  uint64_t tag = 0;  // that its blocks carry; a new one disowns them all
  DiskIdentity identity{};
  TargetLun target_lun = 0;
  uint64_t span = 0;      // the disk's size when it was first seen
  uint64_t grown_to = 0;  // 0 if it has not grown since
  uint32_t sector_bytes = 0;
  std::optional<DiskInfo> description;  // in full, as it was last seen
  bool guarded = false;
  bool pinned = false;
  std::optional<blockcache::ValidityToken> validity;
  Regions intents;  // where blocks are not restored if it is guarded, and otherwise as doubts
};

// A block, as a segment's summary lists it. Its extent is empty if the slot is.
struct Entry {
  uint64_t tag = 0;
  Extent extent;
  uint64_t position = 0;  // in the segment
  uint32_t checksum = 0;  // checksum_at() of its tag, offset and data
  bool is_hole = false;   // zeroes, with neither a position nor a checksum
};

struct SummarySector {
  uint64_t sequence = 0;
  std::array<Entry, kEntriesPerSector> entries;
};

bool has_magic(Bytes sector);
// Whether the sector was written at `position`, in any generation, and is unharmed.
bool is_sound(Bytes sector, uint64_t position);

void encode(const Header& header, uint64_t position, MutableBytes sector);
void encode(const DiskCacheRecord& record, Seal seal, MutableBytes sector);
void encode(const SummarySector& summary, Seal seal, MutableBytes sector);

// Each is empty unless the sector is sound, and makes sense.
std::optional<Header> decode_header(Bytes sector, uint64_t position);
std::optional<DiskCacheRecord> decode_record(Bytes sector, Seal seal);
std::optional<SummarySector> decode_summary(Bytes sector, Seal seal);

}  // namespace splaygate::tier
