// How the LUNs of a nexus change while it lasts.

#include <algorithm>

#include "gateway/scsi/nexus.h"

namespace splaygate::scsi {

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
  if (unit.reserver() == &state_.client &&
      std::none_of(state_.attachments.begin(), state_.attachments.end(), leads_to_it))
    unit.set_reserver(nullptr);
}

}  // namespace splaygate::scsi
