#include "blockcache/journal/batch.h"

#include "blockcache/journal/loader.h"

namespace splaygate::journal {
namespace {

constexpr uint64_t kMaxJoinedBytes = kMiB;
constexpr uint64_t kMergedCallBytes = kMiB;
constexpr size_t kMergedCallChanges = 256;
constexpr size_t kMaxMergedPieces = 2048;
constexpr uint64_t kMaxBatchRecords = 16384;
// Fills and zeroes are small here, but the origin may have to write them out.
constexpr uint64_t kMaxCoveredBytes = 64 * kMiB;

// Counts what a batch has taken on.
class Allowance {
 public:
  Allowance(Batch& batch, uint64_t max_bytes, Account& memory)
      : batch_(batch), max_bytes_(max_bytes), memory_(memory) {}

  bool take(uint64_t data_bytes, uint64_t covered_bytes) {
    if (batch_.data_bytes + data_bytes > max_bytes_ || covered_bytes_ >= kMaxCoveredBytes) return false;
    std::optional<Grant> grant = memory_.try_take(data_bytes);
    // One record is always allowed, or volumes whose origins hang could hold up the others.
    if (!grant && covered_bytes_ > 0) return false;
    if (grant) batch_.memory.push_back(std::move(*grant));
    batch_.data_bytes += data_bytes;
    covered_bytes_ += covered_bytes;
    return true;
  }

