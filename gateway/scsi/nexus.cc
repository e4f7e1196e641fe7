#include "gateway/scsi/nexus.h"

#include "gateway/scsi/block_commands.h"
#include "gateway/scsi/command_table.h"
#include "gateway/scsi/lun.h"

namespace splaygate::scsi {
namespace {

bool asks_for_naca(const Cdb& cdb) { return (cdb.bytes()[cdb_length(cdb) - 1] & kControlNacaOrLink) != 0; }

// Such a command would report GOOD without having had its data.
bool goes_the_wrong_way(const CommandRow& row, const Command& command) {
  return row.direction == Direction::kOut && command.data_in_limit > 0;
}

// The row to run, or why the command is refused, in SAM's order of precedence.
std::variant<const CommandRow*, Sense> admit(const Execution& execution) {
  if (execution.command.data_out_damaged) return sense::kDataLostInTransit;
  const auto found = find_command(execution.cdb());
  const CommandRow* row = found.index() == 0 ? std::get<0>(found) : nullptr;
  if (row == nullptr || row->needs != Needs::kNothing) {
    if (execution.attachment == nullptr) return sense::kNoSuchLun;
    if (const auto attention = execution.attachment->take_attention(execution.unit().device().disk()))
      return *attention;
  }
  if (row == nullptr) return found;
  if (asks_for_naca(execution.cdb())) return sense::kInvalidField;
  if (goes_the_wrong_way(*row, execution.command)) return sense::kInvalidInformationUnit;
  if (row->needs >= Needs::kReadyDisk && !execution.disk) return sense::kBecomingReady;
  if (row->needs >= Needs::kWritableDisk && execution.unit().write_protected(*execution.disk)) {
    return sense::kWriteProtected;
  }
  return row;
}

}  // namespace

Nexus::Nexus(Scheduler& scheduler, const LunMap& luns, uint64_t initiator)
    : scheduler_(scheduler), initiator_(initiator) {
  for (const auto& [lun, unit] : luns) attachments_.emplace_back(lun, *unit);
}

bool Nexus::try_execute(const Command& command, Reply& reply) {
  const Attachment* attachment = attachment_at(command.lun);
  if (attachment == nullptr) return false;
  Device& device = attachment->unit().device();
  const DiskInfo* disk = device.disk();
  if (disk == nullptr || attachment->has_attention(disk) || asks_for_naca(command.cdb)) return false;
  return try_read(command, initiator_, device, *disk, reply);
}

Task<> Nexus::execute(const Command& command, Reply& reply) {
  Execution execution{scheduler_,  initiator_, command, reply, attachments_, attachment_at(command.lun),
                      std::nullopt};
  if (const DiskInfo* disk = execution.attachment != nullptr ? execution.unit().device().disk() : nullptr) {
    execution.disk = *disk;
  }
  const auto admitted = admit(execution);
  if (const Sense* refusal = std::get_if<Sense>(&admitted)) {
    execution.fail(*refusal);
    co_return;
  }
  const CommandRow& row = *std::get<0>(admitted);
  if (const auto* immediate = std::get_if<CommandRow::Immediate>(&row.handler)) {
    (*immediate)(execution);
  } else {
    co_await std::get<CommandRow::Waiting>(row.handler)(execution);
  }
}

LogicalUnit* Nexus::unit_at(LunAddress lun) {
  const Attachment* attachment = attachment_at(lun);
  return attachment != nullptr ? &attachment->unit() : nullptr;
}

Attachment* Nexus::attachment_at(LunAddress lun) {
  const std::optional<uint16_t> number = lun_at(lun);
  if (!number) return nullptr;
  const auto found =
      std::lower_bound(attachments_.begin(), attachments_.end(), *number,
                       [](const Attachment& attachment, uint16_t n) { return attachment.lun() < n; });
  return found != attachments_.end() && found->lun() == *number ? &*found : nullptr;
}

}  // namespace splaygate::scsi
