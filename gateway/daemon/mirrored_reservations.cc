#include "gateway/daemon/mirrored_reservations.h"

#include "gateway/daemon/volume_admin.h"

namespace splaygate {
namespace {

namespace packed_outcome {
using Layout = Record<4>;
constexpr Flag<0, 0x01> kConflict;
constexpr Field<1, 1> kSenseKey;  // 0 unless it is refused
constexpr Field<2, 2> kSenseCode;
}  // namespace packed_outcome

}  // namespace

Task<bool> MirroredReservations::save(DiskIdentity lun, scsi::Reservations reservations) {
  chain::Pair* pair = volume_.pair();
  if (pair == nullptr || !pair->is_in_use()) co_return co_await files_.save(lun, std::move(reservations));
  const Status status = co_await pair->await_open();
  if (status != Status::kOk) co_return false;
  const bool is_saved = co_await files_.save(lun, std::move(reservations));
  if (!is_saved) co_return false;
  co_return co_await pair->share_reservations();
}

// The LUN's identity, and then its file if it has one.
std::vector<uint8_t> MirroredReservations::pack() const {
  const DiskInfo* disk = volume_.cached().upstream().disk();
  if (disk == nullptr) return {};
  const DiskIdentity lun = scsi::lun_identity(volume_.settings().name, *disk);
  std::string packed(text_of(lun));
  if (const std::optional<scsi::Reservations> found = files_.find(lun))
    packed += ReservationFiles::encode(*found);
  return {packed.begin(), packed.end()};
}

Task<bool> MirroredReservations::unpack(std::vector<uint8_t> packed) {
  DiskIdentity lun{};
  if (packed.empty()) co_return true;
  if (packed.size() < lun.size()) co_return false;
  std::copy_n(packed.begin(), lun.size(), lun.begin());
  const std::string text(text_of(packed).substr(lun.size()));
  scsi::Reservations wanted;
  try {
    if (!text.empty()) wanted = ReservationFiles::decode(text);
  } catch (const std::exception&) {
    co_return false;
  }
  const std::optional<scsi::Reservations> present = files_.find(lun);
  if (present ? present == wanted : text.empty()) co_return true;
  const bool is_saved = co_await files_.save(lun, std::move(wanted));
  volume_.unit().reload_reservations();
  co_return is_saved;
}

Task<scsi::ReservationOutcome> MirroredReservations::ask_owner(scsi::ReservationRequest request) {
  const std::string text = ReservationFiles::encode(request);
  chain::AdminRequest order{.kind = chain::AdminRequest::Kind::kReserve,
                            .command = {text.begin(), text.end()}};
  const chain::AdminReply reply = co_await administer(volume_, std::move(order));
  scsi::ReservationOutcome outcome;
  if (reply.status != Status::kOk) {
    outcome.refusal = scsi::sense::kPortOnStandby;
    co_return outcome;
  }
  const packed_outcome::Layout fields(reply.outcome);
  outcome.conflict = fields.get(packed_outcome::kConflict);
  if (const uint8_t key = fields.get(packed_outcome::kSenseKey); key != 0)
    outcome.refusal = {scsi::SenseKey{key}, fields.get(packed_outcome::kSenseCode)};
  co_return outcome;
}

Task<chain::AdminReply> MirroredReservations::carry_out(std::vector<uint8_t> command) {
  const DiskInfo* disk = volume_.device().disk();
  if (disk == nullptr || volume_.pair() == nullptr || volume_.pair()->port() != chain::Pair::Port::kActive)
    co_return chain::AdminReply{Status::kFailed, "it does not serve the volume"};
  scsi::ReservationRequest request;
  try {
    request = ReservationFiles::decode_request(std::string(text_of(command)));
  } catch (const std::exception& error) {
    co_return chain::AdminReply{Status::kFailed, error.what()};
  }
  volume_.unit().follow(*disk);
  const scsi::ReservationOutcome outcome = co_await volume_.unit().change_reservations(std::move(request));
  packed_outcome::Layout fields;
  fields.set(packed_outcome::kConflict, outcome.conflict);
  fields.set(packed_outcome::kSenseKey, outcome.refusal.value_or(scsi::Sense()).key);
  fields.set(packed_outcome::kSenseCode, outcome.refusal.value_or(scsi::Sense()).code);
  co_return chain::AdminReply{.status = Status::kOk,
                              .outcome = {fields.bytes().begin(), fields.bytes().end()}};
}

}  // namespace splaygate
