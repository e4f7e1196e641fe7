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
  Allowance(Batch& batch, const BatchLimits& limits, Account& memory)
      : batch_(batch), limits_(limits), memory_(memory) {}

  bool take(const Entry& entry, uint64_t spare_bytes = 0) {
    const uint64_t data_bytes = entry.data_bytes + spare_bytes;
    if (batch_.data_bytes + data_bytes > limits_.bytes || covered_bytes_ >= kMaxCoveredBytes ||
        batch_.freed_bytes >= limits_.freed_bytes)
      return false;
    std::optional<Grant> grant = memory_.try_take(data_bytes);
    // One record is always allowed, or volumes whose origins hang could hold up the others.
    if (!grant && covered_bytes_ + batch_.freed_bytes > 0) return false;
    if (grant) batch_.memory.push_back(std::move(*grant));
    batch_.data_bytes += data_bytes;
    const bool frees =
        entry.kind == Entry::Kind::kDiscard || (entry.reads_as_zeroes() && limits_.zeroing_frees);
    (frees ? batch_.freed_bytes : covered_bytes_) += entry.extent.length;
    return true;
  }

 private:
  Batch& batch_;
  BatchLimits limits_;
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

Sequence end_of_rewriting(const Records& records) {
  Sequence end = records.destaged();
  for (uint64_t bytes = 0; end < records.written() && records[end].kind == Entry::Kind::kWrite; ++end) {
    bytes += records[end].data_bytes;
    if (bytes > kMaxRewritingBytes) break;
  }
  return end;
}

Batch plan_ordered(const Records& records, Sequence limit, const BatchLimits& limits, Account& memory) {
  Batch batch;
  Allowance allowance(batch, limits, memory);
  const Sequence rewriting_end = end_of_rewriting(records);
  RangeMap epoch;
  size_t changes = 0;  // of the epochs before it
  const auto end_epoch = [&] {
    changes += epoch.size();
    if (!epoch.empty()) batch.groups.push_back(epoch.pieces_in(kWholeVolume));
    epoch.clear();
  };
  limit = std::min(limit, records.destaged() + kMaxBatchRecords);
  for (batch.end = records.destaged(); batch.end < limit && changes + epoch.size() + 2 <= kMaxCallChanges;
       ++batch.end) {
    const Entry entry = records[batch.end];
    if (entry.opens_epoch) end_epoch();
    if (batch.groups.size() == limits.epochs) break;
    const bool overlaps = batch.covered.overlaps(entry.extent);
    const auto is_of_earlier_epoch = [&](const DirtyRun& piece) { return !epoch.overlaps(piece.extent); };
    const bool rewrites = batch.rewrites || (epoch.empty() && batch.trimmed) ||
                          std::ranges::any_of(batch.covered.pieces_in(entry.extent), is_of_earlier_epoch);
    if (rewrites && batch.end >= rewriting_end) break;
    // A fill that it cuts in two carries its sector twice.
    if (!allowance.take(entry, overlaps && batch.end >= rewriting_end ? kMediumBlockBytes : 0)) break;
    batch.rewrites = rewrites;
    batch.trimmed = batch.trimmed || overlaps;
    batch.covered.assign(entry.extent, batch.end);
    epoch.assign(entry.extent, batch.end);
  }
  end_epoch();
  return batch;
}

Batch plan_pieces(const Records& records, std::span<const DirtyRun> pieces, const BatchLimits& limits,
                  Account& memory) {
  Batch batch;
  Allowance allowance(batch, limits, memory);
  std::vector<DirtyRun>& group = batch.groups.emplace_back();
  for (const DirtyRun& piece : pieces) {
    if (group.size() == kMaxCallChanges || !allowance.take(records[piece.record])) break;
    group.push_back(piece);
  }
  return batch;
}

Batch plan_merged(const Records& records, Sequence limit, const BatchLimits& limits, Account& memory) {
  Batch batch;
  Allowance allowance(batch, limits, memory);
  const Sequence last = std::min(limit, records.destaged() + kMaxBatchRecords);
  for (batch.end = records.destaged(); batch.end < last && batch.covered.size() < kMaxMergedPieces;
       ++batch.end) {
    const std::vector<Extent> parts = parts_to_send(records, batch.end, limit);
    if (parts.empty()) continue;
    if (!allowance.take(records[batch.end])) break;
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

Task<Status> load_records(VolumeLog& log, Sequence first, Sequence end, Time deadline,
                          std::vector<LoadedRecord>& out) {
  std::vector<Want> wants;
  std::map<Sequence, Slice> sectors;
  for (Sequence record = first; record < end; ++record) {
    const Entry entry = log.records()[record];
    const DirtyRun whole{entry.extent, record};
    out.push_back({prepare_change(log.records(), {&whole, 1}, sectors, wants), entry.opens_epoch});
  }
  return load(log, std::move(wants), deadline);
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
