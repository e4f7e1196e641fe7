#pragma once

// The basic header segment of each PDU, from RFC 7143, section 11.

#include "base/record.h"

namespace splaygate::iscsi {

using Header = Record<48>;

enum class Opcode : uint8_t {
  kNopOut = 0x00,
  kCommand = 0x01,
  kTaskManagement = 0x02,
  kLogin = 0x03,
  kText = 0x04,
  kDataOut = 0x05,
  kLogout = 0x06,
  kSnack = 0x10,
  kNopIn = 0x20,
  kResponse = 0x21,
  kTaskManagementResponse = 0x22,
  kLoginResponse = 0x23,
  kTextResponse = 0x24,
  kDataIn = 0x25,
  kLogoutResponse = 0x26,
  kReadyToTransfer = 0x31,
  kReject = 0x3f,
};

inline constexpr uint32_t kNoTag = 0xffffffff;

inline constexpr Flag<0, 0x40> kImmediate;
inline constexpr Bits<0, 0x3f> kOpcode;
inline constexpr Flag<1, 0x80> kFinal;
inline constexpr Flag<1, 0x40> kContinue;  // login and text
inline constexpr Field<2, 1> kOutcome;     // of task management and logout; the reason for a reject
inline constexpr Field<4, 1> kExtraHeaderWords;
inline constexpr Field<5, 3> kDataLength;
inline constexpr Field<8, 8> kLun;
inline constexpr Field<16, 4> kTaskTag;
inline constexpr Field<20, 4> kTransferTag;
inline constexpr Field<24, 4> kCmdSn;
inline constexpr Field<28, 4> kExpStatSn;
inline constexpr Field<24, 4> kStatSn;
inline constexpr Field<28, 4> kExpCmdSn;
inline constexpr Field<32, 4> kMaxCmdSn;

namespace command {
enum class Attribute : uint8_t { kUntagged, kSimple, kOrdered, kHeadOfQueue };
inline constexpr Flag<1, 0x40> kReads;
inline constexpr Flag<1, 0x20> kWrites;
inline constexpr Bits<1, 0x07> kAttribute;
inline constexpr Field<20, 4> kExpectedLength;
inline constexpr Octets<32, 16> kCdb;
}  // namespace command

// SCSI Response, Data-In, Data-Out and R2T.
namespace transfer {
inline constexpr Flag<1, 0x04> kOverflow;
inline constexpr Flag<1, 0x02> kUnderflow;
inline constexpr Flag<1, 0x01> kHasStatus;
inline constexpr Field<3, 1> kStatus;
inline constexpr Field<36, 4> kDataSn;  // also R2TSN, and ExpDataSN in a response
inline constexpr Field<40, 4> kOffset;
inline constexpr Field<44, 4> kResidual;
inline constexpr Field<44, 4> kDesiredLength;
}  // namespace transfer

namespace login {
enum class Stage : uint8_t { kSecurity = 0, kOperational = 1, kFullFeature = 3 };
enum class Status : uint16_t {
  kSuccess = 0x0000,
  kInitiatorError = 0x0200,
  kAuthenticationFailed = 0x0201,
  kForbidden = 0x0202,
  kNotFound = 0x0203,
  kUnsupportedVersion = 0x0205,
  kTooManyConnections = 0x0206,
  kMissingParameter = 0x0207,
  kUnsupportedSessionType = 0x0209,
  kNoSuchSession = 0x020a,
  kInvalidDuringLogin = 0x020b,
  kOutOfResources = 0x0302,
};
inline constexpr Flag<1, 0x80> kTransit;
inline constexpr Bits<1, 0x0c> kCurrentStage;
inline constexpr Bits<1, 0x03> kNextStage;
inline constexpr Field<3, 1> kMinVersion;
inline constexpr Field<8, 6> kIsid;
inline constexpr Field<14, 2> kTsih;
inline constexpr Field<20, 2> kConnectionId;
inline constexpr Field<36, 2> kStatus;
}  // namespace login

namespace logout {
enum class Reason : uint8_t { kCloseSession, kCloseConnection, kRecovery };
enum class Outcome : uint8_t { kClosed, kNoSuchConnection, kNoRecovery };
inline constexpr Bits<1, 0x7f> kReason;
inline constexpr Field<20, 2> kConnectionId;
}  // namespace logout

namespace management {
enum class Function : uint8_t {
  kAbortTask = 1,
  kAbortTaskSet,
  kClearAca,
  kClearTaskSet,
  kLunReset,
  kWarmReset,
  kColdReset,
  kReassign,
  kQueryTask,
  kQueryTaskSet,
  kNexusReset,
  kQueryEvent,
};
enum class Outcome : uint8_t {
  kComplete = 0,
  kNoSuchTask = 1,
  kNoSuchLun = 2,
  kNoReassignment = 4,
  kUnsupported = 5,
  kSucceeded = 7,
};
inline constexpr Bits<1, 0x7f> kFunction;
inline constexpr Field<20, 4> kReferencedTag;
inline constexpr Field<32, 4> kReferencedCmdSn;
}  // namespace management

enum class RejectReason : uint8_t {
  kDataDigest = 0x02,
  kProtocolError = 0x04,
  kUnsupported = 0x05,
  kTooManyImmediate = 0x06,
  kInvalidField = 0x09,
  kOutOfResources = 0x0a,
};

inline Opcode opcode_of(const Header& header) { return Opcode{header.get(kOpcode)}; }

// A final PDU for the task `tag`.
inline Header make_header(Opcode opcode, uint32_t tag) {
  Header header;
  header.set(kOpcode, opcode);
  header.set(kFinal, true);
  header.set(kTaskTag, tag);
  return header;
}

constexpr size_t padding_for(size_t data_length) { return (4 - data_length % 4) % 4; }

// Serial number arithmetic (RFC 1982).
constexpr bool precedes(uint32_t a, uint32_t b) { return static_cast<int32_t>(a - b) < 0; }

}  // namespace splaygate::iscsi
