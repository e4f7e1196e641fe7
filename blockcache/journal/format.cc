#include "blockcache/journal/format.h"

#include "base/block/medium_format.h"
#include "base/crc32c.h"
#include "base/record.h"

namespace splaygate::journal {
namespace {

constexpr uint64_t kMaxSegments = 2048;

namespace table_header {
using Layout = Record<256>;
constexpr Octets<0, 16> kMagic;
constexpr Field<16, 4> kVersion;
constexpr Field<20, 4> kVersionInverted;
constexpr Field<24, 4> kChecksum;
constexpr size_t kCheckedFrom = 28;
constexpr Field<28, 2> kStreams;
constexpr Flag<30, 0x01> kClosed;
constexpr Field<32, 8> kJournal;
constexpr Field<40, 8> kRevision;
constexpr Field<48, 8> kMediumBytes;
constexpr Field<56, 8> kSegmentBytes;
}  // namespace table_header

namespace table_row {
using Layout = Record<256>;
constexpr Field<0, 8> kId;
constexpr Octets<8, 16> kIdentity;
constexpr Field<24, 8> kGeneration;
constexpr Field<32, 8> kTailRecord;
constexpr Field<40, 8> kTailFrame;
constexpr Field<48, 8> kTailRun;
constexpr Field<56, 8> kSynced;
constexpr Field<64, 4> kSectorBytes;
constexpr Flag<68, 0x01> kClosed;
constexpr Flag<68, 0x02> kOutdated;
constexpr Field<71, 1> kNameBytes;
constexpr Octets<72, kMaxNameBytes> kName;
}  // namespace table_row

// From version 2 on, there is one for each row, after the last.
namespace row_extension {
using Layout = Record<16>;
constexpr Field<0, 8> kTargetLun;
constexpr Field<8, 8> kDiskBytes;
}  // namespace row_extension

namespace frame_header {
using Layout = Record<kFrameHeaderBytes>;
constexpr std::string_view kMagicText = "sgjf";
constexpr Octets<0, 4> kMagic;
constexpr Field<4, 4> kChecksum;
constexpr size_t kCheckedFrom = 8;
constexpr Field<8, 8> kStream;
constexpr Field<16, 8> kRun;
constexpr Field<24, 8> kFirst;
constexpr Field<32, 8> kSynced;
constexpr Field<40, 2> kRecords;
}  // namespace frame_header

namespace descriptor {
using Layout = Record<kDescriptorBytes>;
constexpr Field<0, 8> kOffset;
constexpr Field<8, 4> kLength;
constexpr Field<12, 4> kDataBytes;
constexpr Field<16, 4> kChecksum;
constexpr Field<20, 1> kKind;
constexpr Flag<21, 0x01> kOpensEpoch;
}  // namespace descriptor

void put(MutableBytes out, uint64_t at, Bytes bytes) {
  std::copy(bytes.begin(), bytes.end(), out.subspan(at, bytes.size()).begin());
}

Buffer blocks_for(uint64_t used) {
  Buffer buffer = Buffer::aligned(round_up(used, kMediumBlockBytes));
  const MutableBytes padding = buffer.bytes().subspan(used);
  std::fill(padding.begin(), padding.end(), 0);
  return buffer;
}

table_row::Layout encode_row(const Stream& stream) {
  using namespace table_row;
  Layout row;
  row.set(kId, stream.id);
  row.set(kIdentity, stream.binding.disk.identity);
  row.set(kGeneration, stream.binding.generation);
  row.set(kSectorBytes, stream.binding.disk.sector_bytes);
  row.set(kTailRecord, stream.tail.record);
  row.set(kTailFrame, stream.tail.frame);
  row.set(kTailRun, stream.tail.run);
  row.set(kSynced, stream.synced);
  row.set(kClosed, stream.closed);
  row.set(kOutdated, stream.outdated);
  row.set(kNameBytes, stream.volume.size());
  row.set(kName, bytes_of(stream.volume));
  return row;
}

std::optional<Stream> decode_row(const table_row::Layout& row) {
  using namespace table_row;
  Stream stream;
  stream.volume = text_of(row.get(kName)).substr(0, row.get(kNameBytes));
  stream.id = row.get(kId);
  std::ranges::copy(row.get(kIdentity), stream.binding.disk.identity.begin());
  stream.binding.generation = row.get(kGeneration);
  stream.binding.disk.sector_bytes = row.get(kSectorBytes);
  stream.tail = {row.get(kTailRecord), row.get(kTailFrame), row.get(kTailRun)};
  stream.synced = row.get(kSynced);
  stream.closed = row.get(kClosed);
  stream.outdated = row.get(kOutdated);
  if (stream.binding.disk.sector_bytes == 0 || stream.tail.frame % kWordBytes != 0) return std::nullopt;
  return stream;
}

uint64_t row_at(size_t row) { return table_header::Layout::kSize + row * table_row::Layout::kSize; }

uint64_t extension_at(size_t row, size_t rows) { return row_at(rows) + row * row_extension::Layout::kSize; }

bool is_plausible(Geometry geometry) {
  return geometry.medium_bytes >= kMinMediumBytes && geometry.segment_bytes >= 4 * kMediumBlockBytes &&
         geometry.segment_bytes % kMediumBlockBytes == 0 && geometry.segments() > 0 &&
         geometry.segments() <= kMaxSegments;
}

bool is_plausible(const Entry& entry) {
  const Extent extent = entry.extent;
  if (extent.empty() || extent.length > kMaxDiscardBytes || extent.offset > kMaxVolumeBytes - extent.length ||
      (extent.offset | extent.length) % kRangeUnitBytes != 0)
    return false;
  switch (entry.kind) {
    case Entry::Kind::kWrite:
      return entry.data_bytes == extent.length && extent.length <= kMaxRecordDataBytes;
    case Entry::Kind::kFill:
      return (entry.data_bytes == 512 || entry.data_bytes == 4096) && extent.length % entry.data_bytes == 0;
    case Entry::Kind::kZero:
    case Entry::Kind::kDiscard: return entry.data_bytes == 0;
  }
  return false;
}

}  // namespace

Geometry Geometry::of(uint64_t medium_bytes) {
  const uint64_t small = std::min(medium_bytes / 64, 128 * kKiB);
  return {medium_bytes, round_up(std::max(small, medium_bytes / kMaxSegments), kMediumBlockBytes)};
}

Slice encode_table(const StreamTable& table) {
  using namespace table_header;
  const size_t rows = table.streams.size();
  const uint64_t used = extension_at(rows, rows);
  // Without rows the versions are alike, and an earlier release can take the journal back.
  const uint32_t version = rows == 0 ? 1 : kFormatVersion;
  Buffer buffer = blocks_for(used);
  const MutableBytes out = buffer.bytes();
  Layout header;
  header.set(kMagic, bytes_of(kTableMagic));
  header.set(kVersion, version);
  header.set(kVersionInverted, ~version);
  header.set(kStreams, table.streams.size());
  header.set(kClosed, table.closed);
  header.set(kJournal, table.journal);
  header.set(kRevision, table.revision);
  header.set(kMediumBytes, table.geometry.medium_bytes);
  header.set(kSegmentBytes, table.geometry.segment_bytes);
  put(out, 0, header.bytes());
  for (size_t i = 0; i < rows; ++i) {
    row_extension::Layout extension;
    extension.set(row_extension::kTargetLun, table.streams[i].binding.disk.target_lun);
    extension.set(row_extension::kDiskBytes, table.streams[i].binding.disk.bytes);
    put(out, row_at(i), encode_row(table.streams[i]).bytes());
    put(out, extension_at(i, rows), extension.bytes());
  }
  header.set(kChecksum, Crc32c().add(out.first(used).subspan(kCheckedFrom)).value());
  put(out, 0, header.bytes());
  return std::move(buffer).freeze();
}

std::optional<uint32_t> table_version(Bytes copy) {
  using namespace table_header;
  const Layout header(copy);
  if (text_of(header.get(kMagic)) != kTableMagic) return std::nullopt;
  // A damaged number is not a later version.
  return header.get(kVersion) == ~header.get(kVersionInverted) ? header.get(kVersion) : 0;
}

std::optional<StreamTable> decode_table(Bytes copy) {
  using namespace table_header;
  const Layout header(copy);
  const size_t streams = header.get(kStreams);
  const uint32_t version = table_version(copy).value_or(0);
  const uint64_t used = version == 1 ? row_at(streams) : extension_at(streams, streams);
  if (version == 0 || version > kFormatVersion || streams > kMaxVolumes || used > copy.size() ||
      header.get(kChecksum) != Crc32c().add(copy.first(used).subspan(kCheckedFrom)).value()) {
    return std::nullopt;
  }
  StreamTable table;
  table.journal = header.get(kJournal);
  table.revision = header.get(kRevision);
  table.geometry = {header.get(kMediumBytes), header.get(kSegmentBytes)};
  table.closed = header.get(kClosed);
  if (!is_plausible(table.geometry)) return std::nullopt;
  for (size_t i = 0; i < streams; ++i) {
    std::optional<Stream> stream = decode_row(table_row::Layout(copy.subspan(row_at(i))));
    if (!stream || std::ranges::count(table.streams, stream->volume, &Stream::volume) > 0)
      return std::nullopt;
    const row_extension::Layout extension(version == 1 ? Bytes() : copy.subspan(extension_at(i, streams)));
    stream->binding.disk.target_lun = extension.get(row_extension::kTargetLun);
    stream->binding.disk.bytes = extension.get(row_extension::kDiskBytes);
    table.streams.push_back(std::move(*stream));
  }
  return table;
}

Slice encode_frame(uint64_t journal, Frame& frame, Bytes before, const SliceList& data) {
  using namespace frame_header;
  SG_CHECK(before.size() == frame.address % kMediumBlockBytes);
  Buffer buffer = blocks_for(before.size() + frame.used_bytes());
  put(buffer.bytes(), 0, before);
  const MutableBytes out = buffer.bytes().subspan(before.size());
  const uint64_t described = frame.used_bytes() - frame.data_bytes;
  uint64_t data_at = described;
  for (size_t i = 0; i < frame.entries.size(); ++i) {
    Entry& entry = frame.entries[i];
    entry.frame = frame.address;
    entry.data_offset = static_cast<uint32_t>(data_at);
    entry.checksum = checksum_at(journal, entry.data().offset, data[i].bytes());
    put(out, data_at, data[i].bytes());
    data_at += entry.data_bytes;

    descriptor::Layout record;
    record.set(descriptor::kOffset, entry.extent.offset);
    record.set(descriptor::kLength, entry.extent.length);
    record.set(descriptor::kDataBytes, entry.data_bytes);
    record.set(descriptor::kChecksum, entry.checksum);
    record.set(descriptor::kKind, entry.kind);
    record.set(descriptor::kOpensEpoch, entry.opens_epoch);
    put(out, kFrameHeaderBytes + i * kDescriptorBytes, record.bytes());
  }
  Layout header;
  header.set(kMagic, bytes_of(kMagicText));
  header.set(kStream, frame.stream);
  header.set(kRun, frame.run);
  header.set(kFirst, frame.first);
  header.set(kSynced, frame.synced);
  header.set(kRecords, frame.entries.size());
  put(out, 0, header.bytes());
  header.set(kChecksum, checksum_at(journal, frame.address, out.first(described).subspan(kCheckedFrom)));
  put(out, 0, header.bytes());
  return std::move(buffer).freeze();
}

bool is_frame_start(Bytes bytes) { return text_of(bytes).starts_with(frame_header::kMagicText); }

std::optional<Frame> decode_frame(uint64_t journal, uint64_t address, Bytes block) {
  using namespace frame_header;
  const Layout header(block);
  const uint64_t described = kFrameHeaderBytes + header.get(kRecords) * kDescriptorBytes;
  if (!is_frame_start(block) || header.get(kRecords) == 0 ||
      described > std::min(block.size(), kMediumBlockBytes) ||
      header.get(kChecksum) != checksum_at(journal, address, block.first(described).subspan(kCheckedFrom))) {
    return std::nullopt;
  }
  Frame frame;
  frame.address = address;
  frame.stream = header.get(kStream);
  frame.run = header.get(kRun);
  frame.first = header.get(kFirst);
  frame.synced = header.get(kSynced);
  for (uint64_t at = kFrameHeaderBytes; at < described; at += kDescriptorBytes) {
    const descriptor::Layout record(block.subspan(at));
    Entry& entry = frame.entries.emplace_back();
    entry.extent = {record.get(descriptor::kOffset), record.get(descriptor::kLength)};
    entry.frame = address;
    entry.data_offset = static_cast<uint32_t>(described + frame.data_bytes);
    entry.data_bytes = record.get(descriptor::kDataBytes);
    entry.checksum = record.get(descriptor::kChecksum);
    entry.kind = static_cast<Entry::Kind>(record.get(descriptor::kKind));
    entry.opens_epoch = record.get(descriptor::kOpensEpoch);
    if (!is_plausible(entry)) return std::nullopt;
    frame.data_bytes += entry.data_bytes;
  }
  if (frame.used_bytes() > kMaxFrameBytes || frame.end() < frame.first) return std::nullopt;
  return frame;
}

bool is_intact(uint64_t journal, const Entry& entry, Bytes data) {
  return entry.checksum == checksum_at(journal, entry.data().offset, data);
}

}  // namespace splaygate::journal
