#pragma once

#include "base/block/device.h"
#include "gateway/scsi/reservations.h"

namespace splaygate::scsi {

// Keeps one volume's reservations across restarts, by the LUN's identity, so that another disk has its own.
class ReservationStore : Immovable {
 public:
  virtual ~ReservationStore() = default;

  // Empty if nothing was ever saved for it.
  virtual std::optional<Reservations> find(const DiskIdentity& lun) const = 0;

  // Yields whether they are durable. One call at a time.
  virtual Task<bool> save(DiskIdentity lun, Reservations reservations) = 0;
};

}  // namespace splaygate::scsi
