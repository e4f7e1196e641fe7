#include "gateway/scsi/attachment.h"

#include <algorithm>

namespace splaygate::scsi {

void Attachment::notice(const DiskInfo& disk) {
  const std::optional<DiskInfo> before = std::exchange(seen_, disk);
  if (before && !before->is_same_disk(disk)) {
    raise(sense::kMediumChanged);
    raise(sense::kInquiryDataChanged);
  }
  if (!before || before->bytes != disk.bytes) raise(sense::kCapacityChanged);
  if (before && before->read_only != disk.read_only) raise(sense::kModeParametersChanged);
}

void Attachment::set_read_only(bool read_only) {
  if (std::exchange(mapping_.read_only, read_only) != read_only) raise(sense::kModeParametersChanged);
}

void Attachment::raise(Sense attention) {
  if (std::count(attentions_.begin(), attentions_.end(), attention) > 0) return;
  attentions_.insert(is_reset(attention) ? attentions_.begin() : attentions_.end(), attention);
}

std::optional<Sense> Attachment::take_attention() {
  if (attentions_.empty()) return std::nullopt;
  const Sense first = attentions_.front();
  attentions_.erase(attentions_.begin());
  return first;
}

}  // namespace splaygate::scsi
