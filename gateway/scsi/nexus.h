#pragma once

#include "gateway/scsi/execution.h"

namespace splaygate::scsi {

// One session's way to the LUNs of one target: all that a transport sees of SCSI.
class Nexus : Immovable {
 public:
  Nexus(Scheduler& scheduler, const LunMap& luns, Client client);
  ~Nexus() { release(); }

  // Answers a read from memory, with no allocation. False, with nothing changed, for anything else.
  [[nodiscard]] bool try_execute(const Command& command, Reply& reply);
  // Announces commands that are about to come, which makes their reads quicker. It changes nothing.
  void anticipate(LunAddress lun, std::span<const Cdb> cdbs);
  Task<> execute(const Command& command, Reply& reply, Progress& progress);

  // Null if the LUN is not mapped.
  LogicalUnit* unit_at(LunAddress lun);
  bool has_attention(LunAddress lun);

  // Ends what it holds by RESERVE, as the loss of a nexus does.
  void release();

 private:
  Attachment* attachment_at(LunAddress lun);

  NexusState state_;
};

}  // namespace splaygate::scsi
