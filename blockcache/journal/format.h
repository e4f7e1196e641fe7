#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/block/local_device.h"
#include "base/time.h"

// The bytes on the journal's medium, as docs/internals/journal-format.md describes them. Decoders trust
// nothing.
namespace splaygate::journal {

inline constexpr std::string_view kTableMagic = "splaygt journal\n";

inline constexpr uint32_t kFormatVersion = 2;
inline constexpr uint64_t kMinMediumBytes = kMiB;
inline constexpr size_t kMaxVolumes = 256;
inline constexpr size_t kMaxNameBytes = 184;
inline constexpr uint64_t kTableCopyBytes = 128 * kKiB;
inline constexpr uint64_t kFirstSegmentAt = 2 * kTableCopyBytes;

// A frame's address and length are multiples of this.
inline constexpr uint64_t kWordBytes = 8;
inline constexpr uint64_t kFrameHeaderBytes = 48;
inline constexpr uint64_t kDescriptorBytes = 24;
inline constexpr size_t kMaxFrameRecords = (kMediumBlockBytes - kFrameHeaderBytes) / kDescriptorBytes;
inline constexpr uint64_t kMaxFrameBytes = 516 * kKiB;
// Reading any of a record means reading all of it, for its checksum.
inline constexpr uint64_t kMaxRecordDataBytes = 64 * kKiB;

// Ranges are multiples of this, whatever the sector size.
inline constexpr uint64_t kRangeUnitBytes = 512;

// Numbers a volume's records, without gaps.
using Sequence = uint64_t;

// Whose records they are. They go to no other disk, and under no other generation.
struct Binding {
  // Its identity, sector size, target and LUN, and size. Version 1 lacks the last two.
  DiskInfo disk;
  uint64_t generation = 0;
};

// A record, and the frame in which to look for it unless it begins a segment.
struct Position {
  Sequence record = 0;
  uint64_t frame = 0;
  uint64_t run = 0;
};

// One volume's row in the table.
struct Stream {
  std::string volume;
  uint64_t id = 0;
  Binding binding;
  Position tail;          // the first record that is not known to be durable at the origin
  Sequence synced = 0;    // the seal: a record before this one that is missing was damaged, not torn
  bool closed = false;    // there are no records beyond the seal
  bool outdated = false;  // found on an older copy of the medium
};

struct Geometry {
  static Geometry of(uint64_t medium_bytes);

  uint64_t segments() const { return (medium_bytes - kFirstSegmentAt) / segment_bytes; }
  uint64_t start_of(uint64_t segment) const { return kFirstSegmentAt + segment * segment_bytes; }
  uint64_t segment_at(uint64_t address) const { return (address - kFirstSegmentAt) / segment_bytes; }
  uint64_t segment_end(uint64_t address) const { return start_of(segment_at(address) + 1); }

  uint64_t medium_bytes = 0;
  uint64_t segment_bytes = 0;
};

struct StreamTable {
  uint64_t journal = 0;
  uint64_t revision = 0;  // runs and stream ids come from the same counter
  Geometry geometry;
  bool closed = false;  // nothing was on its way to an origin when the process ended
  std::vector<Stream> streams;
};

Slice encode_table(const StreamTable& table);
// The format version, if `copy` begins like a table.
std::optional<uint32_t> table_version(Bytes copy);
std::optional<StreamTable> decode_table(Bytes copy);

// A record without its data.
struct Entry {
  enum class Kind : uint8_t { kWrite = 1, kFill, kZero, kDiscard };

  // A discard does so while it is dirty.
  bool reads_as_zeroes() const { return kind == Kind::kZero || kind == Kind::kDiscard; }
  Extent data() const { return {frame + data_offset, data_bytes}; }
  // The medium's blocks that have its data.
  Extent blocks() const {
    return Extent::between(round_down(data().offset, kMediumBlockBytes),
                           round_up(data().end(), kMediumBlockBytes));
  }

  Extent extent;
  uint64_t frame = 0;
  Time since;  // not stored
  uint32_t data_offset = 0;
  uint32_t data_bytes = 0;
  uint32_t checksum = 0;
  Kind kind = Kind::kWrite;
  bool opens_epoch = false;
};

// Records of one stream that are written together.
struct Frame {
  uint64_t used_bytes() const { return kFrameHeaderBytes + entries.size() * kDescriptorBytes + data_bytes; }
  uint64_t used_end() const { return address + used_bytes(); }
  Extent blocks() const {
    return Extent::between(round_down(address, kMediumBlockBytes), round_up(used_end(), kMediumBlockBytes));
  }
  Sequence end() const { return first + entries.size(); }

  uint64_t address = 0;
  uint64_t stream = 0;
  uint64_t run = 0;
  Sequence first = 0;
  Sequence synced = 0;  // when it was written
  uint64_t data_bytes = 0;
  std::vector<Entry> entries;
};

// The frame's blocks. `before` is what precedes it in the first, and `data` has a slice for each entry. Fills
// in the entries' places and checksums.
Slice encode_frame(uint64_t journal, Frame& frame, Bytes before, const SliceList& data);
// Whether `bytes` begin like a frame.
bool is_frame_start(Bytes bytes);
// From the frame's first 4 KiB alone, which were read at `address`. The data is yet to be checked.
std::optional<Frame> decode_frame(uint64_t journal, uint64_t address, Bytes block);
bool is_intact(uint64_t journal, const Entry& entry, Bytes data);

}  // namespace splaygate::journal