 private:
  Batch& batch_;
  uint64_t max_bytes_;  // more than any one record has
  Account& memory_;
  uint64_t covered_bytes_ = 0;
};

uint64_t data_bytes_of(const Entry& entry, Extent part) {
  return entry.kind == Entry::Kind::kWrite ? part.length : entry.data_bytes;
}

std::vector<Extent> parts_to_send(const Records& records, Sequence record, Sequence limit) {
  std::vector<Extent> parts;
  for (const DirtyRun& piece : records.dirty().pieces_in(records[record].extent)) {
    if (piece.record != record && piece.record < limit) continue;
    if (parts.empty() || parts.back().end() != piece.extent.offset) parts.push_back({piece.extent.offset, 0});
    parts.back().length += piece.extent.length;
  }
  return parts;
}

// How many pieces at the front of `pieces` make one change.
size_t joinable(const Records& records, std::span<const DirtyRun> pieces) {
  const auto is_write = [&](const DirtyRun& piece) {
    return records[piece.record].kind == Entry::Kind::kWrite;
  };
  size_t count = 1;
  while (count < pieces.size() && is_write(pieces[0]) && is_write(pieces[count]) &&
         pieces[count].extent.offset == pieces[count - 1].extent.end() &&
         pieces[count].extent.end() - pieces[0].extent.offset <= kMaxJoinedBytes) {
    ++count;
  }
  return count;
}

// The change's data is there once `wants` are loaded. The pieces of a fill share its sector.
WriteOp prepare_change(const Records& records, std::span<const DirtyRun> pieces,
                       std::map<Sequence, Slice>& sectors, std::vector<Want>& wants) {
  const Entry& entry = records[pieces.front().record];
  const Extent extent = Extent::between(pieces.front().extent.offset, pieces.back().extent.end());
  if (entry.kind == Entry::Kind::kZero) return WriteOp::zero(extent);
  if (entry.kind == Entry::Kind::kDiscard) return WriteOp::discard(extent);
  if (entry.kind == Entry::Kind::kFill) {
    Slice& sector = sectors[pieces.front().record];
    if (sector.empty()) {
      Buffer buffer(entry.data_bytes);
      wants.push_back({pieces.front().record, extent.offset, buffer.bytes()});
      sector = std::move(buffer).freeze();
    }
    return WriteOp::fill(extent, sector);
  }
  Buffer buffer(extent.length);
  for (const auto& [part, record] : pieces)
    wants.push_back({record, part.offset, buffer.bytes().subspan(part.offset - extent.offset, part.length)});
  return WriteOp::write(extent.offset, std::move(buffer).freeze());
}

}  // namespace

// Sending the batch again, whole or in part, must not put old data next to a later epoch's. So no two epochs
// overlap, and an epoch that overlaps itself is the last.
Batch plan_ordered(const Records& records, Sequence limit, size_t max_epochs, uint64_t max_bytes,
                   Account& memory) {
  Batch batch;
  Allowance allowance(batch, max_bytes, memory);
  std::vector<Sequence> epoch_starts;
  limit = std::min(limit, records.destaged() + kMaxBatchRecords);
  for (batch.end = records.destaged(); batch.end < limit && batch.covered.size() + 2 <= kMaxCallChanges;
       ++batch.end) {
    const Entry& entry = records[batch.end];
    const bool opens = entry.opens_epoch || epoch_starts.empty();
    if (opens && epoch_starts.size() == max_epochs) break;
    const Sequence epoch_start = opens ? batch.end : epoch_starts.back();
    const std::vector<DirtyRun> older = batch.covered.pieces_in(entry.extent);
    const auto is_of_earlier_epoch = [&](const DirtyRun& piece) { return piece.record < epoch_start; };
    if ((opens && batch.trimmed) || std::any_of(older.begin(), older.end(), is_of_earlier_epoch)) break;
    // A fill that it cuts in two carries its sector twice.
    const uint64_t spare_bytes = older.empty() ? 0 : kMediumBlockBytes;
    if (!allowance.take(entry.data_bytes + spare_bytes, entry.extent.length)) break;
    if (opens) epoch_starts.push_back(batch.end);
    batch.trimmed = batch.trimmed || !older.empty();
    batch.covered.assign(entry.extent, batch.end);
  }
  batch.groups.resize(epoch_starts.size());
  for (const DirtyRun& piece : batch.covered.pieces_in(kWholeVolume)) {
    const auto later = std::upper_bound(epoch_starts.begin(), epoch_starts.end(), piece.record);
    batch.groups[static_cast<size_t>(later - epoch_starts.begin()) - 1].push_back(piece);
  }
  return batch;
}

Batch plan_merged(const Records& records, Sequence limit, uint64_t max_bytes, Account& memory) {
  Batch batch;
  Allowance allowance(batch, max_bytes, memory);
  const Sequence last = std::min(limit, records.destaged() + kMaxBatchRecords);
  for (batch.end = records.destaged(); batch.end < last && batch.covered.size() < kMaxMergedPieces;
       ++batch.end) {
    const std::vector<Extent> parts = parts_to_send(records, batch.end, limit);
    if (parts.empty()) continue;
    if (!allowance.take(records[batch.end].data_bytes, records[batch.end].extent.length)) break;
    for (const Extent part : parts) batch.covered.assign(part, batch.end);
  }
  uint64_t call_bytes = 0;
  for (const DirtyRun& piece : batch.covered.pieces_in(kWholeVolume)) {
    if (batch.groups.empty() || call_bytes >= kMergedCallBytes ||
        batch.groups.back().size() == kMergedCallChanges) {
      batch.groups.emplace_back();
      call_bytes = 0;
    }
    batch.groups.back().push_back(piece);
    call_bytes += data_bytes_of(records[piece.record], piece.extent);
  }
  return batch;
}

Batch plan_ahead(const Records& records, Entry::Kind kind, Sequence first, Sequence limit) {
  Batch batch;
  for (batch.end = first; batch.end < limit && batch.covered.size() < kMergedCallChanges; ++batch.end) {
    if (records[batch.end].kind != kind) continue;
    for (const DirtyRun& piece : records.dirty().pieces_in(records[batch.end].extent)) {
      if (piece.record == batch.end && batch.covered.size() < kMaxCallChanges)
        batch.covered.assign(piece.extent, piece.record);
    }
  }
  if (!batch.covered.empty()) batch.groups.push_back(batch.covered.pieces_in(kWholeVolume));
  return batch;
}

Task<Status> load_batch(VolumeLog& log, const Batch& batch, Time deadline, std::vector<Epoch>& out) {
  std::vector<Want> wants;
  std::map<Sequence, Slice> sectors;
  for (std::span<const DirtyRun> rest : batch.groups) {
    Epoch& epoch = out.emplace_back();
    while (!rest.empty()) {
      const size_t count = joinable(log.records(), rest);
      epoch.push_back(prepare_change(log.records(), rest.first(count), sectors, wants));
      rest = rest.subspan(count);
    }
  }
  return load(log, std::move(wants), deadline);
}

}  // namespace splaygate::journal
