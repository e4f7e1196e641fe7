#include "gateway/scsi/port_group_commands.h"

namespace splaygate::scsi {
namespace {

// SPC-4, 6.37.
namespace report_groups {
constexpr Bits<1, 0xe0> kFormat;
constexpr Field<6, 4> kAllocation;

using Header = Record<8>;  // the plain format has only its first half
constexpr Field<0, 4> kLength;
constexpr Bits<4, 0x70> kHeaderFormat;
constexpr uint8_t kExtended = 1;

using Group = Record<8>;
constexpr Bits<0, 0x0f> kState;
constexpr Field<1, 1> kSupportedStates;
constexpr uint8_t kActiveStandbyTransitioning = 0x85;
constexpr Field<2, 2> kGroupNumber;
constexpr Field<7, 1> kPorts;

using Port = Record<4>;
constexpr Field<2, 2> kPortNumber;
}  // namespace report_groups

void add_group(std::vector<uint8_t>& out, uint16_t number, PortGroups::State state, size_t ports) {
  report_groups::Group group;
  ports = std::min<size_t>(ports, UINT8_MAX);
  group.set(report_groups::kState, state);
  group.set(report_groups::kSupportedStates, report_groups::kActiveStandbyTransitioning);
  group.set(report_groups::kGroupNumber, number);
  group.set(report_groups::kPorts, ports);
  append(out, group.bytes());
  for (size_t i = 1; i <= ports; ++i) {
    report_groups::Port port;
    port.set(report_groups::kPortNumber, PortGroups::port_before(number) + i);
    append(out, port.bytes());
  }
}

}  // namespace

// The other node's targets are not known here, so it is taken to have one.
void run_report_port_groups(const Execution& execution) {
  const uint8_t format = execution.cdb().get(report_groups::kFormat);
  const std::optional<PortGroups> groups = execution.unit().port_groups();
  if (!groups || format > report_groups::kExtended) return execution.fail(sense::kInvalidField);
  std::vector<uint8_t> list;
  for (const uint16_t number : {uint16_t{1}, uint16_t{2}}) {
    const bool is_own = number == groups->group;
    add_group(list, number, is_own ? groups->state : groups->other_state,
              is_own ? execution.unit().target_ports.size() : 1);
  }
  const size_t header_bytes = format == report_groups::kExtended ? 8 : 4;
  report_groups::Header header;
  header.set(report_groups::kLength, header_bytes - 4 + list.size());
  header.set(report_groups::kHeaderFormat, format);
  execution.answer(joined(header.bytes().first(header_bytes), list),
                   execution.cdb().get(report_groups::kAllocation));
}

// Initiators need the capacity to set a path up.
bool runs_on_standby(const Cdb& cdb) {
  using enum Opcode;
  constexpr std::array kTaken{kModeSense6,          kModeSense10,          kReadCapacity10,
                              kPersistentReserveIn, kPersistentReserveOut, kMaintenanceIn};
  const Opcode opcode{cdb.get(kOpcode)};
  return std::ranges::count(kTaken, opcode) > 0 ||
         (opcode == kServiceActionIn16 && cdb.get(kServiceAction) == kReadCapacity16);
}

}  // namespace splaygate::scsi
