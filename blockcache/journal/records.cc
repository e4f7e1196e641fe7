#include "blockcache/journal/records.h"

#include "base/check.h"

namespace splaygate::journal {
namespace {

static_assert(kFrameHeaderBytes % kWordBytes == 0 && kDescriptorBytes % kWordBytes == 0 &&
              kMaxFrameBytes / kWordBytes < (1 << 17));

uint64_t blanked_by(const Entry& entry) {
  return entry.kind == Entry::Kind::kWrite ? 0 : entry.extent.length;
}

}  // namespace

Entry Records::operator[](Sequence record) const {
  SG_CHECK(released_ <= record && record < written());
  const PackedEntry packed = entries_[record - released_];
  const FrameEntry& frame = *std::prev(std::ranges::upper_bound(frames_, record, {}, &FrameEntry::first));
  Entry entry;
  entry.extent = {uint64_t{packed.start} * kRangeUnitBytes, uint64_t{packed.length} * kRangeUnitBytes};
  entry.frame = frame.address;
  entry.since = frame.since;
  entry.data_offset = static_cast<uint32_t>(packed.data_offset * kWordBytes);
  entry.checksum = packed.checksum;
  entry.kind = static_cast<Entry::Kind>(packed.kind);
  entry.opens_epoch = packed.opens_epoch != 0;
  if (entry.kind == Entry::Kind::kWrite) entry.data_bytes = static_cast<uint32_t>(entry.extent.length);
  if (entry.kind == Entry::Kind::kFill) entry.data_bytes = packed.fills_with_a_block != 0 ? 4096 : 512;
  return entry;
}

uint64_t Records::index_bytes() const {
  return entries_.size() * sizeof(PackedEntry) + frames_.size() * sizeof(FrameEntry) +
         dirty_.size() * RangeMap::kBytesPerRun;
}

void Records::add(const Entry& entry) {
  dirty_.assign(entry.extent, written());
  dirty_bytes_ += weight_of(entry);
  dirty_blanked_bytes_ += blanked_by(entry);
  if (frames_.empty() || frames_.back().address != entry.frame)
    frames_.push_back({written(), entry.frame, entry.since});
  entries_.push_back({(entry.extent.offset / kRangeUnitBytes) & ((uint64_t{1} << 47) - 1),
                      (entry.data_offset / kWordBytes) & ((1 << 17) - 1),
                      static_cast<uint32_t>(entry.extent.length / kRangeUnitBytes) & ((1 << 21) - 1),
                      static_cast<uint32_t>(entry.kind) & 7, entry.opens_epoch ? 1U : 0U,
                      entry.data_bytes == 4096 ? 1U : 0U, entry.checksum});
}

void Records::mark_destaged(Sequence end) {
  SG_CHECK(end <= synced_);
  for (; destaged_ < end; ++destaged_) {
    const Entry entry = (*this)[destaged_];
    dirty_.erase(entry.extent, destaged_);
    dirty_bytes_ -= weight_of(entry);
    dirty_blanked_bytes_ -= blanked_by(entry);
    destaged_bytes_ += weight_of(entry);
  }
}

void Records::release(Sequence end) {
  SG_CHECK(end <= destaged_);
  for (; released_ < end; ++released_) entries_.pop_front();
  while (frames_.size() > 1 && frames_[1].first <= released_) frames_.pop_front();
  if (entries_.empty()) frames_.clear();
}

void Records::restart_at(Sequence next) {
  ++restarts_;
  entries_.clear();
  frames_.clear();
  dirty_.clear();
  dirty_bytes_ = dirty_blanked_bytes_ = 0;
  released_ = destaged_ = synced_ = next;
}

}  // namespace splaygate::journal
