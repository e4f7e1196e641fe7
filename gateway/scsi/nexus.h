#pragma once

#include <vector>

#include "base/scheduler.h"
#include "base/task.h"
#include "gateway/scsi/attachment.h"
#include "gateway/scsi/command.h"

namespace splaygate::scsi {

// One initiator's way to the LUNs of one target: all that a transport sees of SCSI.
class Nexus : Immovable {
 public:
  // `initiator` is the same number at each of its logins.
  Nexus(Scheduler& scheduler, const LunMap& luns, uint64_t initiator);

  // Answers a read from memory, with no allocation. False, with nothing changed, for anything else.
  [[nodiscard]] bool try_execute(const Command& command, Reply& reply);
  Task<> execute(const Command& command, Reply& reply);

  // Null if the LUN is not mapped.
  LogicalUnit* unit_at(LunAddress lun);

 private:
  Attachment* attachment_at(LunAddress lun);

  Scheduler& scheduler_;
  uint64_t initiator_;
  std::vector<Attachment> attachments_;  // by LUN
};

}  // namespace splaygate::scsi
