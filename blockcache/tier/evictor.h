#pragma once

#include <map>

#include "blockcache/tier/block_reader.h"

namespace splaygate::tier {

// Works a few segments ahead of the writer, and hands their blocks to the disk caches' sinks. The writer does
// not wait for it: what it overtakes is simply gone.
class Evictor : Immovable {
 public:
  Evictor(Scheduler& scheduler, Drive& drive, DiskIndex& index, BlockWriter& writer, BlockReader& reader,
          Layout layout);

  void set_sink(uint32_t disk_cache, blockcache::DiskCache::Sink sink);
  // The segments that it keeps empty ahead of the writer.
  uint64_t lead() const { return sinks_.empty() ? 0 : std::clamp<uint64_t>(layout_.segments / 16, 1, 8); }
  // No sink is used after the call.
  Task<> close();

 private:
  Task<> run();
  Task<> hand_over(uint32_t segment);
  bool has_taker(Slot slot) const {
    return index_.holds(slot) && !index_.is_hole(slot) && sinks_.contains(index_.disk_cache_of(slot));
  }

  Scheduler& scheduler_;
  Drive& drive_;
  DiskIndex& index_;
  BlockWriter& writer_;
  BlockReader& reader_;
  Layout layout_;
  std::map<uint32_t, blockcache::DiskCache::Sink> sinks_;
  bool closing_ = false;
  Gate gate_;
};

}  // namespace splaygate::tier
