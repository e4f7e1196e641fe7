#include "gateway/scsi/command_table.h"

#include "gateway/scsi/block_commands.h"
#include "gateway/scsi/inquiry.h"
#include "gateway/scsi/mode_pages.h"
#include "gateway/scsi/status_commands.h"

namespace splaygate::scsi {
namespace {

using enum Direction;
using enum Needs;

// clang-format off
constexpr auto kCommands = std::to_array<CommandRow>({
    {Opcode::kRead10,             {},              kIn,   kReadyDisk,    run_read},
    {Opcode::kWrite10,            {},              kOut,  kWritableDisk, run_write},
    {Opcode::kRead16,             {},              kIn,   kReadyDisk,    run_read},
    {Opcode::kWrite16,            {},              kOut,  kWritableDisk, run_write},
    {Opcode::kRead12,             {},              kIn,   kReadyDisk,    run_read},
    {Opcode::kWrite12,            {},              kOut,  kWritableDisk, run_write},
    {Opcode::kRead6,              {},              kIn,   kReadyDisk,    run_read},
    {Opcode::kWrite6,             {},              kOut,  kWritableDisk, run_write},
    {Opcode::kSynchronizeCache10, {},              kNone, kReadyDisk,    run_synchronize_cache},
    {Opcode::kSynchronizeCache16, {},              kNone, kReadyDisk,    run_synchronize_cache},
    {Opcode::kUnmap,              {},              kOut,  kWritableDisk, run_unmap},
    {Opcode::kTestUnitReady,      {},              kNone, kReadyDisk,    run_test_unit_ready},
    {Opcode::kRequestSense,       {},              kIn,   kNothing,      run_request_sense},
    {Opcode::kInquiry,            {},              kIn,   kNothing,      run_inquiry},
    {Opcode::kReportLuns,         {},              kIn,   kNothing,      run_report_luns},
    {Opcode::kModeSense6,         {},              kIn,   kReadyDisk,    run_mode_sense},
    {Opcode::kModeSense10,        {},              kIn,   kReadyDisk,    run_mode_sense},
    {Opcode::kReadCapacity10,     {},              kIn,   kReadyDisk,    run_read_capacity10},
    {Opcode::kServiceActionIn16,  kReadCapacity16, kIn,   kReadyDisk,    run_read_capacity16},
    {Opcode::kServiceActionIn16,  kGetLbaStatus,   kIn,   kReadyDisk,    run_get_lba_status},
});
// clang-format on

}  // namespace

std::variant<const CommandRow*, Sense> find_command(const Cdb& cdb) {
  Sense refusal = sense::kUnknownOpcode;
  for (const CommandRow& row : kCommands) {
    if (row.opcode != Opcode{cdb.get(kOpcode)}) continue;
    if (!row.service_action || row.service_action == cdb.get(kServiceAction)) return &row;
    refusal = sense::kInvalidField;
  }
  return refusal;
}

}  // namespace splaygate::scsi
