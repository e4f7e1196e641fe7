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
  kModeSelect6 = 0x15,
  kReserve6 = 0x16,
  kRelease6 = 0x17,
  kModeSense6 = 0x1a,
  kStartStopUnit = 0x1b,
  kReadCapacity10 = 0x25,
  kRead10 = 0x28,
  kWrite10 = 0x2a,
  kWriteAndVerify10 = 0x2e,
  kVerify10 = 0x2f,
  kPreFetch10 = 0x34,
  kSynchronizeCache10 = 0x35,
  kReadDefectData10 = 0x37,
  kWriteSame10 = 0x41,
  kUnmap = 0x42,
  kModeSelect10 = 0x55,
  kReserve10 = 0x56,
  kRelease10 = 0x57,
  kModeSense10 = 0x5a,
  kPersistentReserveIn = 0x5e,
  kPersistentReserveOut = 0x5f,
  kThirdPartyCopyOut = 0x83,
  kThirdPartyCopyIn = 0x84,
  kRead16 = 0x88,
  kCompareAndWrite = 0x89,
  kWrite16 = 0x8a,
  kOrWrite = 0x8b,
  kWriteAndVerify16 = 0x8e,
  kVerify16 = 0x8f,
  kPreFetch16 = 0x90,
  kSynchronizeCache16 = 0x91,
  kWriteSame16 = 0x93,
  kServiceActionIn16 = 0x9e,
  kReportLuns = 0xa0,
  kMaintenanceIn = 0xa3,
  kRead12 = 0xa8,
  kWrite12 = 0xaa,
  kWriteAndVerify12 = 0xae,
  kVerify12 = 0xaf,
  kReadDefectData12 = 0xb7,
};

// Service actions.
inline constexpr uint8_t kReadCapacity16 = 0x10;
inline constexpr uint8_t kGetLbaStatus = 0x12;
inline constexpr uint8_t kExtendedCopy = 0x00;
inline constexpr uint8_t kCopyStatus = 0x00;
inline constexpr uint8_t kCopyParameters = 0x03;
inline constexpr uint8_t kReportPortGroups = 0x0a;
inline constexpr uint8_t kReportOpcodes = 0x0c;
inline constexpr uint8_t kReportFunctions = 0x0d;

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
  kReservationConflict = 0x18,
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
  kCopyAborted = 0xa,
  kAbortedCommand = 0xb,
  kMiscompare = 0xe,
};

struct Sense {
  SenseKey key = SenseKey::kNoSense;
  uint16_t code = 0;  // the additional sense code and its qualifier

  friend constexpr bool operator==(Sense, Sense) = default;
};

namespace sense {
inline constexpr Sense kNone{};
inline constexpr Sense kBecomingReady{SenseKey::kNotReady, 0x0401};
inline constexpr Sense kPortInTransition{SenseKey::kNotReady, 0x040a};
inline constexpr Sense kPortOnStandby{SenseKey::kNotReady, 0x040b};
inline constexpr Sense kWriteError{SenseKey::kMediumError, 0x0c00};
inline constexpr Sense kReadError{SenseKey::kMediumError, 0x1100};
// Not a medium error, which Linux would retry until it succeeds.
inline constexpr Sense kWritesLost{SenseKey::kHardwareError, 0x0c00};
inline constexpr Sense kInternalFailure{SenseKey::kHardwareError, 0x4400};
inline constexpr Sense kOperationInProgress{SenseKey::kIllegalRequest, 0x0016};
inline constexpr Sense kInvalidInformationUnit{SenseKey::kIllegalRequest, 0x0e03};
inline constexpr Sense kParameterListLength{SenseKey::kIllegalRequest, 0x1a00};
inline constexpr Sense kUnknownOpcode{SenseKey::kIllegalRequest, 0x2000};
inline constexpr Sense kOutOfRange{SenseKey::kIllegalRequest, 0x2100};
inline constexpr Sense kInvalidField{SenseKey::kIllegalRequest, 0x2400};
inline constexpr Sense kNoSuchLun{SenseKey::kIllegalRequest, 0x2500};
inline constexpr Sense kInvalidParameter{SenseKey::kIllegalRequest, 0x2600};
inline constexpr Sense kInvalidRelease{SenseKey::kIllegalRequest, 0x2604};
inline constexpr Sense kTooManyCopyTargets{SenseKey::kIllegalRequest, 0x2606};
inline constexpr Sense kUnsupportedCopyTarget{SenseKey::kIllegalRequest, 0x2607};
inline constexpr Sense kTooManySegments{SenseKey::kIllegalRequest, 0x2608};
inline constexpr Sense kUnsupportedSegment{SenseKey::kIllegalRequest, 0x2609};
inline constexpr Sense kSavingUnsupported{SenseKey::kIllegalRequest, 0x3900};
inline constexpr Sense kTooManyRegistrations{SenseKey::kIllegalRequest, 0x5504};
inline constexpr Sense kMediumChanged{SenseKey::kUnitAttention, 0x2800};
inline constexpr Sense kPowerOnOrReset{SenseKey::kUnitAttention, 0x2900};
inline constexpr Sense kWasReset{SenseKey::kUnitAttention, 0x2903};
inline constexpr Sense kModeParametersChanged{SenseKey::kUnitAttention, 0x2a01};
inline constexpr Sense kReservationsPreempted{SenseKey::kUnitAttention, 0x2a03};
inline constexpr Sense kReservationsReleased{SenseKey::kUnitAttention, 0x2a04};
inline constexpr Sense kRegistrationsPreempted{SenseKey::kUnitAttention, 0x2a05};
inline constexpr Sense kPortStateChanged{SenseKey::kUnitAttention, 0x2a06};
inline constexpr Sense kCapacityChanged{SenseKey::kUnitAttention, 0x2a09};
inline constexpr Sense kInquiryDataChanged{SenseKey::kUnitAttention, 0x3f03};
inline constexpr Sense kLunsChanged{SenseKey::kUnitAttention, 0x3f0e};
inline constexpr Sense kWriteProtected{SenseKey::kDataProtect, 0x2700};
inline constexpr Sense kSoftwareWriteProtected{SenseKey::kDataProtect, 0x2702};
inline constexpr Sense kNoSpace{SenseKey::kDataProtect, 0x2707};
inline constexpr Sense kCopyAborted{SenseKey::kCopyAborted, 0x0000};
inline constexpr Sense kCopyTargetUnreachable{SenseKey::kCopyAborted, 0x0804};
inline constexpr Sense kCopyDeviceFailure{SenseKey::kCopyAborted, 0x0d01};
inline constexpr Sense kInexactSegment{SenseKey::kCopyAborted, 0x260a};
inline constexpr Sense kCommunicationFailure{SenseKey::kAbortedCommand, 0x0800};
inline constexpr Sense kDataLostInTransit{SenseKey::kAbortedCommand, 0x4705};
inline constexpr Sense kMiscompare{SenseKey::kMiscompare, 0x1d00};
}  // namespace sense

constexpr bool is_reset(Sense attention) { return attention.code >> 8 == sense::kPowerOnOrReset.code >> 8; }

}  // namespace splaygate::scsi
