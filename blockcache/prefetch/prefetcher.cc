#include "blockcache/prefetch/prefetcher.h"

#include "base/hash.h"

namespace splaygate::blockcache {
namespace {

constexpr size_t kReaders = 2048;
constexpr size_t kStreams = 8192;
constexpr size_t kDlsItems = 144'000;

// DLS is not shown the rest of a longer stream, which would fill its table and hide the reads in between.
constexpr uint32_t kLongStreamReads = 16;
// Below this, young patterns are mostly chance, and would only hold up the prefetches of established ones.
constexpr double kMinAccuracy = 0.25;

}  // namespace

Prefetcher::Prefetcher(const Cache& cache)
    : cache_(cache), readers_(kReaders), reader_slots_(kReaders), read_ahead_(kStreams), dls_(kDlsItems) {}

void Prefetcher::anticipate(std::span<const uint64_t> offsets) {
  if (!last_reader_) return;
  for (const uint64_t offset : offsets) {
    read_ahead_.anticipate(*last_reader_, offset);
    dls_.anticipate(*last_reader_, offset);
  }
}

const Advice& Prefetcher::observe(const ObservedRead& read) {
  advice_.reset(read);
  if (read.mode == PrefetchMode::kOff || read.extent.empty()) return advice_;

  const uint64_t hash = mix(mix(read.initiator) + static_cast<uint16_t>(read.volume));
  Reader& reader = reader_for(hash);
  const PrefetchLedger& ledger = cache_.prefetch_ledger(read.volume);
  const uint64_t used = ledger.counts().read_bytes;
  const bool fresh =
      std::exchange(reader.prefetched_bytes_read, used) != used || read.outcome != Outcome::kHit;
  reader.plain_hits = fresh ? 0 : std::min(reader.plain_hits + 1, kQuietHits);
  const bool quiet = reader.plain_hits == kQuietHits;
  last_reader_ = quiet ? std::nullopt : std::optional(hash);

  const Access sighting{hash, read.extent, read.outcome, fresh};
  const bool reads_ahead = !quiet && includes(read.mode, PrefetchMode::kSequential);
  // Streams are followed even when nothing is read ahead, to recognise scans.
  const ReadAhead::Stream* stream = read_ahead_.follow(
      sighting, reader.history,
      reads_ahead ? allowance_of(PredictorKind::kReadAhead, ledger.budget()) : Allowance{}, advice_);
  if (quiet) {
    reader.trail.run = {};
    return advice_;
  }
  if (stream == nullptr && fresh) read_ahead_.start(sighting, reader.history);
  advice_.scan = stream != nullptr && stream->fresh_bytes > cache_.arena_bytes() / kScanShareDivisor;
  advice_.in_stream = stream != nullptr && stream->lead > 0;
  const bool left_to_read_ahead =
      read.mode == PrefetchMode::kAuto && stream != nullptr && stream->reads > kLongStreamReads;
  if (includes(read.mode, PrefetchMode::kDls) && !left_to_read_ahead)
    dls_.observe(sighting, reader.trail, allowance_of(PredictorKind::kDls, ledger.budget()), advice_);
  return advice_;
}

// A pattern that has held for a while is followed on credit, of one window at most: it soon pays that back.
Allowance Prefetcher::allowance_of(PredictorKind predictor, const PrefetchBudget& budget) const {
  const uint64_t window = std::min(cache_.prefetch_room(), kMaxPrefetchInFlightBytes);
  if (budget.allowance(predictor) > 0) return {window, budget.accuracy(predictor) < kMinAccuracy};
  return {window - std::min(window, budget.debt(predictor)), true};
}

size_t Prefetcher::memory_bytes() const {
  return sizeof(*this) + readers_.size() * sizeof(Reader) + reader_slots_.memory_bytes() +
         read_ahead_.memory_bytes() + dls_.memory_bytes();
}

// Readers are too large to move about in a table, so it holds their indices.
Prefetcher::Reader& Prefetcher::reader_for(uint64_t hash) {
  const auto is_known = [&](const ReaderSlot& slot) { return slot.tag == tag_of(hash); };
  if (ReaderSlot* known = reader_slots_.find(hash, is_known))
    return readers_[reader_slots_.use(hash, *known).index];

  const ReaderSlot oldest = reader_slots_.set_of(hash).back();
  const uint32_t index = oldest.tag != 0 ? oldest.index : readers_used_++;
  reader_slots_.add(hash, {tag_of(hash), index});
  return readers_[index] = {};
}

}  // namespace splaygate::blockcache
