#pragma once

#include "blockcache/prefetch/prediction.h"
#include "blockcache/prefetch/recent_table.h"

namespace splaygate::blockcache {

// Follows sequential and strided streams, however they interleave. A stream is filed under the place where
// its next read is expected. Its window doubles whenever the reader catches up with a prefetch, so it stops
// growing at the link's bandwidth-delay product.
class ReadAhead {
 public:
  // What is known of one reader beside its streams.
  struct History {
    uint64_t streams_last = 0;  // reads until none of its streams can go on
    // Its latest reads that continued nothing, by the low bits of their units. Strides start from them.
    std::array<uint32_t, 64> strays{};
    uint32_t next_stray = 0;
    uint32_t reads = 0;
    Accuracy third_reads;  // how often a stream of two reads had a third
  };

  struct Stream {
    uint32_t tag = 0;
    uint32_t reads = 1;
    uint64_t expected = 0;  // the offset of the next read
    int64_t stride = 0;     // 0 if sequential
    uint32_t lead = 0;      // bytes asked for beyond the last read
    uint32_t window = 0;
    uint32_t last_seen = 0;  // in reads of its reader
    uint64_t bytes = 0;
    uint64_t fresh_bytes = 0;
  };

  explicit ReadAhead(size_t streams) : streams_(streams) {}

  void anticipate(uint64_t reader, uint64_t offset);
  // Advances the stream that `read` continues, and returns it. Null if there is none.
  const Stream* follow(const Access& read, History& history, Allowance allowance, Advice& advice);
  // Notes a read that continues nothing as the possible start of a stream.
  void start(const Access& read, History& history);

  size_t memory_bytes() const { return streams_.memory_bytes(); }

 private:
  Stream* find(const Access& read, uint32_t now, uint64_t filed_under);

  RecentTable<Stream, 4> streams_;
};

}  // namespace splaygate::blockcache
