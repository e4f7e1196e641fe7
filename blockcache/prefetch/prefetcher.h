#pragma once

#include "blockcache/prefetch/dls.h"
#include "blockcache/prefetch/read_ahead.h"
#include "blockcache/store/cache.h"

namespace splaygate::blockcache {

// Predicts the reads of all volumes and initiators of a node. Its tables are allocated at construction, and
// forget what was used least recently. It only advises: a wrong answer costs traffic, never data.
class Prefetcher : Immovable {
 public:
  // After this many hits in a row that owe nothing to prefetching, a reader is left alone until it misses.
  static constexpr uint32_t kQuietHits = 32;
  // A stream is a scan once it has brought in this share of the arena.
  static constexpr uint64_t kScanShareDivisor = 8;

  // `cache` is where the prefetches go, through fill_prefetched(). Its ledgers hold the budgets.
  explicit Prefetcher(const Cache& cache);

  // A hint that reads at these offsets are about to come, most likely from the reader of the last one.
  void anticipate(std::span<const uint64_t> offsets);
  // To be called once for every read, in order of arrival: after Cache::read(), and before waiting for
  // anything. Does not allocate. The answer lasts until the next call.
  const Advice& observe(const ObservedRead& read);

  size_t memory_bytes() const;

 private:
  // One initiator on one volume.
  struct Reader {
    uint64_t prefetched_bytes_read = 0;  // by the volume's ledger, at its last read
    uint32_t plain_hits = 0;
    ReadAhead::History history;
    Dls::Trail trail;
  };

  struct ReaderSlot {
    uint32_t tag = 0;
    uint32_t index = 0;
  };

  Reader& reader_for(uint64_t hash);
  Allowance allowance_of(PredictorKind predictor, const PrefetchBudget& budget) const;

  const Cache& cache_;
  std::vector<Reader> readers_;
  RecentTable<ReaderSlot, 8> reader_slots_;
  uint32_t readers_used_ = 0;
  std::optional<uint64_t> last_reader_;  // unless it is left alone
  ReadAhead read_ahead_;
  Dls dls_;
  Advice advice_;
};

}  // namespace splaygate::blockcache
