#include "gateway/scsi/copy_list.h"

#include <algorithm>

#include "gateway/scsi/inquiry.h"
#include "gateway/scsi/sectors.h"

namespace splaygate::scsi {
namespace {

using ListHeader = Record<16>;
constexpr Field<0, 1> kListIdentifier;
constexpr Bits<1, 0x18> kIdentifierUsage;
constexpr uint8_t kNoIdentifier = 3;
constexpr Field<2, 2> kDisksLength;
constexpr Field<8, 4> kSegmentsLength;
constexpr Field<12, 4> kInlineLength;

constexpr Field<0, 1> kDescriptorType;

using DiskDescriptor = Record<CopyList::kDiskDescriptorBytes>;
constexpr Bits<1, 0x3f> kNullFlagAndDeviceType;
constexpr Octets<4, 24> kDesignator;
constexpr Field<29, 3> kSectorBytes;

using SegmentDescriptor = Record<CopyList::kSegmentDescriptorBytes>;
constexpr Flag<1, 0x02> kCountsDestination;
constexpr Field<2, 2> kSegmentLength;
constexpr Field<4, 2> kSourceIndex;
constexpr Field<6, 2> kDestinationIndex;
constexpr Field<10, 2> kSectorCount;
constexpr Field<12, 8> kSourceLba;
constexpr Field<20, 8> kDestinationLba;

struct NamedDisk {
  std::shared_ptr<const Attachment> attachment;  // null if this nexus has no such disk
  DiskInfo info;
};

std::optional<Sense> decode_disk(const DiskDescriptor& descriptor, NexusState& nexus, NamedDisk& named) {
  if (descriptor.get(kDescriptorType) != CopyList::kByDesignator) return sense::kUnsupportedCopyTarget;
  if (descriptor.get(kNullFlagAndDeviceType) != 0) return std::nullopt;
  for (const auto& attachment : nexus.attachments) {
    const DiskInfo* disk = attachment->unit().device().disk();
    if (disk == nullptr) continue;
    attachment->unit().follow(*disk);
    if (!designates(descriptor.get(kDesignator), attachment->unit())) continue;
    if (descriptor.get(kSectorBytes) != disk->sector_bytes) return sense::kInvalidParameter;
    if (named.attachment == nullptr || named.attachment->read_only()) named = {attachment, *disk};
  }
  return std::nullopt;
}

std::optional<Sense> decode_segment(const SegmentDescriptor& descriptor, std::span<const NamedDisk> disks,
                                    CopyList::Segment& segment) {
  if (descriptor.get(kSegmentLength) != SegmentDescriptor::kSize - 4) return sense::kInvalidParameter;
  if (std::max(descriptor.get(kSourceIndex), descriptor.get(kDestinationIndex)) >= disks.size())
    return sense::kCopyTargetUnreachable;
  const NamedDisk& source = disks[descriptor.get(kSourceIndex)];
  const NamedDisk& destination = disks[descriptor.get(kDestinationIndex)];
  if (source.attachment == nullptr || destination.attachment == nullptr) return sense::kCopyTargetUnreachable;

  const uint64_t bytes = uint64_t{descriptor.get(kSectorCount)} *
                         (descriptor.get(kCountsDestination) ? destination : source).info.sector_bytes;
  if (bytes > CopyList::kMaxSegmentBytes) return sense::kInvalidParameter;
  if (bytes % source.info.sector_bytes != 0 || bytes % destination.info.sector_bytes != 0)
    return sense::kInexactSegment;
  const auto range_on = [bytes](const DiskInfo& disk, uint64_t first) {
    return Sectors{first, static_cast<uint32_t>(bytes / disk.sector_bytes)}.on(disk);
  };
  const std::optional<Extent> from = range_on(source.info, descriptor.get(kSourceLba));
  const std::optional<Extent> to = range_on(destination.info, descriptor.get(kDestinationLba));
  if (!from || !to) return sense::kCopyAborted;
  segment = {source.attachment, destination.attachment, *from, to->offset};
  return write_protection(*destination.attachment, destination.info);
}

}  // namespace

std::variant<CopyList, Sense> CopyList::decode(Bytes list, NexusState& nexus) {
  const ListHeader header(list);
  const uint64_t disks_bytes = header.get(kDisksLength);
  const uint64_t segments_bytes = header.get(kSegmentsLength);
  if (list.size() < ListHeader::kSize + disks_bytes + segments_bytes + header.get(kInlineLength))
    return sense::kParameterListLength;
  if (disks_bytes + segments_bytes > kMaxDescriptorBytes) return sense::kParameterListLength;
  if (header.get(kInlineLength) != 0 || disks_bytes % DiskDescriptor::kSize != 0)
    return sense::kInvalidParameter;
  if (disks_bytes > kMaxDisks * DiskDescriptor::kSize) return sense::kTooManyCopyTargets;
  if (segments_bytes > kMaxSegments * SegmentDescriptor::kSize) return sense::kTooManySegments;

  std::vector<NamedDisk> disks;
  for (Bytes rest = list.subspan(ListHeader::kSize, disks_bytes); !rest.empty();
       rest = rest.subspan(DiskDescriptor::kSize)) {
    if (const auto refusal = decode_disk(DiskDescriptor(rest), nexus, disks.emplace_back())) return *refusal;
  }
  CopyList decoded;
  if (header.get(kIdentifierUsage) != kNoIdentifier) decoded.identifier = header.get(kListIdentifier);
  for (Bytes rest = list.subspan(ListHeader::kSize + disks_bytes, segments_bytes); !rest.empty();
       rest = rest.subspan(SegmentDescriptor::kSize)) {
    const SegmentDescriptor descriptor(rest);
    if (descriptor.get(kDescriptorType) != kBlockToBlock) return sense::kUnsupportedSegment;
    if (rest.size() < SegmentDescriptor::kSize) return sense::kParameterListLength;
    if (const auto refusal = decode_segment(descriptor, disks, decoded.segments.emplace_back()))
      return *refusal;
  }
  return decoded;
}

}  // namespace splaygate::scsi
