#include "gateway/scsi/capability_commands.h"

#include "base/text.h"
#include "gateway/scsi/command_table.h"

namespace splaygate::scsi {
namespace {

// SPC-4, 6.35.
namespace opcodes {
enum class Option : uint8_t { kAll, kOpcode, kWithAction, kEither };
constexpr Flag<2, 0x80> kWithTimeouts;
constexpr Bits<2, 0x07> kOption;
// Without the pointer, initiators take it that the service action itself is unknown.
constexpr SenseDetail kWrongOption{.wrong_cdb_byte = 2};
constexpr Field<3, 1> kAskedOpcode;
constexpr Field<4, 2> kAskedAction;
constexpr Field<6, 4> kAllocation;

using ListHeader = Record<4>;
constexpr Field<0, 4> kListLength;
using Entry = Record<8>;
constexpr Field<2, 2> kEntryAction;
constexpr Flag<5, 0x02> kEntryHasTimeouts;
constexpr Flag<5, 0x01> kEntryHasAction;
constexpr Field<6, 2> kEntryCdbLength;

using OneHeader = Record<4>;
constexpr Flag<1, 0x80> kOneHasTimeouts;
constexpr Bits<1, 0x07> kSupport;
constexpr uint8_t kNotSupported = 1;
constexpr uint8_t kSupported = 3;
constexpr Field<2, 2> kOneCdbLength;

using Timeouts = Record<12>;
constexpr Field<0, 2> kTimeoutsLength;
}  // namespace opcodes

// SPC-4, 6.36.
namespace functions {
constexpr Flag<2, 0x80> kExtended;
constexpr Field<6, 4> kAllocation;
using Data = Record<16>;
constexpr size_t kBasicBytes = 4;
constexpr Field<0, 2> kList;
// Abort task, abort and clear task set, LUN reset, query task, target reset; query event and task set, nexus
// reset.
constexpr uint16_t kAllButClearAca = 0xde07;
constexpr Field<3, 1> kAdditionalLength;
}  // namespace functions

std::vector<uint8_t> usage_of(const CommandRow& row) {
  std::vector<uint8_t> usage{static_cast<uint8_t>(row.opcode)};
  for (size_t at = 0; at < row.usage.size(); at += 2)
    usage.push_back(static_cast<uint8_t>(*parse_number(row.usage.substr(at, 2), 16)));
  usage[1] |= row.service_action.value_or(0);
  usage.push_back(0);
  return usage;
}

// With no times in it: they depend on the link.
void add_timeouts(const Cdb& cdb, std::vector<uint8_t>& data) {
  opcodes::Timeouts timeouts;
  timeouts.set(opcodes::kTimeoutsLength, opcodes::Timeouts::kSize - 2);
  if (cdb.get(opcodes::kWithTimeouts)) append(data, timeouts.bytes());
}

void list_all(const Execution& execution) {
  const Cdb& cdb = execution.cdb();
  std::vector<uint8_t> list;
  for (const CommandRow* row : offered_commands(execution)) {
    opcodes::Entry entry;
    entry.set(kOpcode, row->opcode);
    entry.set(opcodes::kEntryAction, row->service_action.value_or(0));
    entry.set(opcodes::kEntryHasTimeouts, cdb.get(opcodes::kWithTimeouts));
    entry.set(opcodes::kEntryHasAction, row->service_action.has_value());
    entry.set(opcodes::kEntryCdbLength, usage_of(*row).size());
    append(list, entry.bytes());
    add_timeouts(cdb, list);
  }
  opcodes::ListHeader header;
  header.set(opcodes::kListLength, list.size());
  execution.answer(joined(header.bytes(), list), cdb.get(opcodes::kAllocation));
}

void describe_one(const Execution& execution, opcodes::Option option) {
  const Cdb& cdb = execution.cdb();
  opcodes::OneHeader header;
  header.set(opcodes::kSupport, opcodes::kNotSupported);
  std::vector<uint8_t> body;
  for (const CommandRow* row : offered_commands(execution)) {
    if (row->opcode != Opcode{cdb.get(opcodes::kAskedOpcode)}) continue;
    if (option == (row->service_action ? opcodes::Option::kOpcode : opcodes::Option::kWithAction))
      return execution.fail(sense::kInvalidField, opcodes::kWrongOption);
    if (option != opcodes::Option::kOpcode &&
        row->service_action.value_or(0) != cdb.get(opcodes::kAskedAction))
      continue;
    body = usage_of(*row);
    header.set(opcodes::kSupport, opcodes::kSupported);
    header.set(opcodes::kOneHasTimeouts, cdb.get(opcodes::kWithTimeouts));
    header.set(opcodes::kOneCdbLength, body.size());
    add_timeouts(cdb, body);
  }
  execution.answer(joined(header.bytes(), body), cdb.get(opcodes::kAllocation));
}

}  // namespace

void run_report_opcodes(const Execution& execution) {
  const auto option = opcodes::Option{execution.cdb().get(opcodes::kOption)};
  if (option > opcodes::Option::kEither) return execution.fail(sense::kInvalidField, opcodes::kWrongOption);
  return option == opcodes::Option::kAll ? list_all(execution) : describe_one(execution, option);
}

void run_report_functions(const Execution& execution) {
  const size_t bytes =
      execution.cdb().get(functions::kExtended) ? functions::Data::kSize : functions::kBasicBytes;
  functions::Data data;
  data.set(functions::kList, functions::kAllButClearAca);
  data.set(functions::kAdditionalLength, bytes - functions::kBasicBytes);
  execution.answer(data.bytes().first(bytes), execution.cdb().get(functions::kAllocation));
}

}  // namespace splaygate::scsi
