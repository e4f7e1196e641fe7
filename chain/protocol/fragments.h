#pragma once

#include "chain/protocol/messages.h"

// What the two ends of a link say to each other to carry messages with data. None of it reaches a volume.
//
// Such a message is a transfer, whose number is in the place of the call's. Its bytes are packed into chunks,
// and each chunk is cut into fragments. If its chunks refer to content, the receiver answers with Missing,
// and a second pass of chunks has the missing pieces, one after the other.
namespace splaygate::chain {

// The unit of references.
inline constexpr uint64_t kPieceBytes = 4096;
// Shorter data is never sent as references.
inline constexpr uint64_t kBulkBytes = 32 * kKiB;

// Where a message has a disk's data.
struct DiskRun {
  uint32_t position = 0;
  uint32_t bytes = 0;
  uint64_t offset = 0;  // on the disk
  SG_FIELDS(position, bytes, offset)
};

struct Chunk {
  struct Run {
    enum class Kind : uint8_t { kLiteral, kZeroes, kReference };

    Kind kind = Kind::kLiteral;
    uint32_t bytes = 0;
    // Of a reference: where the receiver should find it, and the hash of each piece.
    Name volume{};
    uint64_t offset = 0;
    std::vector<uint8_t> hashes{};
    SG_FIELDS(kind, bytes, volume, offset, hashes)
  };

  // These two are in a transfer's first chunk, if its content is worth remembering.
  Name volume{};
  std::vector<DiskRun> disk_runs{};
  std::vector<Run> runs{};  // the next bytes of the pass
  bool compressed = false;
  SliceList literals{};  // of all its runs: plain, or one zstd frame
  SG_FIELDS(volume, disk_runs, runs, compressed, literals)
};

// With the number 0 it holds a whole message, as it is.
struct Fragment {
  IoClass io_class{};
  uint32_t message_bytes = 0;  // in a transfer's first
  bool ends_chunk = false;
  SliceList data{};
  SG_FIELDS(io_class, message_bytes, ends_chunk, data)
};

// Of fragments, in the order of their arrival. Times are in microseconds.
struct Receipt {
  struct Arrival {
    Lane lane{};
    uint32_t age = 0;
    SG_FIELDS(lane, age)
  };

  uint64_t clock = 0;
  std::vector<Arrival> arrivals{};
  // Of the other direction, for display.
  uint64_t rate = 0;
  uint32_t queueing_delay = 0;
  SG_FIELDS(clock, arrivals, rate, queueing_delay)
};

struct Missing {
  std::vector<uint32_t> pieces;  // in rising order, counted among those that were referred to
  SG_FIELDS(pieces)
};

}  // namespace splaygate::chain
