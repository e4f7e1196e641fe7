#pragma once

#include <map>

#include "gateway/daemon/platform.h"
#include "gateway/scsi/reservation_store.h"

namespace splaygate {

// A JSON file in state_dir for each LUN that has had reservations. docs/internals/state-files.md has the
// format.
class ReservationFiles final : public scsi::ReservationStore {
 public:
  static constexpr int kVersion = 1;

  // Reads the volume's files. Throws std::runtime_error if one is damaged, or from a later release.
  ReservationFiles(Platform& platform, Log& log, const std::string& folder, const std::string& volume);

  // As in a file. Decoding throws what the constructor does.
  static std::string encode(const scsi::Reservations& state);
  static scsi::Reservations decode(const std::string& text);
  static std::string encode(const scsi::ReservationRequest& request);
  static scsi::ReservationRequest decode_request(const std::string& text);

  // The path of a file that has registrations, if there is one.
  std::optional<std::string> in_use() const;

  std::optional<scsi::Reservations> find(const DiskIdentity& lun) const override;
  Task<bool> save(DiskIdentity lun, scsi::Reservations reservations) override;

 private:
  std::string path_of(const DiskIdentity& lun) const;

  Platform& platform_;
  std::string path_prefix_;
  std::map<std::string, scsi::Reservations> by_path_;
};

}  // namespace splaygate
