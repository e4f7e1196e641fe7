#pragma once

#include <optional>
#include <vector>

#include "base/block/device.h"
#include "base/scheduler.h"
#include "gateway/scsi/reservations.h"

namespace splaygate::scsi {

// One session's view of one logical unit: what it may do, and what it has yet to be told.
class Attachment : public Linked {
 public:
  Attachment(uint16_t lun, LunMapping mapping, const Client& client)
      : lun_(lun), mapping_(mapping), client_(&client) {}

  uint16_t lun() const { return lun_; }
  LogicalUnit& unit() const { return *mapping_.unit; }
  bool read_only() const { return mapping_.read_only; }
  void set_read_only(bool read_only);
  const std::optional<DiskInfo>& seen() const { return seen_; }
  const Client& client() const { return *client_; }

  // Nothing to tell, and no reason to refuse a read.
  bool may_read_at_once(const DiskInfo& disk) const {
    return attentions_.empty() && access >= Access::kRead && seen_ && !differs(*seen_, disk);
  }

  // Takes the disk as it is at the login for granted.
  void assume(const DiskInfo& disk) { seen_ = disk; }
  // Raises an attention for each way in which the disk has changed.
  void notice(const DiskInfo& disk);

  void raise(Sense attention);
  void withdraw(Sense attention) { std::erase(attentions_, attention); }
  bool has_attention() const { return !attentions_.empty(); }
  // The most urgent, which counts as delivered.
  std::optional<Sense> take_attention();

  // Under the unit's reservations. The unit keeps it up to date.
  Access access = Access::kWrite;

 private:
  static bool differs(const DiskInfo& a, const DiskInfo& b) {
    return a.bytes != b.bytes || a.identity != b.identity || a.read_only != b.read_only ||
           a.sector_bytes != b.sector_bytes || a.target_lun != b.target_lun;
  }

  uint16_t lun_;
  LunMapping mapping_;
  const Client* client_;
  std::optional<DiskInfo> seen_;
  std::vector<Sense> attentions_;  // each at most once
};

}  // namespace splaygate::scsi
