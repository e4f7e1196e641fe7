#pragma once

#include <optional>

#include "gateway/scsi/logical_unit.h"
#include "gateway/scsi/protocol.h"

namespace splaygate::scsi {

// One initiator's view of one logical unit: what it has been told so far.
class Attachment {
 public:
  Attachment(uint16_t lun, LogicalUnit& unit) : lun_(lun), unit_(&unit), resets_seen_(unit.resets()) {
    if (const DiskInfo* disk = unit.device().disk()) bytes_seen_ = disk->bytes;
  }

  uint16_t lun() const { return lun_; }
  LogicalUnit& unit() const { return *unit_; }

  bool has_attention(const DiskInfo* disk) const {
    return resets_seen_ != unit_->resets() || (disk != nullptr && disk->bytes != bytes_seen_);
  }

  // The most urgent unit attention, which counts as delivered.
  std::optional<Sense> take_attention(const DiskInfo* disk) {
    if (std::exchange(resets_seen_, unit_->resets()) != unit_->resets()) return sense::kWasReset;
    if (disk != nullptr && std::exchange(bytes_seen_, disk->bytes) != disk->bytes)
      return sense::kCapacityChanged;
    return std::nullopt;
  }

 private:
  uint16_t lun_;
  LogicalUnit* unit_;
  uint64_t resets_seen_;
  uint64_t bytes_seen_ = 0;
};

}  // namespace splaygate::scsi
