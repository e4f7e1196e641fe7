#include "gateway/scsi/nexus.h"

#include <algorithm>

#include "gateway/scsi/block_commands.h"
#include "gateway/scsi/command_table.h"
#include "gateway/scsi/lun.h"
#include "gateway/scsi/port_group_commands.h"

namespace splaygate::scsi {
namespace {

bool asks_for_naca(const Cdb& cdb) { return (cdb.bytes()[cdb_length(cdb) - 1] & kControlNacaOrLink) != 0; }

// Such a command would report GOOD without having had its data.
bool goes_the_wrong_way(const CommandRow& row, const Command& command) {
  return row.direction == Direction::kOut && command.data_in_limit > 0;
}

// The row to run, or null once the command has been refused. The checks are in SAM's order of precedence.
const CommandRow* admit(const Execution& execution) {
  const auto refuse = [&](auto why) {
    execution.fail(why);
    return nullptr;
  };
  if (execution.command.data_out_damaged) return refuse(sense::kDataLostInTransit);
  const auto found = find_command(execution);
  const CommandRow* row = found.index() == 0 ? std::get<0>(found) : nullptr;
  if (row == nullptr || row->needs != Needs::kNothing) {
    if (execution.attachment == nullptr) return refuse(sense::kNoSuchLun);
    if (const auto attention = execution.nexus.take_attention(*execution.attachment))
      return refuse(*attention);
  }
  if (row == nullptr) return refuse(std::get<Sense>(found));
  if (asks_for_naca(execution.cdb())) return refuse(sense::kInvalidField);
  if (goes_the_wrong_way(*row, execution.command)) return refuse(sense::kInvalidInformationUnit);
  if (row->needs == Needs::kNothing) return row;

  if (const std::optional<PortGroups> groups = execution.unit().port_groups()) {
    const std::optional<Sense> refusal = groups->refusal();
    if (refusal && !runs_on_standby(execution.cdb())) return refuse(*refusal);
  }
  if (row->access > execution.attachment->access) return refuse(StatusCode::kReservationConflict);
  if (!execution.disk) return refuse(sense::kBecomingReady);
  if (row->needs == Needs::kControl && execution.attachment->read_only())
    return refuse(sense::kWriteProtected);
  if (row->needs == Needs::kWritableDisk) {
    if (const auto protection = write_protection(*execution.attachment, *execution.disk))
      return refuse(*protection);
  }
  return row;
}

}  // namespace

Nexus::Nexus(Scheduler& scheduler, const LunMap& luns, Client client) : state_{scheduler, std::move(client)} {
  for (const auto& [lun, mapping] : luns)
    mapping.unit->attach(
        *state_.attachments.emplace_back(std::make_shared<Attachment>(lun, mapping, state_.client)));
}

bool Nexus::try_execute(const Command& command, Reply& reply) {
  const Attachment* attachment = attachment_at(command.lun);
  if (attachment == nullptr) return false;
  Device& device = attachment->unit().device();
  const DiskInfo* disk = device.disk();
  if (disk == nullptr || !attachment->may_read_at_once(*disk) || asks_for_naca(command.cdb)) return false;
  return try_read(command, state_.client.initiator, device, *disk, reply);
}

bool Nexus::is_local(const Command& command) {
  LogicalUnit* unit = unit_at(command.lun);
  const DiskInfo* disk = unit != nullptr ? unit->device().disk() : nullptr;
  return disk != nullptr && is_local_transfer(command.cdb, unit->device(), *disk);
}

void Nexus::anticipate(LunAddress lun, std::span<const Cdb> cdbs) {
  LogicalUnit* unit = unit_at(lun);
  if (const DiskInfo* disk = unit != nullptr ? unit->device().disk() : nullptr)
    anticipate_reads(cdbs, unit->device(), *disk);
}

Task<> Nexus::execute(const Command& command, Reply& reply, Progress& progress) {
  const auto found = find(lun_at(command.lun));
  std::shared_ptr<Attachment> attachment;
  if (found != state_.attachments.end()) attachment = *found;
  // Its disk may not have been known when it was mapped.
  if (attachment && was_another_disk(attachment->lun(), attachment->unit())) {
    state_.attachments.erase(found);
    release_unless_mapped(attachment->unit());
    attachment.reset();
    announce_luns();
  }
  Execution execution{state_, command, reply, progress, attachment.get(), std::nullopt};
  if (const DiskInfo* disk = execution.attachment != nullptr ? execution.unit().device().disk() : nullptr) {
    execution.disk = *disk;
    execution.unit().follow(*disk);
    execution.attachment->notice(*disk);
  }
  const CommandRow* row = admit(execution);
  if (row == nullptr) co_return;
  if (const auto* immediate = std::get_if<CommandRow::Immediate>(&row->handler)) {
    (*immediate)(execution);
  } else {
    co_await std::get<CommandRow::Waiting>(row->handler)(execution);
    if (attachment) release_unless_mapped(attachment->unit());
  }
}

LogicalUnit* Nexus::unit_at(LunAddress lun) {
  const Attachment* attachment = attachment_at(lun);
  return attachment != nullptr ? &attachment->unit() : nullptr;
}

bool Nexus::has_attention(LunAddress lun) {
  const Attachment* attachment = attachment_at(lun);
  return attachment != nullptr && attachment->has_attention();
}

void Nexus::release() {
  for (const auto& attachment : state_.attachments) {
    if (attachment->unit().reserver() == &state_.client) attachment->unit().set_reserver(nullptr);
  }
}

Attachment* Nexus::attachment_at(LunAddress lun) const {
  const auto found = find(lun_at(lun));
  return found != state_.attachments.end() ? found->get() : nullptr;
}

Nexus::Attachments::const_iterator Nexus::find(std::optional<uint16_t> lun) const {
  const Attachments& all = state_.attachments;
  if (!lun) return all.end();
  const auto found = std::lower_bound(
      all.begin(), all.end(), *lun, [](const auto& attachment, uint16_t n) { return attachment->lun() < n; });
  return found != all.end() && (*found)->lun() == *lun ? found : all.end();
}

std::vector<uint16_t> Nexus::remap(const LunMap& luns) {
  Attachments unmapped;
  for (const auto& attachment : state_.attachments) {
    const auto wanted = luns.find(attachment->lun());
    if (wanted != luns.end() && wanted->second.unit == &attachment->unit()) continue;
    unmapped.push_back(attachment);
    Meaning& meaning = former_[attachment->lun()];
    meaning.volume = attachment->unit().name();
    meaning.place = attachment->unit().place();
    if (!meaning.disk) meaning.disk = attachment->seen();
  }

  Attachments mapped;
  std::vector<uint16_t> withheld;
  for (const auto& [lun, mapping] : luns) {
    if (const auto kept = find(lun); kept != state_.attachments.end() && &(*kept)->unit() == mapping.unit) {
      mapped.emplace_back(*kept)->set_read_only(mapping.read_only);
    } else if (was_another_disk(lun, *mapping.unit)) {
      withheld.push_back(lun);
    } else {
      mapping.unit->attach(*mapped.emplace_back(std::make_shared<Attachment>(lun, mapping, state_.client)));
    }
  }
  if (mapped == state_.attachments) return withheld;
  state_.attachments = std::move(mapped);
  for (const auto& attachment : unmapped) release_unless_mapped(attachment->unit());
  announce_luns();
  return withheld;
}

std::string_view Nexus::volume_at(uint16_t lun) const {
  if (const auto found = find(lun); found != state_.attachments.end()) return (*found)->unit().name();
  const auto former = former_.find(lun);
  return former != former_.end() ? std::string_view(former->second.volume) : std::string_view();
}

bool Nexus::was_another_disk(uint16_t lun, const LogicalUnit& unit) const {
  const auto former = former_.find(lun);
  if (former == former_.end()) return false;
  const Meaning& meaning = former->second;
  const DiskInfo* disk = unit.device().disk();
  return meaning.volume != unit.name() || meaning.place != unit.place() ||
         (disk != nullptr && meaning.disk && !meaning.disk->is_same_disk(*disk));
}

void Nexus::announce_luns() {
  for (const auto& attachment : state_.attachments) attachment->raise(sense::kLunsChanged);
}

void Nexus::release_unless_mapped(LogicalUnit& unit) {
  const auto leads_to_it = [&](const auto& attachment) { return &attachment->unit() == &unit; };
  if (unit.reserver() == &state_.client && std::ranges::none_of(state_.attachments, leads_to_it))
    unit.set_reserver(nullptr);
}

}  // namespace splaygate::scsi
