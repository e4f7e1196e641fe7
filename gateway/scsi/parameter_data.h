#pragma once

// The fields of single commands and of their parameter data, from SPC-4 and SBC-3. Those that only one file
// needs are in that file.

#include "gateway/scsi/protocol.h"

namespace splaygate::scsi {

// The first byte of all INQUIRY data.
inline constexpr Field<0, 1> kPeripheral;
inline constexpr uint8_t kDiskPeripheral = 0x00;
inline constexpr uint8_t kNoPeripheral = 0x7f;

namespace inquiry {
inline constexpr Flag<1, 0x01> kVital;
inline constexpr Bits<1, 0xfe> kReserved;
inline constexpr Field<2, 1> kPage;
inline constexpr Field<3, 2> kAllocation;

using Standard = Record<96>;
inline constexpr Field<2, 1> kVersion;
inline constexpr Flag<3, 0x10> kHierarchical;
inline constexpr Bits<3, 0x0f> kFormat;
inline constexpr Field<4, 1> kAdditionalLength;
inline constexpr Flag<5, 0x10> kImplicitAlua;
inline constexpr Flag<5, 0x08> kThirdPartyCopy;
inline constexpr Flag<6, 0x10> kMultiPort;
inline constexpr Flag<7, 0x02> kQueueing;
inline constexpr Octets<8, 8> kVendor;
inline constexpr Octets<16, 16> kProduct;
inline constexpr Octets<32, 4> kRevision;
inline constexpr Field<58, 8> kVersionDescriptors;  // the first four
}  // namespace inquiry

enum class VpdPage : uint8_t {
  kSupported = 0x00,
  kSerialNumber = 0x80,
  kIdentification = 0x83,
  kBlockLimits = 0xb0,
  kCharacteristics = 0xb1,
  kProvisioning = 0xb2,
};

namespace vpd {
using Header = Record<4>;
inline constexpr Field<1, 1> kPage;
inline constexpr Field<2, 2> kLength;
}  // namespace vpd

namespace designator {
enum class Type : uint8_t {
  kT10Vendor = 1,
  kEui64 = 2,
  kNaa = 3,
  kRelativePort = 4,
  kPortGroup = 5,
  kName = 8
};
enum class CodeSet : uint8_t { kBinary = 1, kAscii = 2 };
using Header = Record<4>;
inline constexpr Bits<0, 0x0f> kCodeSet;
inline constexpr Bits<1, 0x30> kAssociation;
inline constexpr uint8_t kOfLogicalUnit = 0;
inline constexpr uint8_t kOfTargetPort = 1;
using Number = Record<4>;  // of a port, or of its group
inline constexpr Field<2, 2> kNumber;
inline constexpr Bits<1, 0x0f> kType;
inline constexpr Field<3, 1> kLength;
inline constexpr Bits<0, 0xf0> kNaaFormat;  // of the designator itself
inline constexpr uint8_t kNaaLocallyAssigned = 3;
}  // namespace designator

// Offsets in the VPD pages below count the header.
namespace block_limits {
using Data = Record<64>;
inline constexpr Field<5, 1> kMaxCompareAndWrite;
inline constexpr Field<6, 2> kTransferGranularity;
inline constexpr Field<8, 4> kMaxTransfer;
inline constexpr Field<20, 4> kMaxUnmapSectors;
inline constexpr Field<24, 4> kMaxUnmapDescriptors;
inline constexpr Field<28, 4> kUnmapGranularity;
inline constexpr Field<36, 8> kMaxWriteSame;
}  // namespace block_limits

namespace characteristics {
using Data = Record<64>;
inline constexpr Field<4, 2> kRotationRate;
inline constexpr uint16_t kNotRotating = 1;
}  // namespace characteristics

namespace provisioning {
using Data = Record<8>;
inline constexpr Flag<5, 0x80> kUnmap;
inline constexpr Flag<5, 0x40> kWriteSame16;
inline constexpr Flag<5, 0x20> kWriteSame10;
inline constexpr Flag<5, 0x04> kUnmappedReadZero;
inline constexpr Bits<6, 0x07> kType;
inline constexpr uint8_t kThinType = 2;
}  // namespace provisioning

namespace capacity10 {
using Data = Record<8>;
inline constexpr Field<0, 4> kLastSector;
inline constexpr Field<4, 4> kSectorBytes;
}  // namespace capacity10

namespace capacity16 {
inline constexpr Field<10, 4> kAllocation;

using Data = Record<32>;
inline constexpr Field<0, 8> kLastSector;
inline constexpr Field<8, 4> kSectorBytes;
inline constexpr Bits<13, 0x0f> kPhysicalExponent;
inline constexpr Field<14, 2> kLowestAligned;  // shares its first byte with the two flags
inline constexpr uint16_t kLowestAlignedMask = 0x3fff;
inline constexpr Flag<14, 0x80> kThin;
inline constexpr Flag<14, 0x40> kUnmappedReadZero;
}  // namespace capacity16

namespace lba_status {
inline constexpr Field<10, 4> kAllocation;

using Data = Record<24>;  // the header and one descriptor
inline constexpr Field<0, 4> kDataLength;
inline constexpr Field<8, 8> kLba;
inline constexpr Field<16, 4> kCount;
inline constexpr Bits<20, 0x0f> kState;
inline constexpr uint8_t kDeallocated = 1;
}  // namespace lba_status

namespace mode {
enum class Control : uint8_t { kCurrent, kChangeable, kDefault, kSaved };
inline constexpr Flag<1, 0x10> kLongAccepted;
inline constexpr Flag<1, 0x08> kNoDescriptors;
inline constexpr Bits<2, 0xc0> kControl;
inline constexpr Bits<2, 0x3f> kPage;
inline constexpr uint8_t kAllPages = 0x3f;
inline constexpr Field<3, 1> kSubpage;
inline constexpr uint8_t kAllSubpages = 0xff;
inline constexpr Flag<1, 0x10> kStandardPages;
inline constexpr Flag<1, 0x01> kSave;
// Or the length of the parameter list.
inline constexpr Field<4, 1> kAllocation6;
inline constexpr Field<7, 2> kAllocation10;

using Header6 = Record<4>;
inline constexpr Field<0, 1> kDataLength6;
inline constexpr Flag<2, 0x80> kWriteProtected6;
inline constexpr Flag<2, 0x10> kDpoFua6;
inline constexpr Field<3, 1> kDescriptorLength6;

using Header10 = Record<8>;
inline constexpr Field<0, 2> kDataLength10;
inline constexpr Flag<3, 0x80> kWriteProtected10;
inline constexpr Flag<3, 0x10> kDpoFua10;
inline constexpr Flag<4, 0x01> kLongDescriptor10;
inline constexpr Field<6, 2> kDescriptorLength10;

using ShortDescriptor = Record<8>;
inline constexpr Field<0, 4> kShortSectors;
inline constexpr Field<5, 3> kShortSectorBytes;

using LongDescriptor = Record<16>;
inline constexpr Field<0, 8> kLongSectors;
inline constexpr Field<12, 4> kLongSectorBytes;

inline constexpr Bits<0, 0x7f> kPageCode;  // with the flag for subpages
inline constexpr Field<1, 1> kPageLength;
inline constexpr Flag<0, 0x40> kIsSubpage;
inline constexpr Field<2, 2> kSubpageLength;

using CachingPage = Record<20>;
inline constexpr uint8_t kCachingCode = 0x08;
inline constexpr Flag<2, 0x04> kWriteCacheEnabled;

using ControlPage = Record<12>;
inline constexpr uint8_t kControlCode = 0x0a;
inline constexpr Flag<2, 0x04> kDescriptorSense;
inline constexpr Flag<2, 0x02> kNoImplicitLogSaving;
inline constexpr Bits<3, 0xf0> kQueueAlgorithm;
inline constexpr uint8_t kUnrestrictedReordering = 1;
inline constexpr Flag<4, 0x08> kSoftwareWriteProtect;
inline constexpr Flag<5, 0x40> kTaskAbortedStatus;
inline constexpr Field<8, 2> kBusyTimeout;
}  // namespace mode

namespace unmap {
inline constexpr Flag<1, 0x01> kAnchor;
inline constexpr Field<7, 2> kListLength;

using Header = Record<8>;
inline constexpr Field<0, 2> kDataLength;
inline constexpr Field<2, 2> kDescriptorBytes;

using Descriptor = Record<16>;
inline constexpr Field<0, 8> kLba;
inline constexpr Field<8, 4> kCount;
}  // namespace unmap

namespace write_same {
inline constexpr Bits<1, 0xf6> kUnsupported;  // protection, anchoring, and addresses in the data
inline constexpr Flag<1, 0x08> kUnmap;
inline constexpr Flag<1, 0x01> kNoData;
}  // namespace write_same

namespace report_luns {
enum class Select : uint8_t { kOrdinary, kWellKnown, kAll };
inline constexpr Field<2, 1> kSelect;
inline constexpr Field<6, 4> kAllocation;

using Header = Record<8>;
inline constexpr Field<0, 4> kListLength;

using Entry = Record<8>;
inline constexpr Field<0, 8> kAddress;
}  // namespace report_luns

namespace request_sense {
inline constexpr Flag<1, 0x01> kDescriptorFormat;
inline constexpr Field<4, 1> kAllocation;
}  // namespace request_sense

namespace sense_data {
inline constexpr size_t kHeaderBytes = 8;
inline constexpr Bits<0, 0x7f> kResponseCode;

using Fixed = Record<18>;
inline constexpr uint8_t kFixedCode = 0x70;
inline constexpr Flag<0, 0x80> kFixedValid;
inline constexpr Bits<2, 0x0f> kFixedKey;
inline constexpr Field<3, 4> kFixedInformation;
inline constexpr Field<7, 1> kAdditionalLength;
inline constexpr Field<12, 2> kFixedSenseCode;
inline constexpr Field<15, 3> kFixedPointer;
inline constexpr uint32_t kPointsIntoCdb = 0xc00000;

using Descriptor = Record<20>;  // with one descriptor
inline constexpr uint8_t kDescriptorCode = 0x72;
inline constexpr Bits<1, 0x0f> kDescriptorKey;
inline constexpr Field<2, 2> kDescriptorSenseCode;
inline constexpr size_t kPointerBytes = 8;
inline constexpr Field<8, 2> kPointerHeader;
inline constexpr uint16_t kPointerType = 0x0206;  // and length
inline constexpr Field<12, 3> kDescriptorPointer;
inline constexpr size_t kInformationBytes = 12;
inline constexpr Field<8, 3> kInformationHeader;
inline constexpr uint32_t kValidInformation = 0x000a80;  // type, length and flag
inline constexpr Field<12, 8> kDescriptorInformation;
}  // namespace sense_data

}  // namespace splaygate::scsi
