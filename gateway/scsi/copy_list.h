#pragma once

#include <variant>
#include <vector>

#include "gateway/scsi/execution.h"

namespace splaygate::scsi {

// The parameter list of an EXTENDED COPY, checked against the disks that it names.
struct CopyList {
  static constexpr size_t kMaxDisks = 16;
  static constexpr size_t kMaxSegments = 16;
  static constexpr uint64_t kMaxSegmentBytes = 32 * kMiB;
  static constexpr size_t kDiskDescriptorBytes = 32;
  static constexpr size_t kSegmentDescriptorBytes = 28;
  static constexpr size_t kMaxDescriptorBytes =
      kMaxDisks * kDiskDescriptorBytes + kMaxSegments * kSegmentDescriptorBytes;
  static constexpr uint8_t kByDesignator = 0xe4;
  static constexpr uint8_t kBlockToBlock = 0x02;

  struct Segment {
    std::shared_ptr<const Attachment> source;
    std::shared_ptr<const Attachment> destination;
    Extent from;
    uint64_t to = 0;
  };

  // Or the sense data that refuses it.
  static std::variant<CopyList, Sense> decode(Bytes list, NexusState& nexus);

  std::optional<uint8_t> identifier;
  std::vector<Segment> segments;
};

}  // namespace splaygate::scsi
