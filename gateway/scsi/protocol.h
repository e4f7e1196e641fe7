#pragma once

// Commands, status and sense codes, from SAM-5, SPC-4 and SBC-3. Shared by the disk that initiators see
// and the commands sent to origins.

#include "base/record.h"

namespace splaygate::scsi {

using Cdb = Record<16>;

enum class Opcode : uint8_t {
  kTestUnitReady = 0x00,
  kRequestSense = 0x03,
  kRead6 = 0x08,
  kWrite6 = 0x0a,
  kInquiry = 0x12,
  kModeSense6 = 0x1a,
  kReadCapacity10 = 0x25,
  kRead10 = 0x28,
  kWrite10 = 0x2a,
  kSynchronizeCache10 = 0x35,
  kUnmap = 0x42,
  kModeSense10 = 0x5a,
  kRead16 = 0x88,
  kWrite16 = 0x8a,
  kSynchronizeCache16 = 0x91,
  kServiceActionIn16 = 0x9e,
  kReportLuns = 0xa0,
  kRead12 = 0xa8,
  kWrite12 = 0xaa,
};

// Service actions.
inline constexpr uint8_t kReadCapacity16 = 0x10;
inline constexpr uint8_t kGetLbaStatus = 0x12;

// Fields that the CDBs of one length have in common.
inline constexpr Field<0, 1> kOpcode;
inline constexpr Bits<0, 0xe0> kGroup;
inline constexpr Bits<1, 0x1f> kServiceAction;
inline constexpr Bits<1, 0xe0> kProtect;
inline constexpr Flag<1, 0x08> kFua;
inline constexpr Field<1, 3> kLba6;
inline constexpr uint32_t kLba6Mask = 0x1fffff;
inline constexpr Field<4, 1> kCount6;
inline constexpr Field<2, 4> kLba10;
inline constexpr Field<7, 2> kCount10;
inline constexpr Field<6, 4> kCount12;
inline constexpr Field<2, 8> kLba16;
inline constexpr Field<10, 4> kCount16;
inline constexpr uint8_t kControlNacaOrLink = 0x05;  // in the last byte

inline size_t cdb_length(const Cdb& cdb) {
  constexpr std::array<uint8_t, 8> kByGroup{6, 10, 10, 16, 16, 12, 16, 16};
  return kByGroup[cdb.get(kGroup)];
}

enum class StatusCode : uint8_t {
  kGood = 0x00,
  kCheckCondition = 0x02,
  kBusy = 0x08,
  kTaskSetFull = 0x28,
  kTaskAborted = 0x40,
};

enum class SenseKey : uint8_t {
  kNoSense = 0x0,
  kRecoveredError = 0x1,
  kNotReady = 0x2,
  kMediumError = 0x3,
  kHardwareError = 0x4,
  kIllegalRequest = 0x5,
  kUnitAttention = 0x6,
  kDataProtect = 0x7,
  kAbortedCommand = 0xb,
};

struct Sense {
  SenseKey key = SenseKey::kNoSense;
  uint16_t code = 0;  // the additional sense code and its qualifier

  friend constexpr bool operator==(Sense, Sense) = default;
};

namespace sense {
inline constexpr Sense kNone{};
inline constexpr Sense kBecomingReady{SenseKey::kNotReady, 0x0401};
inline constexpr Sense kWriteError{SenseKey::kMediumError, 0x0c00};
inline constexpr Sense kReadError{SenseKey::kMediumError, 0x1100};
// Not a medium error, which Linux would retry until it succeeds.
inline constexpr Sense kWritesLost{SenseKey::kHardwareError, 0x0c00};
inline constexpr Sense kInternalFailure{SenseKey::kHardwareError, 0x4400};
inline constexpr Sense kInvalidInformationUnit{SenseKey::kIllegalRequest, 0x0e03};
inline constexpr Sense kParameterListLength{SenseKey::kIllegalRequest, 0x1a00};
inline constexpr Sense kUnknownOpcode{SenseKey::kIllegalRequest, 0x2000};
inline constexpr Sense kOutOfRange{SenseKey::kIllegalRequest, 0x2100};
inline constexpr Sense kInvalidField{SenseKey::kIllegalRequest, 0x2400};
inline constexpr Sense kNoSuchLun{SenseKey::kIllegalRequest, 0x2500};
inline constexpr Sense kInvalidParameter{SenseKey::kIllegalRequest, 0x2600};
inline constexpr Sense kSavingUnsupported{SenseKey::kIllegalRequest, 0x3900};
inline constexpr Sense kWasReset{SenseKey::kUnitAttention, 0x2903};
inline constexpr Sense kCapacityChanged{SenseKey::kUnitAttention, 0x2a09};
inline constexpr Sense kWriteProtected{SenseKey::kDataProtect, 0x2700};
inline constexpr Sense kNoSpace{SenseKey::kDataProtect, 0x2707};
inline constexpr Sense kCommunicationFailure{SenseKey::kAbortedCommand, 0x0800};
inline constexpr Sense kDataLostInTransit{SenseKey::kAbortedCommand, 0x4705};
}  // namespace sense

}  // namespace splaygate::scsi
