#include "gateway/scsi/reservation_commands.h"

#include <algorithm>

#include "base/text.h"

namespace splaygate::scsi {
namespace {

using Payload = std::vector<uint8_t>;

constexpr Bits<1, 0x13> kThirdPartyOrExtent;

namespace reserve_in {
enum class Action : uint8_t { kReadKeys, kReadReservation, kReportCapabilities, kReadFullStatus };
constexpr Field<7, 2> kAllocation;

using Header = Record<8>;
constexpr Field<0, 4> kGeneration;
constexpr Field<4, 4> kLength;

constexpr Field<0, 8> kKey;
using Reservation = Record<16>;
using FullStatus = Record<24>;
constexpr Flag<12, 0x01> kHolder;
constexpr Bits<13, 0x0f> kType;
constexpr Field<18, 2> kTargetPort;
constexpr Field<20, 4> kTransportIdLength;

using Capabilities = Record<8>;
constexpr Field<0, 2> kCapabilitiesLength;
constexpr Flag<2, 0x10> kCompatibleWithReserve;
constexpr Flag<2, 0x01> kCanPersist;
constexpr Flag<3, 0x80> kHasTypeMask;
constexpr Bits<3, 0x70> kAllowedCommands;
constexpr uint8_t kStatusAndModeSenseAllowed = 3;
constexpr Flag<3, 0x01> kPersists;
constexpr Field<4, 2> kTypeMask;
constexpr uint16_t kAllTypes = 0xea01;
}  // namespace reserve_in

namespace reserve_out {
constexpr Field<2, 1> kScopeAndType;
constexpr Field<5, 4> kListLength;

using List = Record<24>;
constexpr Field<0, 8> kKey;
constexpr Field<8, 8> kActionKey;
constexpr Flag<20, 0x08> kNamesOtherInitiators;
constexpr Flag<20, 0x04> kAllTargetPorts;
constexpr Flag<20, 0x01> kPersist;
constexpr Flag<17, 0x02> kMoveUnregisters;
constexpr Flag<17, 0x01> kMovePersists;
constexpr Field<18, 2> kMoveTargetPort;
constexpr Field<20, 4> kMoveTransportIdLength;
}  // namespace reserve_out

// SPC-4, 7.6.4.6.
namespace transport_id {
using Header = Record<4>;
constexpr Field<0, 1> kFormat;
constexpr uint8_t kIscsiName = 0x05;
constexpr uint8_t kIscsiPort = 0x45;
constexpr Field<2, 2> kLength;
constexpr size_t kMinTextBytes = 20;
constexpr size_t kMaxTextBytes = 244;
constexpr std::string_view kPortSeparator = ",i,0x";
}  // namespace transport_id

Payload transport_id_of(const std::string& port) {
  Payload text(port.begin(), port.end());
  text.resize(std::max(transport_id::kMinTextBytes, round_up(port.size() + 1, 4)));
  transport_id::Header header;
  header.set(transport_id::kFormat, transport_id::kIscsiPort);
  header.set(transport_id::kLength, text.size());
  return joined(header.bytes(), text);
}

// A name without an ISID will do if just one port of that name is logged in to the target.
std::optional<std::string> port_in(Bytes id, const LogicalUnit& unit, const std::string& target) {
  const transport_id::Header header(id);
  const size_t length = header.get(transport_id::kLength);
  if (id.size() != transport_id::Header::kSize + length || length > transport_id::kMaxTextBytes)
    return std::nullopt;
  std::string name = lower_case(split(text_of(id.last(length)), '\0').front());
  const uint8_t format = header.get(transport_id::kFormat);
  if (format == transport_id::kIscsiPort && name.find(transport_id::kPortSeparator) != std::string::npos)
    return name;
  if (format != transport_id::kIscsiName) return std::nullopt;

  std::optional<std::string> found;
  for (const Attachment& attachment : unit.attachments()) {
    const Ports& ports = attachment.client().ports;
    if (ports.target != target ||
        !ports.initiator.starts_with(name + std::string(transport_id::kPortSeparator)))
      continue;
    if (found && found != ports.initiator) return std::nullopt;
    found = ports.initiator;
  }
  return found;
}

Payload full_status(const LogicalUnit& unit, const Reservations::Registration& registration) {
  const Payload id = transport_id_of(registration.ports.initiator);
  reserve_in::FullStatus status;
  status.set(reserve_in::kKey, registration.key);
  if (registration.holder || unit.reservations().held_by_all()) {
    status.set(reserve_in::kHolder, true);
    status.set(reserve_in::kType, *unit.reservations().type);
  }
  status.set(reserve_in::kTargetPort, unit.port_number_of(registration.ports.target));
  status.set(reserve_in::kTransportIdLength, id.size());
  return joined(status.bytes(), id);
}

reserve_in::Capabilities capabilities(const Reservations& state) {
  using namespace reserve_in;
  Capabilities data;
  data.set(kCapabilitiesLength, Capabilities::kSize);
  data.set(kCompatibleWithReserve, true);
  data.set(kCanPersist, true);
  data.set(kHasTypeMask, true);
  data.set(kAllowedCommands, kStatusAndModeSenseAllowed);
  data.set(kPersists, state.persistence_asked);
  data.set(kTypeMask, kAllTypes);
  return data;
}

std::optional<Sense> decode_move(Bytes list, const LogicalUnit& unit, ReservationRequest& request) {
  const reserve_out::List fields(list);
  const Bytes id = list.subspan(reserve_out::List::kSize);
  if (fields.get(reserve_out::kMoveTransportIdLength) != id.size()) return sense::kParameterListLength;
  const std::string* target = unit.port_numbered(fields.get(reserve_out::kMoveTargetPort));
  if (target == nullptr) return sense::kInvalidParameter;
  const std::optional<std::string> port = port_in(id, unit, *target);
  if (!port) return sense::kInvalidParameter;
  request.destination = {*port, *target};
  request.persist = fields.get(reserve_out::kMovePersists);
  request.unregister = fields.get(reserve_out::kMoveUnregisters);
  return std::nullopt;
}

std::optional<Sense> decode_request(const Execution& execution, ReservationRequest& request) {
  using Action = ReservationRequest::Action;
  const Cdb& cdb = execution.cdb();
  const Bytes list = execution.parameters(cdb.get(reserve_out::kListLength));
  if (list.size() < reserve_out::List::kSize) return sense::kParameterListLength;
  const reserve_out::List fields(list);
  request = {.action = Action{cdb.get(kServiceAction)},
             .sender = execution.nexus.client.ports,
             .key = fields.get(reserve_out::kKey),
             .action_key = fields.get(reserve_out::kActionKey),
             .type = reservation_type(cdb.get(reserve_out::kScopeAndType)),
             .persist = fields.get(reserve_out::kPersist)};
  if (request.action == Action::kRegisterAndMove) return decode_move(list, execution.unit(), request);
  const bool registers = request.action == Action::kRegister || request.action == Action::kRegisterAndIgnore;
  if (fields.get(reserve_out::kNamesOtherInitiators) ||
      (registers && fields.get(reserve_out::kAllTargetPorts)))
    return sense::kInvalidParameter;
  if (cdb.get(reserve_out::kListLength) != reserve_out::List::kSize) return sense::kParameterListLength;
  return std::nullopt;
}

// Beside registrations, RESERVE and RELEASE do nothing for those who may write anyway, and conflict for all
// others (SPC-4, 5.12.3). Returns whether that settles the command.
bool yields_to_registrations(const Execution& execution) {
  const Reservations& state = execution.unit().reservations();
  if (state.registrations.empty()) return false;
  if (!state.type || state.access_for(execution.nexus.client.ports) != Access::kWrite)
    execution.fail(StatusCode::kReservationConflict);
  return true;
}

}  // namespace

Task<> run_reserve(const Execution& execution) {
  if (execution.cdb().get(kThirdPartyOrExtent) != 0) co_return execution.fail(sense::kInvalidField);
  LogicalUnit& unit = execution.unit();
  const bool announced = co_await unit.announce_restarts();
  if (!announced) co_return execution.fail(sense::kInternalFailure);
  if (execution.progress.aborted || yields_to_registrations(execution)) co_return;
  if (execution.attachment->access != Access::kWrite)
    co_return execution.fail(StatusCode::kReservationConflict);
  unit.set_reserver(&execution.nexus.client);
}

void run_release(const Execution& execution) {
  if (execution.cdb().get(kThirdPartyOrExtent) != 0) return execution.fail(sense::kInvalidField);
  if (!yields_to_registrations(execution) && execution.unit().reserver() == &execution.nexus.client)
    execution.unit().set_reserver(nullptr);
}

void run_reserve_in(const Execution& execution) {
  using namespace reserve_in;
  const LogicalUnit& unit = execution.unit();
  if (unit.reserver() != nullptr) return execution.fail(StatusCode::kReservationConflict);
  const Reservations& state = unit.reservations();
  const auto action = Action{execution.cdb().get(kServiceAction)};
  const uint16_t allocation = execution.cdb().get(kAllocation);
  if (action == Action::kReportCapabilities) return execution.answer(capabilities(state).bytes(), allocation);

  Payload body;
  if (action == Action::kReadReservation && state.type) {
    Reservation reservation;
    if (const Reservations::Registration* holder = state.sole_holder()) reservation.set(kKey, holder->key);
    reservation.set(kType, *state.type);
    append(body, reservation.bytes());
  }
  for (const Reservations::Registration& registration : state.registrations) {
    Record<8> key;
    key.set(kKey, registration.key);
    if (action == Action::kReadKeys) append(body, key.bytes());
    if (action == Action::kReadFullStatus) append(body, full_status(unit, registration));
  }
  Header header;
  header.set(kGeneration, state.generation);
  header.set(kLength, body.size());
  execution.answer(joined(header.bytes(), body), allocation);
}

Task<> run_reserve_out(const Execution& execution) {
  ReservationRequest request;
  if (const auto refusal = decode_request(execution, request)) co_return execution.fail(*refusal);
  execution.progress.has_changed_a_disk = true;
  const ReservationOutcome outcome = co_await execution.unit().change_reservations(std::move(request));
  if (outcome.conflict) execution.fail(StatusCode::kReservationConflict);
  if (outcome.refusal) execution.fail(*outcome.refusal);
}

}  // namespace splaygate::scsi
