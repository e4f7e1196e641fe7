#include "gateway/scsi/command_table.h"

#include "gateway/scsi/block_commands.h"
#include "gateway/scsi/capability_commands.h"
#include "gateway/scsi/compare_commands.h"
#include "gateway/scsi/copy_commands.h"
#include "gateway/scsi/inquiry.h"
#include "gateway/scsi/mode_pages.h"
#include "gateway/scsi/port_group_commands.h"
#include "gateway/scsi/provisioning_commands.h"
#include "gateway/scsi/reservation_commands.h"
#include "gateway/scsi/status_commands.h"

namespace splaygate::scsi {
namespace {

using enum Direction;
using enum Needs;

constexpr std::string_view kTransfer6 = "1fffffff";
constexpr std::string_view kTransfer10 = "f8ffffffff00ffff";
constexpr std::string_view kTransfer12 = "f8ffffffffffffffff00";
constexpr std::string_view kTransfer16 = "f8ffffffffffffffffffffffff00";
constexpr std::string_view kVerifying10 = "f6ffffffff00ffff";
constexpr std::string_view kVerifying12 = "f6ffffffffffffffff00";
constexpr std::string_view kVerifying16 = "f6ffffffffffffffffffffffff00";
constexpr std::string_view kRange10 = "02ffffffff00ffff";
constexpr std::string_view kRange16 = "02ffffffffffffffffffffffff00";
constexpr std::string_view kReserveIn = "000000000000ffff";
constexpr std::string_view kReserveOut = "00ff0000ffffffff";

// clang-format off
constexpr auto kCommands = std::to_array<CommandRow>({
    {Opcode::kRead10,               {},               kIn,   kReadyDisk,    Access::kRead,   run_read,              kTransfer10},
    {Opcode::kWrite10,              {},               kOut,  kWritableDisk, Access::kWrite,  run_write,             kTransfer10},
    {Opcode::kRead16,               {},               kIn,   kReadyDisk,    Access::kRead,   run_read,              kTransfer16},
    {Opcode::kWrite16,              {},               kOut,  kWritableDisk, Access::kWrite,  run_write,             kTransfer16},
    {Opcode::kRead12,               {},               kIn,   kReadyDisk,    Access::kRead,   run_read,              kTransfer12},
    {Opcode::kWrite12,              {},               kOut,  kWritableDisk, Access::kWrite,  run_write,             kTransfer12},
    {Opcode::kRead6,                {},               kIn,   kReadyDisk,    Access::kRead,   run_read,              kTransfer6},
    {Opcode::kWrite6,               {},               kOut,  kWritableDisk, Access::kWrite,  run_write,             kTransfer6},
    {Opcode::kSynchronizeCache10,   {},               kNone, kReadyDisk,    Access::kWrite,  run_synchronize_cache, kRange10},
    {Opcode::kSynchronizeCache16,   {},               kNone, kReadyDisk,    Access::kWrite,  run_synchronize_cache, kRange16},
    {Opcode::kPreFetch10,           {},               kNone, kReadyDisk,    Access::kRead,   run_pre_fetch,         kRange10},
    {Opcode::kPreFetch16,           {},               kNone, kReadyDisk,    Access::kRead,   run_pre_fetch,         kRange16},
    {Opcode::kVerify10,             {},               kOut,  kReadyDisk,    Access::kRead,   run_verify,            kVerifying10},
    {Opcode::kVerify12,             {},               kOut,  kReadyDisk,    Access::kRead,   run_verify,            kVerifying12},
    {Opcode::kVerify16,             {},               kOut,  kReadyDisk,    Access::kRead,   run_verify,            kVerifying16},
    {Opcode::kWriteAndVerify10,     {},               kOut,  kWritableDisk, Access::kWrite,  run_write_and_verify,  kVerifying10},
    {Opcode::kWriteAndVerify12,     {},               kOut,  kWritableDisk, Access::kWrite,  run_write_and_verify,  kVerifying12},
    {Opcode::kWriteAndVerify16,     {},               kOut,  kWritableDisk, Access::kWrite,  run_write_and_verify,  kVerifying16},
    {Opcode::kCompareAndWrite,      {},               kOut,  kWritableDisk, Access::kWrite,  run_compare_and_write, "f8ffffffffffffffff000000ff00"},
    {Opcode::kOrWrite,              {},               kOut,  kWritableDisk, Access::kWrite,  run_or_write,          kTransfer16},
    {Opcode::kWriteSame10,          {},               kOut,  kWritableDisk, Access::kWrite,  run_write_same,        "e8ffffffff00ffff"},
    {Opcode::kWriteSame16,          {},               kOut,  kWritableDisk, Access::kWrite,  run_write_same,        "e9ffffffffffffffffffffffff00"},
    {Opcode::kUnmap,                {},               kOut,  kWritableDisk, Access::kWrite,  run_unmap,             "000000000000ffff", Offered::kIfThin},
    {Opcode::kServiceActionIn16,    kGetLbaStatus,    kIn,   kReadyDisk,    Access::kRead,   run_get_lba_status,    "00ffffffffffffffffffffffff00"},
    {Opcode::kThirdPartyCopyOut,    kExtendedCopy,    kOut,  kReadyDisk,    Access::kRead,   run_extended_copy,     "000000000000000000ffffffff00"},
    {Opcode::kThirdPartyCopyIn,     kCopyStatus,      kIn,   kReadyDisk,    Access::kRead,   run_copy_status,       "00ff00000000000000ffffffff00"},
    {Opcode::kThirdPartyCopyIn,     kCopyParameters,  kIn,   kReadyDisk,    Access::kRead,   run_copy_parameters,   "000000000000000000ffffffff00"},
    {Opcode::kTestUnitReady,        {},               kNone, kReadyDisk,    Access::kStatus, run_test_unit_ready,   "00000000"},
    {Opcode::kRequestSense,         {},               kIn,   kNothing,      Access::kNone,   run_request_sense,     "010000ff"},
    {Opcode::kInquiry,              {},               kIn,   kNothing,      Access::kNone,   run_inquiry,           "01ffffff"},
    {Opcode::kReportLuns,           {},               kIn,   kNothing,      Access::kNone,   run_report_luns,       "00ff000000ffffffff00"},
    {Opcode::kReadCapacity10,       {},               kIn,   kReadyDisk,    Access::kNone,   run_read_capacity10,   "0000000000000000"},
    {Opcode::kServiceActionIn16,    kReadCapacity16,  kIn,   kReadyDisk,    Access::kNone,   run_read_capacity16,   "000000000000000000ffffffff00"},
    {Opcode::kModeSense6,           {},               kIn,   kReadyDisk,    Access::kRead,   run_mode_sense,        "08ffffff"},
    {Opcode::kModeSense10,          {},               kIn,   kReadyDisk,    Access::kRead,   run_mode_sense,        "18ffff000000ffff"},
    {Opcode::kModeSelect6,          {},               kOut,  kControl,      Access::kWrite,  run_mode_select,       "110000ff"},
    {Opcode::kModeSelect10,         {},               kOut,  kControl,      Access::kWrite,  run_mode_select,       "110000000000ffff"},
    {Opcode::kStartStopUnit,        {},               kNone, kReadyDisk,    Access::kNone,   run_start_stop_unit,   "010000f7"},
    {Opcode::kReadDefectData10,     {},               kIn,   kReadyDisk,    Access::kRead,   run_read_defect_data,  "001f00000000ffff"},
    {Opcode::kReadDefectData12,     {},               kIn,   kReadyDisk,    Access::kRead,   run_read_defect_data,  "1f00000000ffffffff00"},
    {Opcode::kMaintenanceIn,        kReportPortGroups, kIn,  kReadyDisk,    Access::kNone,   run_report_port_groups, "e000000000ffffffff00", Offered::kIfMirrored},
    {Opcode::kMaintenanceIn,        kReportOpcodes,   kIn,   kReadyDisk,    Access::kRead,   run_report_opcodes,    "0087ffffffffffffff00"},
    {Opcode::kMaintenanceIn,        kReportFunctions, kIn,   kReadyDisk,    Access::kRead,   run_report_functions,  "0080000000ffffffff00"},
    {Opcode::kReserve6,             {},               kNone, kControl,      Access::kNone,   run_reserve,           "00000000", Offered::kIfExclusive},
    {Opcode::kRelease6,             {},               kNone, kReadyDisk,    Access::kNone,   run_release,           "00000000", Offered::kIfExclusive},
    {Opcode::kReserve10,            {},               kNone, kControl,      Access::kNone,   run_reserve,           "0000000000000000", Offered::kIfExclusive},
    {Opcode::kRelease10,            {},               kNone, kReadyDisk,    Access::kNone,   run_release,           "0000000000000000", Offered::kIfExclusive},
    {Opcode::kPersistentReserveIn,  0,                kIn,   kReadyDisk,    Access::kStatus, run_reserve_in,        kReserveIn, Offered::kIfExclusive},
    {Opcode::kPersistentReserveIn,  1,                kIn,   kReadyDisk,    Access::kStatus, run_reserve_in,        kReserveIn, Offered::kIfExclusive},
    {Opcode::kPersistentReserveIn,  2,                kIn,   kReadyDisk,    Access::kStatus, run_reserve_in,        kReserveIn, Offered::kIfExclusive},
    {Opcode::kPersistentReserveIn,  3,                kIn,   kReadyDisk,    Access::kStatus, run_reserve_in,        kReserveIn, Offered::kIfExclusive},
    {Opcode::kPersistentReserveOut, 0,                kOut,  kControl,      Access::kStatus, run_reserve_out,       kReserveOut, Offered::kIfExclusive},
    {Opcode::kPersistentReserveOut, 1,                kOut,  kControl,      Access::kStatus, run_reserve_out,       kReserveOut, Offered::kIfExclusive},
    {Opcode::kPersistentReserveOut, 2,                kOut,  kControl,      Access::kStatus, run_reserve_out,       kReserveOut, Offered::kIfExclusive},
    {Opcode::kPersistentReserveOut, 3,                kOut,  kControl,      Access::kStatus, run_reserve_out,       kReserveOut, Offered::kIfExclusive},
    {Opcode::kPersistentReserveOut, 4,                kOut,  kControl,      Access::kStatus, run_reserve_out,       kReserveOut, Offered::kIfExclusive},
    {Opcode::kPersistentReserveOut, 5,                kOut,  kControl,      Access::kStatus, run_reserve_out,       kReserveOut, Offered::kIfExclusive},
    {Opcode::kPersistentReserveOut, 6,                kOut,  kControl,      Access::kStatus, run_reserve_out,       kReserveOut, Offered::kIfExclusive},
    {Opcode::kPersistentReserveOut, 7,                kOut,  kControl,      Access::kStatus, run_reserve_out,       kReserveOut, Offered::kIfExclusive},
});
// clang-format on

// While the disk is not ready, a command is refused for that reason instead.
bool is_offered(const CommandRow& row, const Execution& execution) {
  if (row.offered == Offered::kAlways || !execution.disk) return true;
  if (row.offered == Offered::kIfMirrored) return execution.unit().port_groups().has_value();
  return row.offered == Offered::kIfThin ? execution.disk->can_discard : execution.unit().is_exclusive();
}

}  // namespace

std::variant<const CommandRow*, Sense> find_command(const Execution& execution) {
  const Cdb& cdb = execution.cdb();
  Sense refusal = sense::kUnknownOpcode;
  for (const CommandRow& row : kCommands) {
    if (row.opcode != Opcode{cdb.get(kOpcode)} || !is_offered(row, execution)) continue;
    if (!row.service_action || row.service_action == cdb.get(kServiceAction)) return &row;
    refusal = sense::kInvalidField;
  }
  return refusal;
}

std::vector<const CommandRow*> offered_commands(const Execution& execution) {
  std::vector<const CommandRow*> rows;
  for (const CommandRow& row : kCommands) {
    if (is_offered(row, execution)) rows.push_back(&row);
  }
  return rows;
}

}  // namespace splaygate::scsi
