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
  // Whether it is a read or a write that would need no other machine.
  bool is_local(const Command& command);

  // Announces commands that are about to come, which makes their reads quicker. It changes nothing.
  void anticipate(LunAddress lun, std::span<const Cdb> cdbs);
  Task<> execute(const Command& command, Reply& reply, Progress& progress);

  // Commands that are running end on the unit that they began on. An initiator retries past a unit
  // attention, so a number that has meant one disk here is left unmapped rather than mean another. Returns
  // those.
  std::vector<uint16_t> remap(const LunMap& luns);
  // The volume that the number means, or has meant. Empty if it never was mapped.
  std::string_view volume_at(uint16_t lun) const;

  // Null if the LUN is not mapped.
  LogicalUnit* unit_at(LunAddress lun);
  bool has_attention(LunAddress lun);

  // Ends what it holds by RESERVE, as the loss of a nexus does.
  void release();

 private:
  using Attachments = std::vector<std::shared_ptr<Attachment>>;

  struct Meaning {
    std::string volume;
    std::string place;
    std::optional<DiskInfo> disk;
  };

  Attachment* attachment_at(LunAddress lun) const;
  Attachments::const_iterator find(std::optional<uint16_t> lun) const;
  bool was_another_disk(uint16_t lun, const LogicalUnit& unit) const;
  void announce_luns();
  void release_unless_mapped(LogicalUnit& unit);

  NexusState state_;
  std::map<uint16_t, Meaning> former_;  // of the numbers that have been unmapped
};

}  // namespace splaygate::scsi
