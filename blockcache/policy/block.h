#pragma once

#include <array>
#include <boost/intrusive/bs_set_hook.hpp>
#include <boost/intrusive/list_hook.hpp>
#include <cstdint>
#include <string_view>

#include "base/extent.h"

namespace splaygate::blockcache {

// Positions and lengths inside the cache count units, the size of the smallest sector.
inline constexpr uint64_t kUnitBytes = 512;
inline constexpr uint64_t kMinBlockBytes = 2 * kKiB;
inline constexpr uint64_t kMaxBlockBytes = 16 * kKiB;
inline constexpr uint32_t kMinBlockUnits = kMinBlockBytes / kUnitBytes;
inline constexpr uint32_t kMaxBlockUnits = kMaxBlockBytes / kUnitBytes;

enum class VolumeId : uint16_t {};

// A node that reads through this one. Only equality matters, and a false one costs no more than a hit.
enum class ClientId : uint8_t {};

// Who asked for a prefetch. kNone: it was no prediction, but an order such as SCSI's PRE-FETCH.
enum class PredictorKind : uint8_t { kReadAhead, kDls, kNeighbourhood, kLayout, kNone };

// In the order of PredictorKind, without kNone.
inline constexpr std::array<std::string_view, 4> kPredictorNames{"read_ahead", "dls", "neighbourhood",
                                                                 "layout"};

// A position in the arena, in units.
enum class ArenaOffset : uint32_t {};

constexpr ArenaOffset operator+(ArenaOffset offset, uint32_t units) {
  return ArenaOffset{static_cast<uint32_t>(offset) + units};
}
constexpr uint32_t operator-(ArenaOffset a, ArenaOffset b) {
  return static_cast<uint32_t>(a) - static_cast<uint32_t>(b);
}

// (volume, unit) in one number, so that the index compares once per node.
using Key = uint64_t;
inline constexpr int kKeyUnitBits = 48;

constexpr Key key_of(VolumeId volume, uint64_t offset) {
  return (Key{static_cast<uint16_t>(volume)} << kKeyUnitBits) | (offset / kUnitBytes);
}

using PlainLink = boost::intrusive::link_mode<boost::intrusive::normal_link>;
using TreeHook = boost::intrusive::bs_set_base_hook<PlainLink>;
using AddressHook = boost::intrusive::list_base_hook<PlainLink, boost::intrusive::tag<struct AddressTag>>;
using RecencyHook = boost::intrusive::list_base_hook<PlainLink, boost::intrusive::tag<struct RecencyTag>>;

// A run of sectors of one volume, contiguous in the arena.
struct Block : TreeHook, RecencyHook, AddressHook {
  Key key = 0;
  uint64_t last_access = 0;  // on the policy's logical clock. On trial: the units stored before it
  ArenaOffset position{};
  uint32_t adj_free = 0;  // free units directly to the right in the arena
  uint32_t pins : 20 = 0;
  bool on_trial : 1 = false;       // predicted, and kept apart from the policy until it is used
  PredictorKind predictor : 3 {};  // of a prefetched block
  ClientId client : 8 {};          // of a spare: who holds the full copy
  uint8_t units = 0;
  uint8_t accesses = 0;
  uint8_t read_up_to = 0;    // the unit at which the last read of this block ended
  bool indexed : 1 = false;  // false once it only waits for its pins to go
  bool spare : 1 = false;
  bool shared : 1 = false;      // wanted by this node itself, or by more than one client
  bool reused : 1 = false;      // accessed by more than one pass
  bool prefetched : 1 = false;  // and not read yet
  bool passed : 1 = false;      // left behind by a scan
  bool in_main : 1 = false;     // S3-FIFO's queue for it
  bool era : 1 = false;         // while the policy changes: which of the two has it

  VolumeId volume() const { return static_cast<VolumeId>(key >> kKeyUnitBits); }
  Key last_key() const { return key + units - 1; }
  Extent extent() const { return {(key & ((Key{1} << kKeyUnitBits) - 1)) * kUnitBytes, units * kUnitBytes}; }
  ArenaOffset gap_position() const { return position + units; }
};

// The memory limit allows 5% of the arena for all metadata, even if every block has the least size.
static_assert(sizeof(Block) <= 88);

}  // namespace splaygate::blockcache
