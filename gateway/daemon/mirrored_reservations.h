#pragma once

#include "chain/mirror/pair.h"
#include "gateway/daemon/reservation_files.h"

namespace splaygate {

class VolumeStack;

// A volume's reservations, kept the same at its owner and at its mirror if it has one.
class MirroredReservations final : public scsi::ReservationStore, public chain::ReservationKeeper {
 public:
  MirroredReservations(VolumeStack& volume, ReservationFiles& files) : volume_(volume), files_(files) {}

  std::optional<scsi::Reservations> find(const DiskIdentity& lun) const override { return files_.find(lun); }
  Task<bool> save(DiskIdentity lun, scsi::Reservations reservations) override;

  std::vector<uint8_t> pack() const override;
  Task<bool> unpack(std::vector<uint8_t> packed) override;

  // At the mirror, and what that leads to at the owner.
  Task<scsi::ReservationOutcome> ask_owner(scsi::ReservationRequest request);
  Task<chain::AdminReply> carry_out(std::vector<uint8_t> command);

 private:
  VolumeStack& volume_;
  ReservationFiles& files_;
};

}  // namespace splaygate
